"""A user's loadings f(z, gamma): each row gets f' u, for standard normal u in each group.

However f depends on gamma, its columns span a space of few dimensions to good accuracy. That space
becomes the slope columns, and f at a few rows gives its coordinates there.
"""

import numpy as np
from scipy.sparse import csr_array

from mixedscore._linalg import pack, whiten
from mixedscore._typing import Floats
from mixedscore.design.records import RandomTerm
from mixedscore.structures.basis import SlopeBasis
from mixedscore.structures.columns.base import MAX_INDEPENDENT_COLUMNS, check_width
from mixedscore.structures.component import MAX_SHOWN, Component, Covariance
from mixedscore.structures.custom.supplied import Supplied
from mixedscore.structures.effects import Root, indicator_matrix, slopes_matrix
from mixedscore.structures.interpolation import check_interpolation, pivots, unit_columns
from mixedscore.structures.matrices import outer
from mixedscore.structures.pairs import find_cells
from mixedscore.structures.spatial.positions import label_points

MAX_SPAN = 30  # dimensions kept of the loadings' span
_SAMPLED_ROWS = 1_000


class SuppliedLoadings(Component):
    def __init__(self, term: RandomTerm, supplied: Supplied) -> None:
        check_width(term, MAX_INDEPENDENT_COLUMNS)
        self.term, self.supplied, self.parameters = term, supplied, supplied.parameters
        cells, rows = find_cells(np.zeros_like(term.group.codes), term.columns)
        distinct = term.columns[rows]
        self._shown, self._n_distinct = distinct[:MAX_SHOWN].copy(), len(distinct)
        spread = np.linspace(0, len(distinct) - 1, _SAMPLED_ROWS).astype(np.intp)
        sample = np.union1d(spread, [distinct.argmin(axis=0), distinct.argmax(axis=0)])

        probes = supplied.probes()
        values = self._loadings(distinct[sample], probes)
        n_factors = values.shape[2]
        chosen, shapes = pivots(np.hstack(list(values)), MAX_SPAN)
        if len(chosen) == 0:
            raise supplied.fault(probes[0], "returned only zeros")
        chosen = sample[chosen]
        span = [
            self._loadings(distinct, probes[[shape // n_factors]])[0, :, shape % n_factors]
            for shape in shapes
        ]
        white = whiten(unit_columns(np.column_stack(span))[cells])[0]
        self._rows, self._coordinates = distinct[chosen], np.linalg.pinv(white[rows[chosen]])
        self.basis = SlopeBasis(term.group.codes, term.group.n_levels, white, diagonal=False)
        self.domain = self.searched(supplied.starts())

        trials = supplied.trials(7)
        exact, few = self._loadings(distinct, trials), self._loadings(self._rows, trials)
        by_row = self._loadings(term.columns, trials[:1])[0]
        alone = self._loadings(self._rows[:1], trials[:1])[0, 0]
        for found, expected in (
            (few, exact[:, chosen]),
            (by_row, exact[0, cells]),
            (alone, exact[0, chosen[0]]),
        ):
            if abs(found - expected).max() > 1e-9 * abs(exact).max():
                problem = "must treat each row of z on its own (no mean or maximum), but does not"
                raise supplied.fault(trials[0], problem)
        interpolated = white[rows] @ (self._coordinates @ few)
        self.notes = check_interpolation(
            np.hstack(list(exact)), np.hstack(list(interpolated)), term.label
        )

    def _loadings(self, z: Floats, gamma: Floats) -> Floats:
        """Points x rows x factors."""
        values = self.supplied.each(z, gamma)
        if values.ndim not in (2, 3) or values.shape[1] != len(z) or values.size == 0:
            problem = f"returned shape {values.shape[1:]}, not a row for each of z's {len(z)},"
            raise self.supplied.fault(gamma[0], problem)
        return values.reshape(len(gamma), len(z), -1)

    def theta(self, gamma: Floats) -> Floats:
        if len(gamma) == 0:
            return np.empty((0, self.basis.size))
        return pack(outer(self._coordinates @ self._loadings(self._rows, gamma)))

    def covariance(self, gamma: Floats) -> Covariance:
        """W is the identity, so show f f' over the distinct rows of z instead."""
        values = outer(self._loadings(self._shown, gamma[None]))[0]
        return Covariance(label_points(self._shown), values, self._n_distinct)

    def z(self) -> csr_array:
        """The loadings move with gamma, so each row's f' u counts as an effect."""
        return indicator_matrix(np.arange(len(self.term.columns)))

    def root(self, variance: float, gamma: Floats) -> Root:
        loadings = self._loadings(self.term.columns, gamma[None])[0]
        return slopes_matrix(self.term.group, variance**0.5 * loadings)
