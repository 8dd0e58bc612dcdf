"""Maxima along a curve with one parameter: the peaks of a grid, each narrowed in a bracket.

A bracket is three points x, of which the middle one has the highest value f.
"""

from collections.abc import Callable

import numpy as np

from mixedscore._linalg import ratio
from mixedscore._typing import Floats, Ints

UNDEFINED = -1e30  # stands for 0 / 0, and loses every comparison
_PEAKS = 4
_NARROW = 3e-7  # of the parameter's range
_TOLERANCE = 1e-9
_MAX_STEPS = 50


def find_peaks(grid: Floats, on_grid: Floats, keep_all: bool) -> tuple[Ints, Floats, Floats]:
    """Each promising peak's draw, and the three points (3 x peaks) and values around it."""
    padded = np.full((len(on_grid), len(grid) + 2), 2 * UNDEFINED)
    padded[:, 1:-1] = on_grid
    draws, index = np.nonzero((on_grid > padded[:, :-2]) & (on_grid >= padded[:, 2:]))
    around = np.clip(index + np.arange(-1, 2)[:, None], 0, len(grid) - 1)
    x, f = grid[around], on_grid[draws, around]
    bound = f[1] + 3 * _possible_gain(x, f)
    kept = np.flatnonzero((bound >= on_grid.max(axis=1)[draws]) | (keep_all & (bound > 0)))
    kept = kept[np.lexsort((-f[1, kept], draws[kept]))]
    kept = kept[np.arange(len(kept)) - np.searchsorted(draws[kept], draws[kept]) < _PEAKS]
    return draws[kept], x[:, kept], f[:, kept]


def narrow(
    evaluate: Callable[[Ints, Floats], Floats], x: Floats, f: Floats
) -> tuple[Floats, Floats]:
    """Shrink the brackets x, with values f, until no gain is left; return the best of each."""
    x, f = x.copy(), f.copy()
    pending, before = np.arange(x.shape[1]), np.full(x.shape[1], np.inf)
    for _ in range(_MAX_STEPS):
        points, values = x[:, pending], f[:, pending]
        gain = _possible_gain(points, values)
        going = (gain > _TOLERANCE * np.abs(values[1])) & (values[1] + 10 * gain > 0)
        if not going.any():
            break
        pending, points, values = pending[going], points[:, going], values[:, going]
        low, best, high = points
        rise, fall = _slopes(points, values)
        # Straddle the parabola's vertex; where that last failed to halve the bracket, bisect.
        vertex = (low + best + (high - low) * ratio(rise, rise + fall, rise + fall > 0)) / 2
        spread = np.minimum(np.minimum(vertex - low, high - vertex) / 2, (high - low) / 40)
        smooth = (high - low < before[pending] / 2) & (values.min(axis=0) > UNDEFINED)
        probes = np.where(smooth, [vertex - spread, vertex + spread], (points[:2] + points[1:]) / 2)
        before[pending] = high - low
        found = np.array([evaluate(pending, probe) for probe in probes])
        points, values = np.concatenate([points, probes]), np.concatenate([values, found])
        columns = np.arange(len(pending))
        top = np.array([1, 3, 4])[values[[1, 3, 4]].argmax(axis=0)]
        centre = points[top, columns]
        left = np.where(points < centre, points, -np.inf).argmax(axis=0)
        right = np.where(points > centre, points, np.inf).argmin(axis=0)
        chosen = np.array([left, top, np.where(centre < high, right, 2)])
        x[:, pending], f[:, pending] = points[chosen, columns], values[chosen, columns]
    return x[1], f[1]


def _slopes(x: Floats, f: Floats) -> Floats:
    gaps = x[1:] - x[:2]
    return ratio(f[1] - f[::2], gaps, gaps > 0)


def _possible_gain(x: Floats, f: Floats) -> Floats:
    """How far a concave function could rise above the middle of three points."""
    rise, fall = _slopes(x, f)
    gain = np.maximum(rise * (x[2] - x[1]), fall * (x[1] - x[0]))
    return np.asarray(gain * (x[2] - x[0] > _NARROW))
