"""One curve searched beside a fixed mix of the other terms."""

import numpy as np

from mixedscore._linalg.arrays import dot, ratio
from mixedscore._typing import Floats, Ints
from mixedscore.structures.domain import Curve
from mixedscore.supremum.parametric.ascent import ascend
from mixedscore.supremum.parametric.contest import Contest
from mixedscore.supremum.parametric.line import find_peaks, narrow
from mixedscore.supremum.quadratic import Quadratic, take

_LINE = np.linspace(0.0, 1.0, 33)
_FLANKS = np.array([1e-10, 1e-7, 1e-5, 1e-3, 1e-2])  # distances from an end or a null point
_SURVEY = 17  # places at which the cone is solved outright


class Track:
    """A curve over the unit box, with the starts that every draw is scored on."""

    def __init__(self, curve: Curve, observed: Quadratic) -> None:
        self.curve = curve
        self._low, self._high = curve.bounds.T
        width = self._high - self._low
        starts = np.clip(ratio(curve.starts - self._low, width, width > 0), 0.0, 1.0)
        self.dimension = len(width)
        self.starts = self._line(starts[:, 0], observed) if self.dimension == 1 else starts
        self.directions = self.theta(self.starts)
        if self.dimension == 1:  # an even number of places misses the middle, which is often null
            self.survey = np.linspace(0.0, 1.0, _SURVEY - 1)[:, None]
        else:
            self.survey = starts[np.unique(np.linspace(0, len(starts) - 1, _SURVEY).astype(int))]
        self.climbs = min(
            len(self.starts), 4 if self.dimension <= 2 else min(4 * self.dimension, 24)
        )
        # numbers held for each draw while searching
        self.cells = len(self.starts) + self.climbs * curve.size * self.dimension

    def locate(self, x: Floats) -> Floats:
        """The curve's own parameters."""
        return np.clip(self._low + x * (self._high - self._low), self._low, self._high)

    def theta(self, x: Floats) -> Floats:
        return self.curve.theta(self.locate(x))

    def _line(self, starts: Floats, observed: Quadratic) -> Floats:
        """A sorted grid that closes in on the ends, and on null points, where X may jump."""
        grid = np.unique(np.round(np.concatenate([starts, _LINE]), 12))
        null = observed.is_null(self.theta(grid[:, None]))[0]
        isolated = grid[1:-1][null[1:-1] & ~null[:-2] & ~null[2:]]
        flanks = np.append(isolated, [0.0, 1.0])[:, None] + np.append(_FLANKS, -_FLANKS)
        grid = np.round(np.clip(np.append(grid, flanks), 0.0, 1.0), 12)
        return np.unique(grid)[:, None]

    def search(self, contest: Contest, keep_all: bool) -> tuple[Ints, Floats, Floats]:
        """Local maxima of the merit, at least one a draw: their draws, places and merits."""
        merits = contest.on_grid(self.directions)
        if self.dimension == 1:
            draws, x, heights = find_peaks(self.starts[:, 0], merits, keep_all)

            def merit(rows: Ints, x: Floats) -> Floats:
                return contest.select(draws[rows]).at(self.theta(x[:, None]))[0]

            x, heights = narrow(merit, x, heights)
            return draws, x[:, None], heights
        chosen = self._spread_starts(merits)
        draws = np.repeat(np.arange(len(merits)), chosen.shape[1])
        if not self.dimension:
            return draws, self.starts[chosen.ravel()], merits[draws, chosen.ravel()]
        x, heights = ascend(
            lambda rows, w: contest.select(draws[rows]).at(w),
            self.theta,
            lambda rows: take(contest.own.information, draws[rows]),
            self._nudged(self.starts[chosen.ravel()]),
            draws,
        )
        return draws, x, heights

    def _spread_starts(self, merits: Floats) -> Ints:
        """The best starts, passing over the near neighbours of those already taken."""
        merits, chosen = merits.copy(), []
        lengths = dot(self.starts, self.starts)
        near = min(3**self.dimension, len(self.starts) // (2 * self.climbs))
        for _ in range(self.climbs):
            chosen.append(merits.argmax(axis=1))
            taken, which = np.unique(chosen[-1], return_inverse=True)
            distances = np.round(
                lengths - 2 * np.einsum("na,ma->nm", self.starts[taken], self.starts), 9
            )
            nearest = np.argsort(distances, axis=1, kind="stable")[:, : max(near, 1)]
            np.put_along_axis(merits, nearest[which], -np.inf, axis=1)
        return np.column_stack(chosen)

    def _nudged(self, x: Floats) -> Floats:
        """Symmetric starts, such as a zero loading, are saddles that no gradient leaves."""
        target = np.sqrt(np.arange(2, self.dimension + 2) * np.pi) % 1
        return np.asarray(x + 1e-2 * (target - x))
