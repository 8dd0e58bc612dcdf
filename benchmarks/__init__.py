"""Speed and error-rate studies. Run each from the root of a clone with `python -m`."""
