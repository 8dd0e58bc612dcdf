"""Score tests that the variance components of a mixed model are zero.

Only the names listed here are public; the modules beneath may change.
"""

from mixedscore.api import score_test
from mixedscore.datasets import list_datasets, load_dataset
from mixedscore.errors import (
    DataError,
    FitError,
    FormulaError,
    MixedScoreError,
    MixedScoreWarning,
    SizeError,
)
from mixedscore.ranova import ranova
from mixedscore.report import ScoreTestResult
from mixedscore.simulation import power, simulate
from mixedscore.structures import register_structure

__all__ = [
    "DataError",
    "FitError",
    "FormulaError",
    "MixedScoreError",
    "MixedScoreWarning",
    "ScoreTestResult",
    "SizeError",
    "list_datasets",
    "load_dataset",
    "power",
    "ranova",
    "register_structure",
    "score_test",
    "simulate",
]
