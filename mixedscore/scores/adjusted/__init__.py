"""The adjusted score: the paper's, centred for the fit and tempered for uneven clusters."""

from mixedscore.scores.adjusted.score import Adjusted

__all__ = ["Adjusted"]
