"""Score tests that the variance components of a mixed model are zero."""
