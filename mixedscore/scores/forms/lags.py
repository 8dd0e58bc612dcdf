"""Sums for long series on a lattice of times, by fast Fourier transform."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from mixedscore._linalg import GroupSums, count_pairs, group_totals, joint_codes, pairs_sharing
from mixedscore._typing import Floats, Ints
from mixedscore.scores.forms.base import UNRELATED, KindForm, Sketch
from mixedscore.scores.sampling import sample_for_skewness
from mixedscore.structures.basis import LagBasis

_SKETCH_BINS = 128
_SKETCH_SERIES = 32


@dataclass(frozen=True)
class _Shelf:
    """Series of like length, stored side by side so that one transform takes them all."""

    start: int
    n_series: int
    length: int
    origin: int  # of their lags among the basis' kinds

    @property
    def lags(self) -> slice:
        return slice(self.origin, self.origin + self.length)

    def view(self, lattice: Floats) -> Floats:
        part = lattice[self.start : self.start + self.n_series * self.length]
        return part.reshape(self.n_series, self.length, lattice.shape[1])


class LagForm(KindForm):
    basis: LagBasis

    def __init__(self, basis: LagBasis) -> None:
        self.basis = basis
        self.values = basis.values
        self.size = basis.size
        self.lengths = np.zeros(basis.n_groups, dtype=np.intp)
        np.maximum.at(self.lengths, basis.codes, basis.times + 1)
        self.origins = np.zeros_like(self.lengths) if basis.origins is None else basis.origins
        octaves = np.ceil(np.log2(np.maximum(self.lengths, 1))).astype(np.intp)
        shelves, examples = joint_codes(octaves, self.origins)
        starts = np.zeros(basis.n_groups, dtype=np.intp)
        self._shelves: list[_Shelf] = []
        n_slots = 0
        for number, origin in enumerate(self.origins[examples]):
            series = np.flatnonzero(shelves == number)
            shelf = _Shelf(n_slots, len(series), max(int(self.lengths[series].max()), 1), origin)
            starts[series] = n_slots + shelf.length * np.arange(len(series))
            n_slots += shelf.n_series * shelf.length
            self._shelves.append(shelf)
        self.cells = starts[basis.codes] + basis.times
        self.n_slots = n_slots
        self.work = self.held = 8 * n_slots + len(self.values) * self.size**2 // 64
        self._totals = GroupSums(self.cells, n_slots)

    @cached_property
    def _collect(self) -> GroupSums:
        kinds = self.basis.kinds
        both_directions = np.full(len(kinds), 2.0)
        both_directions[self.origins] = 1.0
        return GroupSums(kinds, len(self.values), both_directions[None])

    def sums_by_kind(self, x: Floats, y: Floats) -> Floats:
        from scipy import fft

        left = self._totals(x)[0]
        right = left if y is x else self._totals(y)[0]
        by_lag = np.zeros((len(self.basis.kinds), left.shape[1]))
        for shelf in self._shelves:
            n = fft.next_fast_len(2 * shelf.length, real=True)
            spectrum = fft.rfft(shelf.view(left), n, axis=1)
            other = spectrum if y is x else fft.rfft(shelf.view(right), n, axis=1)
            power = (spectrum.real * other.real + spectrum.imag * other.imag).sum(axis=0)
            by_lag[shelf.lags] += fft.irfft(power, n, axis=0)[: shelf.length]
        # Lags that no pair has must give zero, not the transform's rounding.
        by_lag[np.abs(by_lag) < 1e-14 * np.abs(by_lag).max(axis=0)] = 0
        return np.asarray(self._collect(by_lag)[0])

    def multiply(self, theta: Floats, x: Floats) -> Floats:
        from scipy import fft

        kernel = (self.values @ theta)[self.basis.kinds]
        lattice = self._totals(x)[0]
        for shelf in self._shelves:
            n = fft.next_fast_len(2 * shelf.length, real=True)
            one_sided, series = kernel[shelf.lags], shelf.view(lattice)
            gain = 2 * fft.rfft(one_sided, n).real - one_sided[0]
            spectrum = fft.rfft(series, n, axis=1) * gain[:, None]
            series[:] = fft.irfft(spectrum, n, axis=1)[:, : shelf.length]
        return np.asarray(lattice[self.cells])

    def count_pairs(self, rows: Ints) -> int:
        return count_pairs(np.bincount(self.basis.codes[rows]))

    def list_pairs(self, rows: Ints) -> tuple[Ints, Ints]:
        return pairs_sharing(self.basis.codes[rows])

    def kinds_of(self, first: Ints, second: Ints) -> Ints:
        basis = self.basis
        series, lags = basis.codes[first], np.abs(basis.times[first] - basis.times[second])
        kinds = basis.kinds.take(self.origins[series] + lags, mode="clip")
        return np.where(series == basis.codes[second], kinds, UNRELATED)

    def within(self, groups: Ints) -> "LagForm":
        """Cut each series into the parts that also share one of `groups`."""
        basis = self.basis
        codes, examples = joint_codes(basis.codes, groups)
        earliest = basis.times[examples]
        np.minimum.at(earliest, codes, basis.times)
        times = basis.times - earliest[codes]
        origins = self.origins[basis.codes[examples]]
        return LagForm(LagBasis(codes, len(examples), times, basis.kinds, basis.values, origins))

    def sketch(self, v: Floats, rng: np.random.Generator) -> Sketch:
        """Keep totals over stretches of time, since only long-range correlation is skewed.

        Even and odd times are kept apart, which also captures correlation that alternates.
        """
        basis = self.basis
        sizes = group_totals(basis.codes, v, basis.n_groups)
        series, weights = sample_for_skewness(sizes, _SKETCH_SERIES, rng)
        total_length = int(self.lengths[series].sum())
        width = 2 * max(-(-total_length // (2 * _SKETCH_BINS)), 1)
        n_features = 2 * -(-self.lengths[series] // width)
        ends = np.cumsum(n_features)
        starts = np.full(basis.n_groups, -1)
        starts[series] = ends - n_features
        rows = np.flatnonzero(starts[basis.codes] >= 0)
        times = basis.times[rows]
        slots = starts[basis.codes[rows]] + 2 * (times // width) + times % 2
        m = int(n_features.sum())
        features = csr_array((np.ones(len(rows)), (slots, rows)), shape=(m, len(v)))

        runs = np.append(np.unique(self.origins), len(basis.kinds))
        means = {a: self._mean_values(basis.kinds[a + 1 : b], width) for a, b in pairwise(runs)}
        matrices = np.zeros((self.size, m, m))
        for one, end, weight in zip(series, ends, weights, strict=True):
            start = starts[one]
            stretch, parity = np.divmod(np.arange(end - start), 2)
            apart = np.abs(stretch[:, None] - stretch)
            block = means[self.origins[one]][apart, parity[:, None] ^ parity]
            matrices[:, start:end, start:end] = weight * block.transpose(2, 0, 1)
        return Sketch(features, matrices.reshape(self.size * m, m))

    def _mean_values(self, kinds: Ints, width: int) -> Floats:
        """Average the off-diagonal B_a between stretches: apart x parity of the lag x d."""
        lags = np.arange(1, len(kinds) + 1)
        apart, rest = np.divmod(lags, width)
        n_apart = len(lags) // width + 2
        # A lag falls between two numbers of stretches; within one it runs in both directions.
        shares = np.append((width - rest) * np.where(apart == 0, 2, 1), rest) * (2 / width**2)
        slots = 2 * np.append(apart, apart + 1) + np.tile(lags % 2, 2)
        average = csr_array(
            (shares, (slots, np.tile(kinds, 2))), shape=(2 * n_apart, len(self.values))
        )
        return np.asarray(average @ self.values).reshape(n_apart, 2, self.size)
