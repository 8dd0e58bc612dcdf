"""Sums over groups and weighted cross-products, for arrays of rows x draws."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mixedscore._typing import Floats, Ints

_CACHED_PRODUCTS = 16_000_000
_ROW_BLOCK = 16_384


def group_totals(codes: Ints, x: Floats, n_groups: int) -> Floats:
    return np.asarray(np.bincount(codes, x, n_groups), dtype=float)


class GroupSums:
    """Sums of column * x within groups: (rows x draws) -> (columns x groups x draws)."""

    def __init__(self, codes: Ints, n_groups: int, columns: Floats | None = None) -> None:
        self.codes = codes
        self.n_groups = n_groups
        self.columns = np.broadcast_to(1.0, (1, len(codes))) if columns is None else columns

    @cached_property
    def _matrix(self) -> csr_array:
        n_columns, n_rows = self.columns.shape
        targets = self.codes + self.n_groups * np.arange(n_columns)[:, None]
        present = self.columns != 0
        return csr_array(
            (self.columns[present], (targets[present], np.nonzero(present)[1])),
            shape=(n_columns * self.n_groups, n_rows),
        )

    def __call__(self, x: Floats) -> Floats:
        if x.shape[1] != 1:
            shape = (len(self.columns), self.n_groups, x.shape[1])
            return np.asarray(self._matrix @ x).reshape(shape)
        # A single pass does not repay building the sparse matrix.
        sums = np.empty((len(self.columns), self.n_groups, 1))
        for total, column in zip(sums, self.columns, strict=True):
            total[:, 0] = group_totals(self.codes, column * x[:, 0], self.n_groups)
        return sums


class WeightedProducts:
    """left diag(w) right' for each draw's w: (rows x draws) -> (draws x left x right)."""

    def __init__(self, left: Floats, right: Floats | None = None) -> None:
        self.left = left
        self.right = left if right is None else right

    @cached_property
    def _products(self) -> tuple[Floats, Ints]:
        """Each distinct product of two rows, and which of them each entry needs."""
        j, k = np.indices((len(self.left), len(self.right)))
        if self.right is self.left:
            j, k = np.minimum(j, k), np.maximum(j, k)
        _, distinct, index = np.unique(
            j * len(self.right) + k, return_index=True, return_inverse=True
        )
        products = self.left[j.flat[distinct]] * self.right[k.flat[distinct]]
        return products.T, index.reshape(j.shape)

    def __call__(self, weights: Floats) -> Floats:
        n_rows, n_draws = weights.shape
        shape = (n_draws, len(self.left), len(self.right))
        if n_draws > 1 and 0 < n_rows * shape[1] * shape[2] <= _CACHED_PRODUCTS:
            products, index = self._products
            return (weights.T @ products).take(index, axis=1)
        total = np.zeros(shape)
        for start in range(0, n_rows, _ROW_BLOCK):
            block = slice(start, start + _ROW_BLOCK)
            left, right = self.left[:, block], self.right[:, block]
            for draw in range(n_draws):
                total[draw] += left @ (right * weights[block, draw]).T
        return total


def products_over_groups(x: Floats, y: Floats) -> Floats:
    """Sum x_j * y_k over groups: two (columns x groups x draws) -> (draws x j x k)."""
    if x.shape[2] > 1 and len(x) * len(y) <= 16:
        return np.asarray(np.einsum("jgb,kgb->bjk", x, y))
    left = np.ascontiguousarray(x.transpose(2, 0, 1))
    right = left if y is x else np.ascontiguousarray(y.transpose(2, 0, 1))
    return left @ right.transpose(0, 2, 1)


def joint_codes(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Number the observed combinations of two codes; also return one row of each."""
    width = int(second.max()) + 1
    keys = first.astype(np.int64) * width + second
    span = int(keys.max()) + 1
    if span > 8 * len(keys):
        _, examples, codes = np.unique(keys, return_index=True, return_inverse=True)
        return codes, examples
    example_of = np.full(span, -1)
    example_of[keys] = np.arange(len(keys))
    observed = example_of >= 0
    return (np.cumsum(observed) - 1)[keys], example_of[observed]


def count_pairs_within(codes: Ints) -> int:
    """Count what `pairs_within` would list."""
    sizes = np.bincount(codes)
    return int(sizes @ (sizes + 1)) // 2


def pairs_within(codes: Ints) -> tuple[Ints, Ints]:
    """List each pair of positions with equal codes once, and each position with itself."""
    order = np.argsort(codes, kind="stable")
    positions = np.arange(len(codes))
    n_partners = np.cumsum(np.bincount(codes))[codes[order]] - positions
    first = np.repeat(positions, n_partners)
    steps = np.arange(len(first)) - np.repeat(np.cumsum(n_partners) - n_partners, n_partners)
    return order[first], order[first + steps]
