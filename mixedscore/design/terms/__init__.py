"""The response, the fixed part and the random terms, on one set of rows."""
