"""The standardized score on a fixed list of directions."""

import numpy as np

from mixedscore._linalg import NULL_INFORMATION
from mixedscore._typing import Floats, Ints
from mixedscore.supremum.score import Score

_PAIR_CELLS = 2**21  # points x d x d at a time


def grid_parts(points: int, size: int) -> list[slice]:
    """Pieces of a grid that are small enough to work on at once."""
    length = max(1, min(4096, _PAIR_CELLS // size**2))
    return [slice(start, start + length) for start in range(0, points, length)]


def standardized(scores: Score, theta: Floats, null_variance: float) -> Floats:
    """X for each draw and direction. One without information is given `null_variance`."""
    variance = scores.variances(theta)
    live = variance > NULL_INFORMATION * (scores.scale @ theta.T**2)
    deviation = np.sqrt(np.where(live, variance, null_variance))
    if len(deviation) == 1:
        return np.asarray(scores.t @ (theta.T / deviation))
    return np.asarray(scores.t @ theta.T / deviation)


def best_point(scores: Score, theta: Floats) -> tuple[Floats, Ints]:
    """max(X, 0)^2 at each draw's best direction, and that direction's index."""
    draws = np.arange(len(scores.t))
    best, index = np.zeros(len(draws)), np.zeros_like(draws)
    for part in grid_parts(*theta.shape):
        x = standardized(scores, theta[part], np.inf)
        where = x.argmax(axis=1)
        index = np.where(x[draws, where] > best, where + part.start, index)
        best = np.maximum(x[draws, where], best)
    return best**2, index
