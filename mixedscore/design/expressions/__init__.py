"""R's operators and functions, evaluated on a table."""
