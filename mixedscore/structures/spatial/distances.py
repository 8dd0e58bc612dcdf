"""Positions in groups become cells, and pairs of cells become kinds of distance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixedscore._linalg import count_pairs, pairs_within
from mixedscore._typing import Floats, Ints
from mixedscore.design.records import RandomTerm
from mixedscore.errors import DataError
from mixedscore.structures.basis import Basis, LagBasis, PairBasis
from mixedscore.structures.pairs import check_pairs, find_cells, pairs_fit

MAX_DISTANCES = 30_000  # beyond this, nearly equal distances are merged
MAX_LATTICE = 30_000_000  # steps from first to last time, summed over the series
_PAIRS_PER_STEP = 8  # where a Fourier transform overtakes a list of pairs
_FEW_PAIRS = 20_000


@dataclass(frozen=True)
class Sites:
    """The distinct positions of each group, sorted by group and then by position."""

    cells: Ints  # of each row
    positions: Floats  # cells x coordinates
    sizes: Ints  # cells in each group

    @classmethod
    def of(cls, term: RandomTerm) -> "Sites":
        cells, rows = find_cells(term.group.codes, term.columns)
        return cls(cells, term.columns[rows], np.bincount(term.group.codes[rows]))

    @property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def between(self, first: Ints, second: Ints) -> Floats:
        distances = np.zeros(len(first))
        for coordinate in self.positions.T:
            np.hypot(distances, coordinate[first] - coordinate[second], out=distances)
        return distances


@dataclass(frozen=True)
class Distances:
    """The positive distances that occur, and the basis that a table of values over them gives."""

    values: Floats  # ascending
    counts: Floats  # pairs of cells at each
    basis: Callable[[Floats], Basis]  # takes a row for distance 0, then one for each of `values`


def measure(term: RandomTerm, sites: Sites, keep_parity: bool) -> Distances:
    """`keep_parity` never merges an even distance with an odd one."""
    # Positions this close differ by rounding alone, as 0.1 + 0.2 does from 0.3.
    noise = 0.0 if keep_parity else 4 * np.finfo(float).eps * float(abs(sites.positions).max())
    if (lattice := _lattice(sites, noise)) is not None:
        return _by_lag(term, sites, *lattice, keep_parity)
    check_pairs(
        sites.sizes,
        term.label,
        "Split the positions into smaller groups or round them to a coarser grid; one coordinate "
        f"in equal steps may span {MAX_LATTICE:,} of them.",
    )
    first, second = pairs_within(sites.sizes)
    distances = sites.between(first, second)
    apart = distances > noise
    if not apart.any():
        raise DataError(
            f"In {term.label}, no group has two different positions, so there is no correlation "
            f"over distance to test. Use (1 | {term.group.name}), or check the positions."
        )
    kinds = np.zeros(len(first), dtype=np.intp)
    values, counts, places = _merge(distances[apart], None, noise, keep_parity)
    kinds[apart] = places + 1
    basis = partial(PairBasis, sites.cells, len(sites.positions), first, second, kinds)
    return Distances(values, counts, basis)


def log_bins(distances: Floats, n_bins: int, keep_parity: bool) -> Ints:
    """Bins of equal width in log distance, so that they do not depend on the units."""
    logs = np.log(distances / distances.min())
    logs *= (n_bins // (1 + keep_parity) - 1) / (logs.max() or 1)
    bins = np.rint(logs, out=logs).astype(np.intp)
    return 2 * bins + (distances % 2 == 1) if keep_parity else bins


def _merge(
    distances: Floats, counts: Floats | None, noise: float, keep_parity: bool
) -> tuple[Floats, Floats, Ints]:
    """Few ascending distances, the pairs at each, and the place of each original among them."""
    ordered = np.sort(distances)
    lowest = ordered[np.append(True, np.diff(ordered) > noise)]
    if len(lowest) <= MAX_DISTANCES:
        places = np.searchsorted(lowest, distances, side="right") - 1
        return lowest, np.bincount(places, counts).astype(float), places
    bins = log_bins(distances, MAX_DISTANCES, keep_parity)
    totals = np.bincount(bins, counts).astype(float)
    used = np.flatnonzero(totals)
    sums = np.bincount(bins, distances if counts is None else distances * counts)
    means = sums[used] / totals[used]
    if keep_parity:
        means = 2 * np.rint((means - used % 2) / 2) + used % 2
    order = np.argsort(means, kind="stable")
    place_of_bin = np.zeros(len(totals), dtype=np.intp)
    place_of_bin[used[order]] = np.arange(len(used))
    return means[order], totals[used[order]], place_of_bin[bins]


def _lattice(sites: Sites, noise: float) -> tuple[Ints, float] | None:
    """Each cell's whole number of steps from the start of its series, if lags are the cheaper."""
    n_pairs = count_pairs(sites.sizes)
    if sites.positions.shape[1] > 1 or n_pairs <= _FEW_PAIRS:
        return None
    offsets = sites.positions[:, 0] - np.repeat(sites.positions[sites.starts, 0], sites.sizes)
    longest = float(offsets.max())
    gaps = np.diff(offsets)
    gaps = gaps[gaps > noise]
    if len(gaps) == 0:
        return None
    if longest < 2**53 and (offsets == np.rint(offsets)).all():
        step = float(np.gcd.reduce(gaps.astype(np.int64)))
    else:
        # One gap carries the positions' rounding, which a long series would multiply.
        step = float(gaps[gaps < 1.5 * gaps.min()].mean())
        step = longest / np.rint(longest / step)
    steps = np.rint(offsets / step)
    length = float(steps[sites.starts + sites.sizes - 1].sum()) + len(sites.sizes)
    if length > max(MAX_LATTICE, 2 * len(steps)):
        return None
    if abs(offsets - steps * step).max() > max(4 * noise, 1e-6 * step):
        return None
    if n_pairs < _PAIRS_PER_STEP * length and pairs_fit(sites.sizes):
        return None
    return steps.astype(np.intp), step


def _by_lag(
    term: RandomTerm, sites: Sites, times: Ints, step: float, keep_parity: bool
) -> Distances:
    counts = _count_lags(sites, times)
    lags = np.flatnonzero(counts[1:]) + 1
    values, totals, places = _merge(lags.astype(float) * step, counts[lags], 0.0, keep_parity)
    kinds = np.full(len(counts), len(values) + 1)  # a row of zeros for lags that no pair has
    kinds[0], kinds[lags] = 0, places + 1
    group = term.group

    def basis(table: Floats) -> Basis:
        if len(lags) < len(counts) - 1:
            table = np.vstack([table, np.zeros(table.shape[1])])
        return LagBasis(group.codes, group.n_levels, times[sites.cells], kinds, table)

    return Distances(values, totals, basis)


def _count_lags(sites: Sites, times: Ints) -> Floats:
    """Pairs of cells at each lag: the autocorrelation of the occupied times."""
    from scipy import fft

    lengths = times[sites.starts + sites.sizes - 1] + 1
    counts = np.zeros(lengths.max())
    octaves = np.ceil(np.log2(lengths))
    for octave in np.unique(octaves):
        chosen = octaves == octave
        length = int(lengths[chosen].max())
        occupied = np.zeros((chosen.sum(), length))
        series = np.repeat(np.arange(len(occupied)), sites.sizes[chosen])
        occupied[series, times[np.repeat(chosen, sites.sizes)]] = 1
        n = fft.next_fast_len(2 * length, real=True)
        power = (abs(fft.rfft(occupied, n)) ** 2).sum(axis=0)
        counts[:length] += np.rint(fft.irfft(power, n)[:length])
    return counts
