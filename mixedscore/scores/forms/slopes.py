"""Sums for random intercepts and slopes, through per-group totals."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mixedscore._linalg import (
    GroupSums,
    count_pairs,
    group_totals,
    packed_positions,
    pairs_sharing,
    products_over_groups,
)
from mixedscore._typing import Floats, Ints
from mixedscore.scores.forms.base import UNRELATED, Diagonal, Form, Sketch
from mixedscore.scores.sampling import sample_for_skewness
from mixedscore.structures.basis import SlopeBasis

_SKETCH_FEATURES = 192
_FEWEST_SKETCH_GROUPS = 24


class SlopeForm(Form):
    """Basis element a is z_j z_k' + z_k z_j' within groups (z_j z_j' when j = k)."""

    def __init__(self, basis: SlopeBasis) -> None:
        self.cells = basis.codes
        self.n_groups = basis.n_groups
        self.columns = basis.columns.T
        self.size = basis.size
        self.is_diagonal = basis.diagonal
        q = len(self.columns)
        self.j, self.k = np.diag_indices(q) if basis.diagonal else np.triu_indices(q)
        self.multiplicity = np.where(self.j == self.k, 1.0, 2.0)
        self.work = self.held = self.n_groups * q * (q + 1) // 2 + self.size**2
        self._totals = GroupSums(self.cells, self.n_groups, self.columns)

    def _products(self, j: Ints, k: Ints) -> Floats:
        products = np.empty((len(j), len(self.cells)))
        for product, left, right in zip(products, j, k, strict=True):
            np.multiply(self.columns[left], self.columns[right], out=product)
        return products

    @cached_property
    def _distinct(self) -> tuple[Ints, Ints, Ints]:
        """The pairs j, k whose products are needed, and which of them each pair's product is.

        One product stands for all that are zero, as are those of a factor's indicators.
        """
        q = len(self.columns)
        j, k = np.triu_indices(q)
        stand_ins = np.arange(len(j))
        if q > 2:
            present = (self.columns != 0).astype(np.float32)
            zero = (present @ present.T)[j, k] == 0
            stand_ins[zero] = zero.argmax()
        needed, places = np.unique(stand_ins, return_inverse=True)
        return j[needed], k[needed], places[packed_positions(q)]

    @property
    def n_products(self) -> int:
        """The products of two columns that are held for each row."""
        return len(self._distinct[0])

    @cached_property
    def diagonal(self) -> Diagonal:
        if self.is_diagonal:
            return Diagonal(self._products(self.j, self.k), np.eye(self.size))
        j, k, index = self._distinct
        expansion = np.zeros((len(j), self.size))
        expansion[index[self.j, self.k], np.arange(self.size)] = self.multiplicity
        return Diagonal(self._products(j, k), expansion)

    @cached_property
    def _moments(self) -> tuple[GroupSums, Ints]:
        j, k, index = self._distinct
        has_more = self.is_diagonal and len(j) > self.size
        products = self._products(j, k) if has_more else self.diagonal.factors
        return GroupSums(self.cells, self.n_groups, products), index

    def bilinear(self, x: Floats, y: Floats) -> Floats:
        left = self._totals(x)
        products = products_over_groups(left, left if y is x else self._totals(y))
        both_orders = products[:, self.j, self.k] + products[:, self.k, self.j]
        return both_orders * (self.multiplicity / 2)

    def squares(self, v: Floats) -> Floats:
        sums, index = self._moments
        return self.squares_with(self, sums(v), index)

    def squares_with(self, other: "SlopeForm", moments: Floats, index: Ints) -> Floats:
        """Sum B_a B_b v v' from moments[index[j, l]], each cell's sum of z_j v z_l."""
        if self.is_diagonal and other.is_diagonal:
            return np.asarray(np.einsum("jgb,jgb->bj", moments, moments)[:, index])
        products = products_over_groups(moments, moments)
        j, k = self.j[:, None], self.k[:, None]
        straight = products[:, index[j, other.j], index[k, other.k]]
        crossed = products[:, index[j, other.k], index[k, other.j]]
        return (straight + crossed) * (np.outer(self.multiplicity, other.multiplicity) / 2)

    def multiply(self, theta: Floats, x: Floats) -> Floats:
        covariance = np.zeros((len(self.columns),) * 2)
        covariance[self.j, self.k] = covariance[self.k, self.j] = theta
        effects = np.tensordot(covariance, self._totals(x), 1)
        return np.asarray(np.einsum("jn,jnb->nb", self.columns, effects[:, self.cells]))

    def row_sizes(self) -> Floats:
        return np.asarray(np.einsum("jn,jn->n", self.columns, self.columns))

    def informations(self, v: Floats) -> Floats:
        """Each group's Z'VZ for one column v, as q x q x groups."""
        sums, index = self._moments
        return np.asarray(sums(v)[:, :, 0][index])

    def count_pairs(self, rows: Ints) -> int:
        return count_pairs(np.bincount(self.cells[rows]))

    def list_pairs(self, rows: Ints) -> tuple[Ints, Ints]:
        return pairs_sharing(self.cells[rows])

    def kinds_of(self, first: Ints, second: Ints) -> Ints:
        return np.where(self.cells[first] == self.cells[second], 0, UNRELATED)

    def sketch(self, v: Floats, rng: np.random.Generator) -> Sketch:
        """Keep the totals of the heaviest groups and of a weighted sample of the rest."""
        q = len(self.columns)
        row_sizes = np.einsum("jn,jn,n->n", self.columns, self.columns, v)
        sizes = group_totals(self.cells, row_sizes, self.n_groups)
        own = group_totals(self.cells, np.square(row_sizes, out=row_sizes), self.n_groups)
        # A squared total also holds each row's own square, which the pairwise sum leaves out.
        between_rows = np.maximum(1 - own / np.maximum(sizes**2, np.finfo(float).tiny), 0)
        n_wanted = max(_SKETCH_FEATURES // q, _FEWEST_SKETCH_GROUPS)
        groups, weights = sample_for_skewness(sizes * between_rows, n_wanted, rng)
        weights = weights * between_rows[groups]

        position = np.full(self.n_groups, -1, dtype=np.int32)
        position[groups] = np.arange(len(groups))
        rows = np.flatnonzero((position >= 0)[self.cells])
        m = len(groups) * q
        slots = position[self.cells[rows]] * q + np.arange(q)[:, None]
        features = csr_array(
            (self.columns[:, rows].ravel(), (slots.ravel(), np.tile(rows, q))),
            shape=(m, len(self.cells)),
        )
        corner = np.arange(len(groups))[:, None] * q
        layer = np.arange(self.size) * m
        halves = np.outer(weights, self.multiplicity / 2).ravel()
        j, k = corner + self.j, corner + self.k
        places = (np.append(layer + j, layer + k), np.append(k, j))
        return Sketch(features, csr_array((np.tile(halves, 2), places), shape=(self.size * m, m)))

    def unfitted_shares(self, before: Floats, after: Floats) -> Floats:
        """The groups left out are like the sampled ones, column by column."""
        before, after = (each.reshape(-1, len(self.columns)) for each in (before, after))
        # A group in which a column is zero says nothing about what the fit takes from it.
        present = before > 1e-20 * before.max(initial=0.0)
        left = np.divide(after, before, out=np.zeros_like(before), where=present).sum(axis=0)
        counts = present.sum(axis=0)
        shares = np.where(counts > 0, np.maximum(left, 0) / np.maximum(counts, 1), 1.0)
        return np.asarray((shares[self.j] + shares[self.k]) / 2)
