"""Models that have random effects: REML and Laplace's method."""
