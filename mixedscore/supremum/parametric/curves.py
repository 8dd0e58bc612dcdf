"""Curves beside a cone. At fixed parameters each curve is one more ray of that cone."""

import numpy as np

from mixedscore._linalg.arrays import dot, ratio
from mixedscore._typing import Floats, Ints
from mixedscore.structures.domain import Curve
from mixedscore.supremum.cone.solve import solve_cone
from mixedscore.supremum.parametric.ascent import ascend, leaders
from mixedscore.supremum.parametric.contest import Contest
from mixedscore.supremum.parametric.track import Track
from mixedscore.supremum.quadratic import TINY, ZERO, Quadratic, take

_MAX_ROUNDS = 8
_WORTH_A_ROUND = 1e-8  # relative gain


class CurveSearch:
    """Searches problems whose coordinates are a cone's followed by the curves'."""

    def __init__(self, curves: tuple[Curve, ...], observed: Quadratic) -> None:
        self._size = sum(curve.size for curve in curves)
        observed = observed.restrict(slice(-self._size, None)).without_null_coordinates()
        self._parts = _slices([curve.size for curve in curves])
        self._tracks = [
            Track(curve, observed.restrict(part))
            for curve, part in zip(curves, self._parts, strict=True)
        ]
        self._axes = _slices([track.dimension for track in self._tracks])
        self.cells = max(track.cells for track in self._tracks)

    def solve(
        self, problem: Quadratic, orders: tuple[int, ...]
    ) -> tuple[Floats, Floats, list[Floats]]:
        """The statistic, the point that attains it, and each curve's parameters."""
        problem = problem.without_null_coordinates()
        draws, size = problem.t.shape
        cone = size - self._size
        x = np.tile(np.concatenate([track.starts[0] for track in self._tracks]), (draws, 1))
        point = np.zeros((draws, size))
        statistic, point[:, :cone] = solve_cone(problem.restrict(slice(cone)), orders)
        # Beside at most one ray, the merit of a direction is its exact gain.
        exact = len(self._tracks) == 1 and cone <= 1
        pending = np.arange(draws)
        for turn in range(1 if exact else _MAX_ROUNDS):
            before, batch = statistic[pending], problem.select(pending)
            for index in range(len(self._tracks)):
                rows, trial = self._propose(batch, point[pending], x[pending], index, exact)
                if not exact and (not turn or len(self._tracks) > 1):
                    more, places = self._survey(batch, orders, x[pending], index, not turn)
                    rows, trial = np.append(rows, more), np.concatenate([trial, places])
                if not len(rows):
                    continue
                candidates = batch.select(rows)
                if not exact and trial.shape[1]:
                    trial = self._polish(candidates, orders, trial, rows)
                found, reached, _ = self._solve_at(candidates, orders, self._theta(trial))
                best = leaders(rows, found, 1)
                best = best[found[best] > statistic[pending[rows[best]]]]
                won = pending[rows[best]]
                statistic[won], point[won], x[won] = found[best], reached[best], trial[best]
            pending = pending[statistic[pending] > before * (1 + _WORTH_A_ROUND) + ZERO]
            if not len(pending):
                break
        pairs = zip(self._tracks, self._axes, strict=True)
        return statistic, point, [track.locate(x[:, axes]) for track, axes in pairs]

    def _propose(
        self, problem: Quadratic, point: Floats, x: Floats, index: int, exact: bool
    ) -> tuple[Ints, Floats]:
        """Move one curve to each place where it adds most to the other terms' present mix."""
        cone = point.shape[1] - self._size
        part = slice(cone + self._parts[index].start, cone + self._parts[index].stop)
        others = point.copy()
        others[:, part] = 0.0
        if exact:
            others[:, :cone] = 1.0  # a ray of no use alone may still help the curve
        contest = Contest.against(problem, part, others)
        rows, places, merits = self._tracks[index].search(contest, keep_all=not exact)
        kept = leaders(rows, merits, 1 if exact else 3)
        kept = kept[merits[kept] > 0]
        trial = x[rows[kept]]
        trial[:, self._axes[index]] = places[kept]
        return rows[kept], trial

    def _survey(
        self, problem: Quadratic, orders: tuple[int, ...], x: Floats, index: int, answer: bool
    ) -> tuple[Ints, Floats]:
        """The best of a few places solved outright, for peaks that need another mix altogether.

        With `answer`, the other curves move too, each to its best start beside that place.
        """
        track, part = self._tracks[index], self._parts[index]
        places = np.repeat(x[None], len(track.survey), axis=0)
        places[:, :, self._axes[index]] = track.survey[:, None]
        values, w = np.zeros((len(x), len(track.survey))), self._theta(x)
        curved = problem.restrict(slice(-self._size, None))
        for column, direction in enumerate(track.theta(track.survey)):
            w[:, part] = direction
            u = np.zeros(w.shape)
            u[:, part] = direction
            for other, own, axes in zip(self._tracks, self._parts, self._axes, strict=True):
                if answer and other is not track:
                    best = Contest.against(curved, own, u).on_grid(other.directions).argmax(axis=1)
                    places[column, :, axes], w[:, own] = other.starts[best], other.directions[best]
            statistic, _, multiples = self._solve_at(problem, orders, w)
            values[:, column] = statistic * (multiples[:, part.start] > 0)
        peaks = values > ZERO
        if track.dimension == 1:
            peaks[:, 1:] &= values[:, 1:] >= values[:, :-1]
            peaks[:, :-1] &= values[:, :-1] >= values[:, 1:]
        rows, columns = np.nonzero(peaks)
        kept = leaders(rows, values[rows, columns], 2)
        return rows[kept], places[columns[kept], rows[kept]]

    def _theta(self, x: Floats) -> Floats:
        pairs = zip(self._tracks, self._axes, strict=True)
        return np.concatenate([track.theta(x[:, axes]) for track, axes in pairs], axis=1)

    def _solve_at(
        self, problem: Quadratic, orders: tuple[int, ...], w: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """With the curves held at w: the statistic, its point, and the multiples of w in it."""
        draws, size = problem.t.shape
        cone, count = size - self._size, len(self._tracks)
        rays, units = np.zeros((draws, count + cone, size)), np.zeros((draws, count))
        rays[:, count:, :cone] = np.eye(cone)
        for index, part in enumerate(self._parts):
            gross = dot(w[:, part] ** 2, problem.scale[:, cone:][:, part])
            units[:, index] = ratio(1.0, np.sqrt(gross), gross > TINY)
            rays[:, index, cone:][:, part] = w[:, part] * units[:, index, None]
        fixed = Quadratic(
            dot(rays, problem.t[:, None]),
            rays @ problem.information @ rays.swapaxes(1, 2),
            dot(rays**2, problem.scale[:, None]),
        )
        statistic, mix = solve_cone(fixed, (1,) * count + orders)
        sizes = [track.curve.size for track in self._tracks]
        multiples = np.repeat(mix[:, :count] * units, sizes, axis=1)
        return statistic, np.concatenate([mix[:, count:], multiples * w], axis=1), multiples

    def _polish(
        self, problem: Quadratic, orders: tuple[int, ...], x: Floats, draws: Ints
    ) -> Floats:
        """Climb in all curves' parameters at once, solving the cone at every step."""
        curved = slice(-self._size, None)

        def objective(rows: Ints, w: Floats) -> tuple[Floats, Floats, Floats]:
            batch = problem.select(rows)
            statistic, point, multiples = self._solve_at(batch, orders, w)
            root = np.sqrt(statistic)[:, None]
            factors = ratio(multiples, root, root > 0)
            return root[:, 0], factors * (batch.t - batch.times(point))[:, curved], factors

        information = problem.information[:, curved, curved]
        return ascend(objective, self._theta, lambda rows: take(information, rows), x, draws)[0]


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(sum(sizes[:i]), sum(sizes[: i + 1])) for i in range(len(sizes))]
