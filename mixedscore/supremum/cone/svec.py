"""Points of the cone as vectors: the blocks packed end to end, keeping their inner product."""

from functools import cache
from math import isqrt

import numpy as np

from mixedscore._linalg import block_slices, pack, triangle, unpack
from mixedscore._typing import Floats


@cache
def svec_multipliers(order: int) -> Floats:
    rows, columns = triangle(order)
    return np.where(rows == columns, 1.0, np.sqrt(2.0))


def svec(matrices: Floats) -> Floats:
    """Pack with sqrt(2) off the diagonal, so that svec(A) @ svec(B) is trace(A B)."""
    return pack(matrices) * svec_multipliers(matrices.shape[-1])


def smat(vectors: Floats) -> Floats:
    """Undo `svec`."""
    return unpack(vectors / svec_multipliers(isqrt(2 * vectors.shape[-1])))


def congruence(factor: Floats) -> Floats:
    """The matrix that takes svec(W) to svec(factor @ W @ factor')."""
    (rows, columns), multipliers = triangle(factor.shape[-1]), svec_multipliers(factor.shape[-1])
    upper, lower = factor[..., rows, :], factor[..., columns, :]
    result = upper[..., rows] * lower[..., columns]
    result += upper[..., columns] * lower[..., rows]
    result *= multipliers[:, None] * multipliers / 2
    return result


@cache
def identity(orders: tuple[int, ...]) -> Floats:
    """A stack of identity matrices: the centre of the cone."""
    return np.concatenate([np.empty(0), *(svec(np.eye(order)) for order in orders)])


def lowest_eigenvalue(vectors: Floats, orders: tuple[int, ...]) -> Floats:
    """The least eigenvalue over all blocks of each stack; negative outside the cone."""
    lowest: Floats = np.full(vectors.shape[:-1], np.inf)
    for order, part in zip(orders, block_slices(orders), strict=True):
        block = vectors[..., part]
        if order == 1:
            value: Floats = block[..., 0]
        elif order == 2:
            first, cross, last = block[..., 0], block[..., 1], block[..., 2]
            value = (first + last - np.sqrt((first - last) ** 2 + 2 * cross**2)) / 2
        else:
            value = np.asarray(np.linalg.eigvalsh(smat(block))[..., 0])
        np.minimum(lowest, value, out=lowest)
    return lowest
