"""Responses drawn from a mixed model, and the power of the tests on them."""

from mixedscore.simulation.rates import power
from mixedscore.simulation.responses import simulate

__all__ = ["power", "simulate"]
