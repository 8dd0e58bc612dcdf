"""A fitted statsmodels model as the fixed part."""
