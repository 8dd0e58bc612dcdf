"""Symmetric matrices as their upper triangles, row by row. Leading axes are batches."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate, pairwise
from math import isqrt

import numpy as np

from mixedscore._typing import Floats, Ints


@cache
def triangle(order: int) -> tuple[Ints, Ints]:
    """Each packed entry's row and column."""
    rows, columns = np.triu_indices(order)
    return rows, columns


@cache
def packed_positions(order: int) -> Ints:
    """Where each entry of the matrix lies when packed."""
    rows, columns = triangle(order)
    positions = np.empty((order, order), dtype=np.intp)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


def pack(matrices: Floats) -> Floats:
    return matrices[..., *triangle(matrices.shape[-1])]


def unpack(packed: Floats) -> Floats:
    return packed.take(packed_positions(isqrt(2 * packed.shape[-1])), axis=-1)


def slices(sizes: Iterable[int]) -> tuple[slice, ...]:
    """Where pieces of these sizes lie when put end to end."""
    return tuple(slice(*ends) for ends in pairwise(accumulate(sizes, initial=0)))


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """As in scipy.linalg, which is slow to import."""
    shapes = np.array([block.shape for block in blocks])
    whole = np.zeros(shapes.sum(axis=0))
    for block, rows, columns in zip(blocks, *map(slices, shapes.T), strict=True):
        whole[rows, columns] = block
    return whole


@cache
def block_slices(orders: tuple[int, ...]) -> tuple[slice, ...]:
    """Where packed matrices of these orders lie when put end to end."""
    return slices(order * (order + 1) // 2 for order in orders)


def pack_blocks(matrices: Sequence[Floats]) -> Floats:
    return np.concatenate([pack(matrix) for matrix in matrices], axis=-1)


def unpack_blocks(packed: Floats, orders: Iterable[int]) -> list[Floats]:
    return [unpack(packed[..., part]) for part in block_slices(tuple(orders))]
