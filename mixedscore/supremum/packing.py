"""Symmetric matrices as vectors with the same inner product, and stacks of them."""

from functools import cache
from math import isqrt

import numpy as np

from mixedscore._typing import Floats, Ints


@cache
def triangle(order: int) -> tuple[Ints, Ints, Floats]:
    """Each packed entry's row, column and multiplier."""
    rows, columns = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


@cache
def _positions(size: int) -> tuple[Ints, Floats]:
    order = isqrt(2 * size)
    rows, columns, multipliers = triangle(order)
    positions = np.empty((order, order), dtype=np.intp)
    positions[rows, columns] = positions[columns, rows] = np.arange(size)
    return positions, 1 / multipliers[positions]


def pack(matrices: Floats) -> Floats:
    rows, columns, multipliers = triangle(matrices.shape[-1])
    return matrices[..., rows, columns] * multipliers


def unpack(vectors: Floats) -> Floats:
    positions, multipliers = _positions(vectors.shape[-1])
    return vectors[..., positions] * multipliers


def compose(values: Floats, vectors: Floats) -> Floats:
    """The matrices that have these eigenvalues and eigenvectors."""
    return (vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2)


def congruence(factor: Floats) -> Floats:
    """The matrix that takes pack(W) to pack(factor @ W @ factor')."""
    rows, columns, multipliers = triangle(factor.shape[-1])
    upper, lower = factor[..., rows, :], factor[..., columns, :]
    result = upper[..., rows] * lower[..., columns]
    result += upper[..., columns] * lower[..., rows]
    result *= multipliers[:, None] * multipliers / 2
    return result


@cache
def parts(orders: tuple[int, ...]) -> tuple[slice, ...]:
    """Where each block lies in a stack of packed blocks. A ray is a block of order one."""
    slices, start = [], 0
    for order in orders:
        slices.append(slice(start, start + order * (order + 1) // 2))
        start = slices[-1].stop
    return tuple(slices)


@cache
def identity(orders: tuple[int, ...]) -> Floats:
    """A stack of identity matrices: the centre of the cone."""
    return np.concatenate([np.empty(0), *(pack(np.eye(order)) for order in orders)])


def lowest_eigenvalue(vectors: Floats, orders: tuple[int, ...]) -> Floats:
    """The least eigenvalue over all blocks of each stack; negative outside the cone."""
    lowest: Floats = np.full(vectors.shape[:-1], np.inf)
    for order, part in zip(orders, parts(orders), strict=True):
        block = vectors[..., part]
        if order == 1:
            value: Floats = block[..., 0]
        elif order == 2:
            first, cross, last = block[..., 0], block[..., 1], block[..., 2]
            value = (first + last - np.sqrt((first - last) ** 2 + 2 * cross**2)) / 2
        else:
            value = np.asarray(np.linalg.eigvalsh(unpack(block))[..., 0])
        np.minimum(lowest, value, out=lowest)
    return lowest
