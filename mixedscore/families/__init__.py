"""Distributions of the response, and their links."""
