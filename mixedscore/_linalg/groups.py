"""Sums, combinations and pairs of rows that belong to the same group."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mixedscore._typing import Floats, Ints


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


def sparse_rows(values: Floats, places: Ints, n_columns: int) -> csr_array:
    """The matrix whose row i holds `values[i]` in the columns `places[i]`."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return csr_array((values.flatten(), places.flatten(), starts), shape=(len(values), n_columns))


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


def runs(starts: Ints, lengths: Ints) -> Ints:
    """The ranges start, start + 1, ... of the given lengths, end to end."""
    values = np.arange(lengths.sum())
    values -= np.repeat(np.cumsum(lengths) - lengths - starts, lengths)
    return values


def count_pairs(sizes: Ints) -> int:
    """Pairs within groups of these sizes, each cell's pair with itself included."""
    return int(sizes.astype(float) @ (sizes + 1) / 2)


def pairs_within(sizes: Ints) -> tuple[Ints, Ints]:
    """Every pair first <= second within consecutive groups of cells."""
    cells = np.arange(sizes.sum())
    partners = np.repeat(np.cumsum(sizes), sizes) - cells
    return np.repeat(cells, partners), runs(cells, partners)


def pairs_sharing(codes: Ints) -> tuple[Ints, Ints]:
    """`pairs_within` for groups whose members lie anywhere: the positions with equal codes."""
    order = np.argsort(codes, kind="stable")
    first, second = pairs_within(np.bincount(codes))
    return order[first], order[second]
