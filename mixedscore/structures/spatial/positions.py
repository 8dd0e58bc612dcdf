"""Terms in time or space: the covariance of two rows in a group depends on their distance."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mixedscore._linalg import block_diagonal, pairs_within
from mixedscore._typing import Floats, Ints
from mixedscore.design.records import RandomTerm
from mixedscore.errors import DataError, FormulaError, Note
from mixedscore.structures.component import MAX_SHOWN, Component, Covariance
from mixedscore.structures.effects import MarkovRoot, Root, indicator_matrix
from mixedscore.structures.factorization import pair_root
from mixedscore.structures.interpolation import check_interpolation, pivots, unit_columns
from mixedscore.structures.pairs import check_pairs, find_cells
from mixedscore.structures.parameters import cover, scatter
from mixedscore.structures.spatial.distances import Distances, Sites, log_bins, measure
from mixedscore.structures.spatial.kernels import Autoregressive, Kernel

MAX_EXACT_DISTANCES = 30  # each gets a parameter of its own; more are interpolated
MAX_KERNEL_BASES = 150
MAX_LAG = 10**10  # beyond this, rho is too close to 1 for floating point
_SAMPLED_DISTANCES = 800


class Positional(Component):
    """theta[0] is distance zero alone, so a vanishing correlation is reached without cancelling."""

    def __init__(
        self,
        term: RandomTerm,
        make_kernel: Callable[[Floats, Floats], Kernel],
        keep_parity: bool = False,
    ) -> None:
        self.term = term
        self.sites = Sites.of(term)
        distances = measure(term, self.sites, keep_parity)
        self.nearest = distances.values[0]
        self.kernel = kernel = make_kernel(distances.values, distances.counts)
        self.parameters = kernel.parameters
        if len(distances.values) <= MAX_EXACT_DISTANCES:
            chosen, table = np.arange(len(distances.values)), np.eye(len(distances.values))
        else:
            chosen, table = self._compress(distances, keep_parity)
        self.distances = np.append(0.0, distances.values[chosen])
        self.basis = distances.basis(block_diagonal([np.ones((1, 1)), table]))
        self.domain = self.searched(kernel.starts, kernel.bounds)

    def _compress(self, distances: Distances, keep_parity: bool) -> tuple[Ints, Floats]:
        """Some distances, and for every distance the mix of the kernel at those that gives its own.

        Distances count by their pairs, so the error is small beside the whole of B(gamma).
        """
        kernel, values = self.kernel, distances.values
        bins = np.arange(len(values))
        if len(values) > _SAMPLED_DISTANCES:
            nearest = _SAMPLED_DISTANCES // 8
            bins[nearest:] = nearest + log_bins(values[nearest:], _SAMPLED_DISTANCES, keep_parity)
        used, sample = np.unique(bins, return_index=True)
        sample[-1] = np.flatnonzero(bins == used[-1])[-1]
        importance = np.sqrt(np.bincount(bins, distances.counts)[used])[:, None]

        low, high = kernel.bounds.T
        cloud = low + (high - low) * cover(len(low), 300 * len(low))
        probes = kernel.gamma_at(np.vstack([kernel.starts, cloud]))
        rows, columns = pivots(importance * kernel(values[sample], probes).T, MAX_KERNEL_BASES)
        chosen = np.sort(sample[rows]) if len(rows) else sample[:1]
        table: Floats = np.zeros((len(values), 1))
        if len(rows):
            shapes = unit_columns(kernel(values, probes[columns]).T)
            table = np.linalg.solve(shapes[chosen].T, shapes.T).T.astype(float, copy=False)
        table[chosen] = np.eye(len(chosen))

        trials = kernel(values, kernel.gamma_at(low + (high - low) * scatter(23, len(low)))).T
        importance = np.sqrt(distances.counts)[:, None]
        interpolated = importance * (table @ trials[chosen])
        self.notes = check_interpolation(importance * trials, interpolated, self.term.label)
        return chosen, table

    def gamma_at(self, x: Floats) -> Floats:
        return self.kernel.gamma_at(x)

    def theta(self, gamma: Floats) -> Floats:
        return self.kernel(self.distances, gamma)

    def text(self, gamma: Floats) -> str:
        return self.kernel.text(gamma)

    @cached_property
    def _shown(self) -> tuple[Floats, int]:
        positions = self.sites.positions
        rows = find_cells(np.zeros(len(positions), dtype=np.intp), positions)[1]
        return positions[rows[:MAX_SHOWN]], len(rows)

    def covariance(self, gamma: Floats) -> Covariance:
        positions, full_size = self._shown
        distances = np.hypot.reduce(abs(positions[:, None] - positions), axis=2)
        values = self.kernel(distances.ravel(), gamma[None]).reshape(distances.shape)
        if self.term.position_labels is not None:
            labels = tuple(self.term.position_labels[int(level)] for level in positions[:, 0])
        else:
            labels = label_points(positions)
        return Covariance(labels, values, full_size)

    def z(self) -> csr_array:
        return indicator_matrix(self.sites.cells)

    def root(self, variance: float, gamma: Floats) -> Root:
        sites = self.sites
        if self.kernel.markov and sites.positions.shape[1] == 1:
            gaps = abs(np.diff(sites.positions[:, 0], prepend=0))
            carried = self.kernel(gaps, gamma[None])[0]
            carried[sites.starts] = 0
            return MarkovRoot(carried, np.sqrt(variance * (1 - carried**2)))
        way_round = "Longer series can be simulated with ar1, ou or exp."
        check_pairs(sites.sizes, f"Simulating {self.term.label}", way_round)
        first, second = pairs_within(sites.sizes)
        covariances = variance * self.kernel(sites.between(first, second), gamma[None])[0]
        return pair_root(first, second, covariances)


def label_points(points: Floats) -> tuple[str, ...]:
    """Coordinates with the fewest digits, from six up, that tell them apart."""
    for digits in (6, 10, 14, 17):
        labels = tuple(", ".join(f"{value:.{digits}g}" for value in point) for point in points)
        if len(set(labels)) == len(labels):
            break
    return labels


def autoregressive(term: RandomTerm) -> Component:
    times = term.columns
    if times.shape[1] != 1:
        raise FormulaError(
            f"{term.label} needs one time, as in ar1(0 + t | g), but has {times.shape[1]} "
            "columns. For several coordinates use exp."
        )
    if (fractional := times != np.rint(times)).any():
        raise DataError(
            f"The times of {term.label} must be whole numbers, but one is {times[fractional][0]}. "
            "Use ou for continuous time, or factor(t) to count lags by level."
        )
    if np.ptp(times) > MAX_LAG:
        raise DataError(
            f"The times of {term.label} span {np.ptp(times):.3g} steps, and the limit is "
            f"{MAX_LAG:.0e}. Count time in larger steps, or use ou."
        )
    component = Positional(term, Autoregressive, keep_parity=True)
    if (nearest := component.nearest) > 1:
        text = (
            f"In {term.label}, no two times in a group are one step apart; the nearest are "
            f"{nearest:,.0f}. rho is the correlation at one step, and a negative one between "
            "neighbours may be missed. Count time in visits (0, 1, 2, ...), or use ou."
        )
        component.notes = (*component.notes, Note(text, warn=True))
    return component
