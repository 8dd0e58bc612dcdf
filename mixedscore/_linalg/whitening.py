"""Orthogonal columns with a given span, so that units and origin cost no precision."""

from collections.abc import Iterable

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


def triangular_factor(row_blocks: Iterable[Floats]) -> Floats:
    """R of the QR factorization of a tall matrix, which is never held whole."""
    factors = [np.asarray(np.linalg.qr(block, mode="r")) for block in row_blocks]
    return np.asarray(np.linalg.qr(np.vstack(factors), mode="r"))


def column_space(columns: Floats, length: float | None = None) -> Floats:
    """Orthonormal columns with the same span, less what is rounding error beside `length`.

    Unlike `whiten`, this compares all columns with one length: by default, the matrix's norm.
    """
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-9 * (length or sizes.max(initial=0))])
