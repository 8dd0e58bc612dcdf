"""The matrix Z of a model's effects, with its columns in the order of an arrow."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mixedscore._linalg import eigen_root, slices, sparse_rows
from mixedscore._typing import Floats, Ints
from mixedscore.models.mixed.blocks import Block, to_matrices
from mixedscore.models.mixed.ordering import choose_ordering


class Arrow(NamedTuple):
    """The parts of a stack of symmetric matrices that lie on the arrow."""

    local: list[Floats]  # for each stratum: draws x clusters x width x width
    border: list[Floats]  # for each stratum: draws x clusters x width x shared
    shared: Floats  # draws x shared x shared


class Layout:
    """Z's columns are each stratum's clusters, then the fixed effects, then the shared blocks."""

    def __init__(self, blocks: Sequence[Block], fixed: Floats | None = None) -> None:
        self.blocks, self.orders = tuple(blocks), tuple(block.order for block in blocks)
        fixed = np.empty((len(blocks[0].codes), 0)) if fixed is None else fixed
        self.n_fixed = fixed.shape[1]
        self.ordering = ordering = choose_ordering(blocks, self.n_fixed)
        self._clusters = [(len(stratum.levels), stratum.width) for stratum in ordering.strata]
        self._starts = np.cumsum([0, *(count * width for count, width in self._clusters)])
        self.n_local = int(self._starts[-1])
        self.n_effects = self.n_local + ordering.shared
        is_local = [parent is not None for parent in ordering.parents]
        self.is_local = np.repeat(is_local, [block.size for block in blocks])
        self.n_parameters = len(self.is_local)

        # Each block's places within a cluster of each stratum, and last within the border.
        self._slots = [self._allot(stratum.counts, 0) for stratum in ordering.strata]
        in_border = np.where(is_local, 0, [block.n_levels for block in blocks])
        self._slots.append(self._allot(in_border, self.n_fixed))
        self.positions = [self._place(i) for i in range(len(blocks))]  # levels x order, in Z

        places = [position[b.codes] for b, position in zip(blocks, self.positions, strict=True)]
        places.append(np.broadcast_to(self.n_local + np.arange(self.n_fixed), fixed.shape))
        self._places = np.hstack(places)
        self._values = np.hstack([*(block.columns for block in blocks), fixed])
        self.z = sparse_rows(self._values, self._places, self.n_effects)
        self.z_transposed = csr_array(self.z.T)

    def roots(self, theta: Floats) -> list[Floats]:
        """Return roots of the covariance of a cluster of each stratum, then of the border."""
        roots = self._expand([eigen_root(matrix) for matrix in to_matrices(self.blocks, theta)])
        roots[-1][:, : self.n_fixed, : self.n_fixed] = np.eye(self.n_fixed)
        return roots

    @cached_property
    def bases(self) -> list[Floats]:
        """The derivatives of those covariances: by the local parameters, and last by the shared."""
        *local, shared = self._expand(to_matrices(self.blocks, np.eye(self.n_parameters)))
        return [*(stratum[self.is_local] for stratum in local), shared[~self.is_local]]

    def split(self, effects: Floats) -> tuple[list[Floats], Floats]:
        """Cut effects x draws into each stratum's draws x clusters x width, and draws x shared."""
        local = [
            np.ascontiguousarray(effects[start : start + count * width].T).reshape(-1, count, width)
            for start, (count, width) in zip(self._starts, self._clusters, strict=False)
        ]
        return local, effects[self.n_local :].T

    def cross_products(self, precisions: Floats) -> Arrow:
        """Return Z'WZ for each column of rows x draws precisions."""
        return self._unpack(np.ascontiguousarray((self._pairs[1] @ precisions).T))

    def single_cross_product(self, precisions: Floats) -> Arrow:
        """Do the same for one column, without a list of pairs that fixed effects would swell."""
        product = (self.z_transposed @ csr_array(self.z.multiply(precisions))).tocoo()
        row, column = product.row.astype(np.intp), product.col.astype(np.intp)
        on_arrow = (row < self.n_local) | (column >= self.n_local)
        packed = np.zeros((1, self._packed_size))
        packed[0, self._address(row[on_arrow], column[on_arrow])] = product.data[on_arrow]
        return self._unpack(packed)

    def row_variances(self, covariance: Arrow) -> Floats:
        """Return the diagonal of Z C Z', as rows x draws."""
        doubled = covariance._replace(border=[2 * border for border in covariance.border])
        return np.asarray(self._pairs[0] @ _pack(doubled).T)

    def by_level(self, arrow: Arrow) -> list[Floats]:
        """Return each block's diagonal pieces of the first draw, as levels x order x order."""
        packed = _pack(arrow)[0]
        return [packed[self._address(at[:, :, None], at[:, None, :])] for at in self.positions]

    def _allot(self, counts: Ints, start: int) -> list[Ints]:
        slots = []
        for block, count in zip(self.blocks, counts, strict=True):
            slots.append(start + np.arange(count * block.order).reshape(count, block.order))
            start += count * block.order
        return slots

    def _place(self, index: int) -> Ints:
        block, parent = self.blocks[index], self.ordering.parents[index]
        if parent is None:
            return self.n_local + self._slots[-1][index]
        order = np.argsort(parent, kind="stable")
        rank = np.empty_like(order)  # among the levels of one cluster
        rank[order] = np.arange(len(parent)) - np.searchsorted(parent[order], parent[order])
        positions = np.empty((block.n_levels, block.order), dtype=np.intp)
        strata = self.ordering.strata
        for stratum, start, slots in zip(strata, self._starts, self._slots, strict=False):
            inside = np.isin(parent, stratum.levels)
            cluster = np.searchsorted(stratum.levels, parent[inside])[:, None]
            positions[inside] = start + stratum.width * cluster + slots[index][rank[inside]]
        return positions

    def _expand(self, matrices: Sequence[Floats]) -> list[Floats]:
        """Repeat each block's matrix along the diagonal, in each stratum and in the border."""
        sizes = [*(width for _, width in self._clusters), self.ordering.shared]
        wholes = [np.zeros((len(matrices[0]), size, size)) for size in sizes]
        for whole, every in zip(wholes, self._slots, strict=True):
            for matrix, slots in zip(matrices, every, strict=True):
                whole[:, slots[:, :, None], slots[:, None, :]] = matrix[:, None]
        return wholes

    @cached_property
    def _packed_size(self) -> int:
        clusters = sum(count * width**2 for count, width in self._clusters)
        return clusters + self.n_effects * self.ordering.shared

    def _address(self, row: Ints, column: Ints) -> Ints:
        """Locate entries in a packed arrow: the clusters, then all rows of the shared columns."""
        widths = np.array([*(width for _, width in self._clusters), 1])
        firsts = np.cumsum([0, *(count * width**2 for count, width in self._clusters)])
        stratum = np.searchsorted(self._starts, row, side="right") - 1
        start, width = self._starts[stratum], widths[stratum]
        return np.where(
            column < self.n_local,
            firsts[stratum] + (row - start) * width + (column - start) % width,
            firsts[-1] + row * self.ordering.shared + column - self.n_local,
        )

    def _unpack(self, packed: Floats) -> Arrow:
        shared = self.ordering.shared
        local = [(count, width, width) for count, width in self._clusters]
        border = [(count, width, shared) for count, width in self._clusters]
        shapes = [*local, *border, (shared, shared)]
        *parts, corner = (
            packed[:, place].reshape(len(packed), *shape)
            for place, shape in zip(slices(map(prod, shapes)), shapes, strict=True)
        )
        return Arrow(parts[: len(local)], parts[len(local) :], corner)

    @cached_property
    def _pairs(self) -> tuple[csr_array, csr_array]:
        """Each row's own cross-products, packed; and the transpose."""
        is_local = self._places[0] < self.n_local
        first, second = np.nonzero(is_local[:, None] | ~is_local)
        places = self._address(self._places[:, first], self._places[:, second])
        values = self._values[:, first] * self._values[:, second]
        pairs = sparse_rows(values, places, self._packed_size)
        return pairs, csr_array(pairs.T)


def _pack(arrow: Arrow) -> Floats:
    parts = [*arrow.local, *arrow.border, arrow.shared]
    return np.hstack([part.reshape(len(part), -1) for part in parts])
