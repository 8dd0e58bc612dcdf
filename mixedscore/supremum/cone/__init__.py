"""Exact maxima over convex cones of covariances.

The cone is a product of rays (a variance, which must not be negative) and blocks (a covariance
matrix, which must be positive semi-definite). `orders` lists their orders, and a ray's is 1.
"""
