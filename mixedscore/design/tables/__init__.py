"""The user's table, and its columns as numbers or labels."""
