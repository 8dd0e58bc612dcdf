"""Pedigrees and other known relationships."""
