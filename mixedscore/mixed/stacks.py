"""Products of stacks of small matrices, arranged to spare numpy's cost for each matrix."""

import numpy as np

from mixedscore._typing import Floats


def transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def times(left: Floats, right: Floats) -> Floats:
    return left * right if left.shape[-1] == 1 else left @ right


def apply(matrices: Floats, vectors: Floats) -> Floats:
    return times(matrices, vectors[..., None])[..., 0]


def piled(panels: Floats) -> Floats:
    """Put each draw's panels one above the other."""
    draws, count, rows, columns = panels.shape
    return panels.reshape(draws, count * rows, columns)


def each_panel(panels: Floats, matrix: Floats) -> Floats:
    """Multiply every panel of a draw by one square matrix."""
    product = times(piled(panels), matrix)
    return product.reshape(len(product), *panels.shape[1:])


def summed_product(left: Floats, right: Floats) -> Floats:
    """Sum left' right over each draw's panels."""
    return transposed(piled(left)) @ piled(right)


def inner(left: Floats, right: Floats) -> Floats:
    """Sum the entrywise products of each of left[draw] with each of right[draw]."""
    return left.reshape(*left.shape[:2], -1) @ transposed(right.reshape(*right.shape[:2], -1))


def shrink(products: Floats, root: Floats, n_free: int) -> tuple[Floats, Floats]:
    """Return L (I + L'AL)^-1 L' and the log determinant, with no penalty on `n_free` effects."""
    size = root.shape[-1]
    core = times(transposed(root), times(products, root)) + np.diag(np.arange(size) >= n_free)
    if size == 1:
        return root**2 / core, np.log(core[..., 0, 0])
    if size == 2:
        determinant = core[..., 0, 0] * core[..., 1, 1] - core[..., 0, 1] ** 2
        inverse = core[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
        inverse /= determinant[..., None, None]
        log_determinant = np.log(determinant)
    else:
        sign, log_determinant = np.linalg.slogdet(core)
        # A wild trial step may leave one matrix singular, which must not stop the other draws.
        broken = ~((sign > 0) & np.isfinite(log_determinant))
        core[broken] = np.eye(size)
        inverse, log_determinant = np.linalg.inv(core), np.where(broken, np.nan, log_determinant)
    return times(root, times(inverse, transposed(root))), log_determinant
