"""The records of a model's data, and the stages that make them from text and a table."""
