"""The front of the stage: analyse the observed information once, then serve batches of draws."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.errors import FitError, MixedScoreError
from mixedscore.structures.domain import Domain, Points
from mixedscore.supremum.cone.reduction import Reduction
from mixedscore.supremum.cone.solve import solve_cone
from mixedscore.supremum.coordinates import Frame
from mixedscore.supremum.maximum import Maximum
from mixedscore.supremum.parametric.curves import CurveSearch
from mixedscore.supremum.points import best_point, grid_parts, standardized
from mixedscore.supremum.quadratic import ZERO, Elimination, Quadratic
from mixedscore.supremum.span import pseudo_inverse_form, span_basis, spanning_directions

_BATCH_CELLS = 2**20  # numbers in one working array
# A direction just under the null threshold still holds a little real score, so t is projected
# only off those that are null to rounding.
_EXACTLY_NULL = 1e-12


class Supremum:
    """sup max(w't, 0)^2 / w'Iw over weights that stack one block for each domain.

    `information` (d x d) and `scale` (d) are the observed data's. The scale is the size of each
    diagonal entry of the information before any cancellation. In the methods, `t` is draws x d,
    and the information and scale have a leading axis of length draws or one.
    """

    def __init__(self, domains: Sequence[Domain], information: Floats, scale: Floats) -> None:
        self._domains = tuple(domains)
        self._size = sum(domain.size for domain in self._domains)
        grids = [domain.theta for domain in self._domains if isinstance(domain, Points)]
        if grids and len(self._domains) > 1:
            raise MixedScoreError(
                "A grid must cover all terms at once; give it as the only domain."
            )
        self._grid = grids[0] if grids else None
        self._scale = np.asarray(scale, dtype=float)
        self._null = np.empty((0, self._size))
        self._observed = self._prepare(np.zeros((1, self._size)), information[None], scale[None])
        if self._size > 1:
            shares, directions = self._observed.spectrum()
            null = directions[shares <= _EXACTLY_NULL] * (self._observed.scale > 0)
            self._null = null[null**2 @ self._scale > 1e-6]
        self._cells = self._size**2
        if self._grid is None:
            self._frame = Frame(self._domains, self._scale)
            self._whole = Reduction(self._frame)
            self._reduction = next(self._whole.branches(self._observed))[1]
            self._reduction.learn(self._observed)
            self._cells = max(self._frame.basis.shape) ** 2
            if self._frame.curves:
                rest = self._reduction.reduce(self._observed).rest
                self._curves = CurveSearch(self._frame.curves, rest)
                self._cells = 2 * self._cells + self._curves.cells

    @cached_property
    def identifiable(self) -> bool:
        """Whether some direction in the domain has information."""
        start = 0
        for domain in self._domains:
            own = self._observed.restrict(slice(start, start + domain.size))
            start += domain.size
            directions = spanning_directions(domain)
            for part in grid_parts(len(directions), max(domain.size, 1)):
                if not own.is_null(directions[part]).all():
                    return True
        return False

    @cached_property
    def rank(self) -> int:
        """The rank of the observed information on the span of the domains."""
        return int(self._on_span(self._observed)[1][0])

    def maximize(self, t: Floats, information: Floats, scale: Floats) -> Maximum:
        """The supremum for each draw, and weights that attain it or come within 1e-4 of it."""
        found = [self._maximize(batch) for batch in self._batches(t, information, scale)]
        return found[0] if len(found) == 1 else _join(found)

    def unconstrained(self, t: Floats, information: Floats, scale: Floats) -> Floats:
        """t' I^+ t on the span of the domains, for each draw."""
        batches = self._batches(t, information, scale)
        statistic = np.concatenate([self._on_span(batch)[0] for batch in batches])
        return np.where(statistic > ZERO, statistic, 0.0)

    def standardize(self, t: Floats, information: Floats, scale: Floats, theta: Floats) -> Floats:
        """X at each row of weights, for one draw; NaN where it is 0 / 0."""
        size = self._size
        problem = self._prepare(
            t.reshape(1, size), information.reshape(1, size, size), scale.reshape(1, size)
        )
        values = np.empty(len(theta))
        for part in grid_parts(len(theta), size):
            values[part] = standardized(problem, theta[part])[0]
        return values

    @cached_property
    def _span(self) -> Floats:
        return span_basis(self._domains, self._scale)

    def _on_span(self, problem: Quadratic) -> tuple[Floats, Floats]:
        # Null coordinates get their size back, or rounding in the basis would pass for signal.
        usual = np.where(self._scale > 0, self._scale, self._scale.max())
        scale = np.where(problem.scale > 0, problem.scale, usual)
        return pseudo_inverse_form(
            Quadratic(problem.t, problem.information, scale).transform(self._span)
        )

    def _batches(self, t: Floats, information: Floats, scale: Floats) -> Iterator[Quadratic]:
        length = max(1, _BATCH_CELLS // self._cells)
        for start in range(0, max(len(t), 1), length):
            batch = Quadratic(t, information, scale).select(slice(start, start + length))
            yield self._prepare(batch.t, batch.information, batch.scale)

    def _prepare(self, t: Floats, information: Floats, scale: Floats) -> Quadratic:
        if not (
            np.isfinite(t).all() and np.isfinite(information).all() and np.isfinite(scale).all()
        ):
            raise FitError(
                "The scores or their information are not finite. Rescale very large variables, "
                "and check that the null model fits."
            )
        if len(information) != len(scale):
            information = np.broadcast_to(information, (len(t), self._size, self._size))
            scale = np.broadcast_to(scale, t.shape)
        problem = Quadratic(t, information, scale).without_null_coordinates()
        if not len(self._null):
            return problem
        stray = problem.t @ self._null.T * problem.is_null(self._null, _EXACTLY_NULL)
        t = problem.t - stray @ (self._null * self._scale) * (problem.scale > 0)
        return Quadratic(t, problem.information, problem.scale)

    def _maximize(self, problem: Quadratic) -> Maximum:
        if self._grid is not None:
            statistic, index = best_point(problem, self._grid)
            theta = self._grid[index] * (statistic > ZERO)[:, None]
            return Maximum(statistic * (statistic > ZERO), theta, (index[:, None].astype(float),))
        reduced = self._reduction.reduce(problem)
        suited = self._reduction.suits(problem, reduced)
        if suited.all():
            return self._solve(self._reduction, problem, reduced)
        # Draws whose null space is not the observed one are analysed afresh.
        groups = [(np.flatnonzero(suited), self._reduction)] if suited.any() else []
        others = np.flatnonzero(~suited)
        for draws, reduction in self._whole.branches(problem.select(others)):
            groups.append(
                (others[draws] if len(suited) > 1 else np.arange(len(problem.t)), reduction)
            )
        found = []
        for draws, reduction in groups:
            batch = problem.select(draws)
            if reduction is not self._reduction:
                batch = batch.projected(_EXACTLY_NULL)
            found.append(self._solve(reduction, batch, reduction.reduce(batch)))
        return _join(found, np.argsort(np.concatenate([draws for draws, _ in groups])))

    def _solve(self, reduction: Reduction, problem: Quadratic, reduced: Elimination) -> Maximum:
        on_curves: list[Floats] = []
        if self._frame.curves:
            statistic, point, on_curves = self._curves.solve(reduced.rest, reduction.orders)
        else:
            statistic, point = solve_cone(reduced.rest, reduction.orders)
        statistic = statistic + reduced.gain
        positive = statistic > ZERO
        y = np.where(positive[:, None], reduction.restore(problem, reduced, point, statistic), 0.0)
        return Maximum(
            statistic * positive, y @ self._frame.basis.T, self._frame.locations(y, on_curves)
        )


def _join(found: list[Maximum], order: Ints | slice = slice(None)) -> Maximum:
    return Maximum(
        np.concatenate([part.statistic for part in found])[order],
        np.concatenate([part.theta for part in found])[order],
        tuple(
            np.concatenate(pieces)[order]
            for pieces in zip(*(part.locations for part in found), strict=True)
        ),
    )
