"""The standardized score on a fixed list of directions."""

import numpy as np

from mixedscore._linalg.roots import NULL_INFORMATION
from mixedscore._typing import Floats, Ints
from mixedscore.supremum.batch import ScoreBatch

_CELLS = 2**16  # draws x points at a time, to stay in the cache
_PAIR_CELLS = 2**21  # points x d x d at a time


def grid_parts(points: int, size: int) -> list[slice]:
    """Pieces of a grid that are small enough to work on at once."""
    length = max(1, min(4096, _PAIR_CELLS // size**2))
    return [slice(start, start + length) for start in range(0, points, length)]


def standardized(scores: ScoreBatch, theta: Floats) -> Floats:
    """X for each draw and direction; NaN for a null direction."""
    variance = scores.variances(theta)
    live = variance > NULL_INFORMATION * (scores.scale @ theta.T**2)
    return np.asarray(scores.t @ theta.T / np.sqrt(np.where(live, variance, np.nan)))


def best_point(scores: ScoreBatch, theta: Floats) -> tuple[Floats, Ints]:
    """max(X, 0)^2 at each draw's best direction, and that direction's index."""
    draws, size = scores.t.shape
    best, index = np.zeros(draws), np.zeros(draws, dtype=np.intp)
    shared = len(scores.information) == 1
    rows, columns = np.nonzero(np.tri(size, dtype=bool))
    if not shared:
        entries = scores.information[:, rows, columns] * np.where(rows == columns, 1.0, 2.0)
    for part in grid_parts(len(theta), size):
        grid = theta[part].T
        if shared:
            variance = scores.variances(grid.T)
            grid = grid / np.sqrt(
                np.where(variance > NULL_INFORMATION * scores.scale @ grid**2, variance, np.inf)
            )
        else:
            pairs, squares = grid[rows] * grid[columns], NULL_INFORMATION * grid**2
        length = max(16, _CELLS // grid.shape[1])
        for start in range(0, draws, length):
            batch = slice(start, start + length)
            values = scores.t[batch] @ grid
            if shared:
                values = np.maximum(values, 0.0, out=values)
            else:
                variance = entries[batch] @ pairs
                np.putmask(variance, variance <= scores.scale[batch] @ squares, np.inf)
                values *= np.abs(values)
                values /= variance
            where = values.argmax(axis=1)
            top = values[np.arange(len(where)), where] ** (2 if shared else 1)
            index[batch] = np.where(top > best[batch], where + part.start, index[batch])
            best[batch] = np.maximum(top, best[batch])
    return best, index
