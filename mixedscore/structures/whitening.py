"""Slope columns recast so that their units and origin cost no precision."""

import numpy as np

from mixedscore._typing import Floats, Ints

# A column with less than this part of its length outside the earlier ones is rounding error.
COLLINEAR = 1e-11


def magnitude(column: Floats) -> float:
    """The root mean square, without overflow or underflow."""
    with np.errstate(over="ignore", under="ignore"):
        square = float(column @ column)
    if 1e-200 < square < 1e200:
        return (square / len(column)) ** 0.5
    largest = float(abs(column).max())
    return largest * magnitude(column / largest) if 0 < largest < np.inf else largest


def whiten(columns: Floats) -> tuple[Floats, Floats, Ints]:
    """Orthogonal columns of mean square 1, R with columns = white @ R, and those that were kept.

    This is Gram-Schmidt, which centres the slopes that follow an intercept. LAPACK's QR would
    copy more, and blur the intercept's exact ones and the indicators' exact zeros.
    """
    n_rows, q = columns.shape
    white = np.empty((min(q, n_rows + 1), n_rows))
    factor = np.zeros((q, q))
    kept: list[int] = []
    for j in range(q):
        rank = len(kept)
        column, earlier = white[rank], white[:rank]
        column[:] = columns[:, j]
        original = size = magnitude(column)
        for _ in range(3 if rank else 0):
            overlap = earlier @ column / n_rows
            if not overlap.any():
                break
            column -= np.dot(overlap, earlier)
            factor[:rank, j] += overlap
            before, size = size, magnitude(column)
            if size > 0.1 * before:  # little cancelled, so another pass would change nothing
                break
        if size > COLLINEAR * original and rank < n_rows:
            if size != 1:
                column /= size
            factor[rank, j] = size
            kept.append(j)
    return white[: len(kept)].T, factor[: len(kept)], np.array(kept, dtype=np.intp)
