"""Products of stacks of small matrices, arranged to spare numpy's cost for each matrix."""

import numpy as np

from mixedscore._typing import Floats


def transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def times(left: Floats, right: Floats) -> Floats:
    return left * right if left.shape[-1] == 1 else left @ right


def apply(matrices: Floats, vectors: Floats) -> Floats:
    return times(matrices, vectors[..., None])[..., 0]


def stacked_rows(clusters: Floats) -> Floats:
    """Put each draw's clusters one above the other."""
    draws, count, rows, columns = clusters.shape
    return clusters.reshape(draws, count * rows, columns)


def each_cluster(clusters: Floats, matrix: Floats) -> Floats:
    """Multiply every cluster of a draw by one square matrix."""
    product = times(stacked_rows(clusters), matrix)
    return product.reshape(len(product), *clusters.shape[1:])


def summed_product(left: Floats, right: Floats) -> Floats:
    """Sum left' right over each draw's clusters."""
    return transposed(stacked_rows(left)) @ stacked_rows(right)


def inner(left: Floats, right: Floats) -> Floats:
    """Sum the entrywise products of each of left[draw] with each of right[draw]."""
    return left.reshape(*left.shape[:2], -1) @ transposed(right.reshape(*right.shape[:2], -1))


def gram(stack: Floats) -> Floats:
    return times(transposed(stack), stack)


def factorize(products: Floats, root: Floats, n_free: int) -> tuple[Floats, Floats]:
    """Return H with H'H = L (I + L'AL)^-1 L', and the log determinant of the middle.

    The first `n_free` effects have no penalty. H'H itself would lose twice the digits when a
    variance is large.
    """
    size = root.shape[-1]
    core = times(transposed(root), times(products, root)) + np.diag(np.arange(size) >= n_free)
    if size == 1:
        return root / np.sqrt(core), np.log(core[..., 0, 0])
    inverse = np.zeros_like(core)  # of the Cholesky factor
    if size == 2:
        slope = core[..., 1, 0] / core[..., 0, 0]
        inverse[..., 0, 0] = core[..., 0, 0] ** -0.5
        inverse[..., 1, 1] = (core[..., 1, 1] - slope * core[..., 1, 0]) ** -0.5
        inverse[..., 1, 0] = -slope * inverse[..., 1, 1]
    elif size:
        inverse = _invert_lower(_cholesky(core))
    log_determinant = -2 * np.log(np.einsum("...ii->...i", inverse)).sum(axis=-1)
    return inverse @ transposed(root), log_determinant


def _cholesky(stack: Floats) -> Floats:
    """Give NaN where a wild trial step broke a matrix, which must not stop the other draws."""
    try:
        return np.asarray(np.linalg.cholesky(stack), dtype=float)
    except np.linalg.LinAlgError:
        if len(stack) == 1:
            return np.full_like(stack, np.nan)
        return np.concatenate([_cholesky(part) for part in np.array_split(stack, 2)])


def _invert_lower(lower: Floats) -> Floats:
    """Invert by halves: numpy has no triangular solver for stacks."""
    if (size := lower.shape[-1]) == 1:
        return 1 / lower
    top, bottom = slice(size // 2), slice(size // 2, None)
    inverse = np.zeros_like(lower)
    inverse[..., top, top] = first = _invert_lower(lower[..., top, top])
    inverse[..., bottom, bottom] = second = _invert_lower(lower[..., bottom, bottom])
    inverse[..., bottom, top] = -times(second, times(lower[..., bottom, top], first))
    return inverse
