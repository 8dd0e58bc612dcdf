"""A family bound to a design: fit and simulate a batch of responses."""
