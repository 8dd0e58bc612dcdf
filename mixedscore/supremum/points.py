"""The standardized score on a fixed list of directions."""

import numpy as np

from mixedscore._linalg import NULL_INFORMATION, pack, triangle
from mixedscore._typing import Floats, Ints
from mixedscore.supremum.score import Score

_CELLS = 2**16  # draws x points at a time, to stay in the cache
_PAIR_CELLS = 2**21  # points x d x d at a time


def grid_parts(points: int, size: int) -> list[slice]:
    """Pieces of a grid that are small enough to work on at once."""
    length = max(1, min(4096, _PAIR_CELLS // size**2))
    return [slice(start, start + length) for start in range(0, points, length)]


def deviations(scores: Score, theta: Floats, if_null: float) -> Floats:
    """sqrt(w'Iw) for each row w of theta, or `if_null` where that has no information."""
    variance = scores.variances(theta)
    live = variance > NULL_INFORMATION * (scores.scale @ theta.T**2)
    return np.sqrt(np.where(live, variance, if_null))


def best_point(scores: Score, theta: Floats) -> tuple[Floats, Ints]:
    """max(X, 0)^2 at each draw's best direction, and that direction's index."""
    draws, size = scores.t.shape
    best, index = np.zeros(draws), np.zeros(draws, dtype=np.intp)
    (rows, columns), is_shared = triangle(size), len(scores.information) == 1
    entries = pack(scores.information) * np.where(rows == columns, 1.0, 2.0)
    for part in grid_parts(len(theta), size):
        grid = theta[part].T
        if is_shared:
            grid = grid / deviations(scores, grid.T, np.inf)
        else:
            pairs, floors = grid[rows] * grid[columns], NULL_INFORMATION * grid**2
        length = max(16, _CELLS // grid.shape[1])
        for batch in (slice(start, start + length) for start in range(0, draws, length)):
            values = scores.t[batch] @ grid  # X, or without a shared information X |X|
            if not is_shared:
                variance = entries[batch] @ pairs
                np.putmask(variance, variance <= scores.scale[batch] @ floors, np.inf)
                values *= np.abs(values)
                values /= variance
            where = values.argmax(axis=1)
            top = values[np.arange(len(where)), where]
            index[batch] = np.where(top > best[batch], where + part.start, index[batch])
            best[batch] = np.maximum(top, best[batch])
    return best**2 if is_shared else best, index
