"""Responses drawn from a mixed model, and studies of the tests on them."""
