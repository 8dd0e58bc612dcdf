"""Null fits, per-row scores and their moments, and simulation, batched over responses."""

from mixedscore.families.model import LIMIT, NullFit, NullModel, RowScores, Status
from mixedscore.families.registry import build_null_model, resolve_family
from mixedscore.families.simulation import simulator

__all__ = [
    "LIMIT",
    "NullFit",
    "NullModel",
    "RowScores",
    "Status",
    "build_null_model",
    "resolve_family",
    "simulator",
]
