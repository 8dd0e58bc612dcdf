"""Structures over the columns of a term: intercepts, slopes and factors."""
