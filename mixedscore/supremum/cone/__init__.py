"""Exact maxima over convex cones of covariances."""
