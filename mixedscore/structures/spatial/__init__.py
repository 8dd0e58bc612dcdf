"""Structures in time or space."""
