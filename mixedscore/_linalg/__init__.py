"""Numerical helpers that know nothing of models: packing, roots, sums and products."""
