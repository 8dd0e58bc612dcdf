"""Searched maxima over structures with nonlinear parameters."""
