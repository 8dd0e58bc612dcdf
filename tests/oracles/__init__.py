"""Independent implementations and stored values that the package is tested against."""
