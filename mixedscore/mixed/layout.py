"""Order the random effects so that their cross-products form an arrow.

One grouping factor is the spine. Effects nested in it are *local*: they meet only within one
of its levels, so they make small diagonal panels, padded to one width. All other effects, and
any fixed effects, are *shared* and make one dense border. The cheapest spine is taken.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mixedscore._typing import Floats, Ints
from mixedscore.errors import SizeError
from mixedscore.mixed.blocks import Block, square_root, to_matrices

MAX_ENTRIES = 60_000_000  # numbers in the largest array of one fit


class Arrow(NamedTuple):
    """The parts of a stack of symmetric matrices that lie on the arrow."""

    local: Floats  # draws x panels x width x width
    border: Floats  # draws x panels x width x shared
    shared: Floats  # draws x shared x shared


class Shape(NamedTuple):
    """The size of an arrow, known before anything is allocated."""

    work: int  # multiplications in one factorization, roughly
    entries: int
    spine: int
    panels: int
    width: int
    shared: int


def parents(inner: Block, outer: Block) -> Ints | None:
    """Return the level of `outer` that holds each level of `inner`, if they are nested."""
    parent = np.zeros(inner.n_levels, dtype=np.intp)
    parent[inner.codes] = outer.codes
    return parent if np.array_equal(parent[inner.codes], outer.codes) else None


def choose_shape(blocks: Sequence[Block], n_fixed: int) -> Shape:
    """Find the cheapest arrow, or refuse a model that has none small enough."""
    shapes = []
    for position, spine in enumerate(blocks):
        width, shared, n_local, n_shared = 0, n_fixed, 0, 0
        for block in blocks:
            parent = parents(block, spine)
            if parent is None:
                shared += block.n_levels * block.order
                n_shared += block.size
            else:
                width += int(np.bincount(parent).max()) * block.order
                n_local += block.size
        strip = spine.n_levels * width * (width + shared)
        work = (2 + n_local) * strip * (width + shared) + (2 + n_local + n_shared) * shared**3
        entries = (1 + n_local) * strip + (1 + n_local + n_shared) * shared**2
        shapes.append(Shape(work, entries, position, spine.n_levels, width, shared))
    best = min(shapes, key=lambda shape: (shape.entries > MAX_ENTRIES, shape.work))
    if best.entries > MAX_ENTRIES:
        groups = {b.term.group.name: b.n_levels for b in blocks}
        listed = ", ".join(f"{name} ({count:,} levels)" for name, count in groups.items())
        raise SizeError(
            f"A mixed model on {listed} needs {best.entries:,} numbers at once, and the limit "
            f"with `given` is {MAX_ENTRIES:,}. Large crossed factors and terms with many columns "
            "cost most: use fewer levels or columns, or test all terms together without `given`."
        )
    return best


class Layout:
    """The matrix Z of a model's effects, with its columns in arrow order."""

    def __init__(self, blocks: Sequence[Block], fixed: Floats | None = None) -> None:
        self.blocks = tuple(blocks)
        n_rows = len(blocks[0].codes)
        fixed = np.empty((n_rows, 0)) if fixed is None else fixed
        self.n_fixed = fixed.shape[1]
        self.shape = choose_shape(blocks, self.n_fixed)
        self.n_local = self.shape.panels * self.shape.width
        self.n_effects = self.n_local + self.shape.shared
        self.is_local: list[bool] = []
        self.slots: list[Ints] = []  # a block's places within a panel, or within the border
        self.positions: list[Ints] = []  # levels x order: its columns of Z
        used = {True: 0, False: self.n_fixed}
        for block in blocks:
            parent = parents(block, blocks[self.shape.spine])
            local = parent is not None
            rank = np.arange(block.n_levels) if parent is None else _rank_within(parent)
            count = (int(rank.max()) + 1) * block.order
            slots = used[local] + np.arange(count).reshape(-1, block.order)
            used[local] += count
            start = self.n_local if parent is None else parent[:, None] * self.shape.width
            self.is_local.append(local)
            self.slots.append(slots)
            self.positions.append(start + slots[rank])
        places = [position[b.codes] for b, position in zip(blocks, self.positions, strict=True)]
        places.append(np.broadcast_to(self.n_local + np.arange(self.n_fixed), fixed.shape))
        self._places = np.hstack(places)
        self._values = np.hstack([*(block.columns for block in blocks), fixed])
        self.z = _by_rows(self._values, self._places, self.n_effects)
        self.z_transposed = csr_array(self.z.T)
        self.local_weights = np.repeat(self.is_local, [block.size for block in blocks])
        self.n_weights = len(self.local_weights)

    def expand(self, matrices: Sequence[Floats], local: bool) -> Floats:
        """Repeat each block's matrix along the diagonal of one panel, or of the border."""
        size = self.shape.width if local else self.shape.shared
        whole = np.zeros((len(matrices[0]), size, size))
        for matrix, slots, is_local in zip(matrices, self.slots, self.is_local, strict=True):
            if is_local == local:
                whole[:, slots[:, :, None], slots[:, None, :]] = matrix[:, None]
        return whole

    def roots(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return square roots of the covariances of one panel and of the border."""
        roots = [square_root(matrix) for matrix in to_matrices(self.blocks, weights)]
        shared = self.expand(roots, local=False)
        shared[:, : self.n_fixed, : self.n_fixed] = np.eye(self.n_fixed)
        return self.expand(roots, local=True)[:, None], shared

    @cached_property
    def bases(self) -> tuple[Floats, Floats]:
        """The derivatives of those two covariances by the local and the shared weights."""
        unit = np.eye(self.n_weights)
        return (
            self.expand(to_matrices(self.blocks, unit[self.local_weights]), local=True),
            self.expand(to_matrices(self.blocks, unit[~self.local_weights]), local=False),
        )

    def split(self, effects: Floats) -> tuple[Floats, Floats]:
        """Cut effects x draws into draws x panels x width and draws x shared."""
        local = np.ascontiguousarray(effects[: self.n_local].T)
        return local.reshape(-1, self.shape.panels, self.shape.width), effects[self.n_local :].T

    def cross_products(self, row_weights: Floats) -> Arrow:
        """Return Z' W Z for each column of rows x draws weights."""
        if row_weights.shape[1] > 1:
            return self._unpack(np.ascontiguousarray((self._pairs.T @ row_weights).T))
        # Pairs of columns are not listed for one draw, which may have many fixed effects.
        product = (self.z_transposed @ csr_array(self.z.multiply(row_weights))).tocoo()
        places, on_arrow = self._pack(product.row.astype(np.intp), product.col.astype(np.intp))
        packed = np.zeros((1, self._ends[-1]))
        packed[0, places[on_arrow]] = product.data[on_arrow]
        return self._unpack(packed)

    def row_variances(self, covariance: Arrow) -> Floats:
        """Return the diagonal of Z C Z', as rows x draws."""
        parts = (covariance.local, 2 * covariance.border, covariance.shared)
        packed = np.hstack([part.reshape(len(part), -1) for part in parts])
        variances: Floats = self._pairs @ packed.T
        return variances

    @property
    def _ends(self) -> Ints:
        width, shared = self.shape.width, self.shape.shared
        return np.cumsum([self.n_local * width, self.n_local * shared, shared**2])

    def _pack(self, row: Ints, column: Ints) -> tuple[Ints, Ints]:
        """Place entries of Z' W Z in a packed arrow, which omits the border's mirror image."""
        width, shared, n_local = self.shape.width, self.shape.shared, self.n_local
        places = np.where(
            column < n_local,
            row * width + column % width,
            n_local * width + row * shared + column - n_local,
        )
        return places, np.flatnonzero(np.atleast_2d((row < n_local) | (column >= n_local))[0])

    def _unpack(self, packed: Floats) -> Arrow:
        local, border, shared = np.split(packed, self._ends[:2], axis=1)
        strip = (len(packed), self.shape.panels, self.shape.width)
        return Arrow(
            local.reshape(*strip, self.shape.width),
            border.reshape(*strip, self.shape.shared),
            shared.reshape(len(packed), self.shape.shared, self.shape.shared),
        )

    @cached_property
    def _pairs(self) -> csr_array:
        """Each row's own cross-products, packed."""
        first, second = np.indices((self._places.shape[1],) * 2).reshape(2, -1)
        places, on_arrow = self._pack(self._places[:, first], self._places[:, second])
        values = self._values[:, first[on_arrow]] * self._values[:, second[on_arrow]]
        return _by_rows(values, places[:, on_arrow], int(self._ends[-1]))


def _rank_within(parent: Ints) -> Ints:
    order = np.argsort(parent, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(parent)) - np.searchsorted(parent[order], parent[order])
    return rank


def _by_rows(values: Floats, places: Ints, n_columns: int) -> csr_array:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return csr_array((values.flatten(), places.flatten(), starts), shape=(len(values), n_columns))
