"""The public functions: their arguments, their docstrings, and the stages in order."""
