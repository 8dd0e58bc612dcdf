"""Analyse the observed information once, then find the supremum for batches of draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedscore._linalg.packing import slices
from mixedscore._typing import Floats, Ints
from mixedscore.errors import FitError, MixedScoreError
from mixedscore.structures.domain import Domain, Points
from mixedscore.supremum.batch import ZERO, ScoreBatch
from mixedscore.supremum.cone.coordinates import ConeCoordinates
from mixedscore.supremum.cone.reduction import FacialReduction
from mixedscore.supremum.cone.solve import solve_cone
from mixedscore.supremum.elimination import Elimination
from mixedscore.supremum.parametric.joint import JointSearch
from mixedscore.supremum.points import best_point, grid_parts, standardized
from mixedscore.supremum.span import pseudo_inverse_form, span_basis, spanning_directions

_BATCH_CELLS = 2**20  # numbers in one working array
# A direction just under the null threshold still holds a little real score, so t is projected
# only off those that are null to rounding.
_EXACTLY_NULL = 1e-12


@dataclass(frozen=True)
class Maximum:
    """sup max(X, 0)^2 for each draw, and where it is reached."""

    statistic: Floats  # draws
    theta: Floats  # draws x d, in the domain; zero where the statistic is
    # For each domain: a Curve's x (draws x k), the index into Points (draws x 1), or the
    # coefficients of Rays (draws x rays). Semidefinite needs none (draws x 0).
    locations: tuple[Floats, ...]


class Supremum:
    """sup max(w't, 0)^2 / w'Iw over the w that stack one block for each domain.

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
        self._cells = self._size**2  # numbers held for each draw
        if self._grid is None:
            self._coordinates = ConeCoordinates(self._domains, self._scale)
            self._whole = FacialReduction(self._coordinates)
            self._reduction = next(self._whole.branches(self._observed))[1]
            self._reduction.record_null_space(self._observed)
            self._cells = max(self._coordinates.basis.shape) ** 2
            if self._coordinates.curves:
                rest = self._reduction.reduce(self._observed).rest
                self._curves = JointSearch(self._coordinates.curves, rest)
                self._cells = 2 * self._cells + self._curves.cells

    @cached_property
    def identifiable(self) -> bool:
        """Whether some direction in the domain has information."""
        places = slices(domain.size for domain in self._domains)
        for domain, place in zip(self._domains, places, strict=True):
            own = self._observed.restrict(place)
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
        """The supremum for each draw, and a theta that attains it or comes within 1e-4 of it."""
        found = [self._maximize(batch) for batch in self._batches(t, information, scale)]
        return found[0] if len(found) == 1 else _join(found)

    def unconstrained(self, t: Floats, information: Floats, scale: Floats) -> Floats:
        """t' I^+ t on the span of the domains, for each draw."""
        batches = self._batches(t, information, scale)
        statistic = np.concatenate([self._on_span(batch)[0] for batch in batches])
        return np.where(statistic > ZERO, statistic, 0.0)

    def standardize(self, t: Floats, information: Floats, scale: Floats, theta: Floats) -> Floats:
        """X at each row of theta, for one draw; NaN where it is 0 / 0."""
        size = self._size
        scores = self._prepare(
            t.reshape(1, size), information.reshape(1, size, size), scale.reshape(1, size)
        )
        values = np.empty(len(theta))
        for part in grid_parts(len(theta), size):
            values[part] = standardized(scores, theta[part])[0]
        return values

    @cached_property
    def _span(self) -> Floats:
        return span_basis(self._domains, self._scale)

    def _on_span(self, scores: ScoreBatch) -> tuple[Floats, Floats]:
        # Null coordinates get their size back, or rounding in the basis would pass for signal.
        usual = np.where(self._scale > 0, self._scale, self._scale.max())
        scale = np.where(scores.scale > 0, scores.scale, usual)
        return pseudo_inverse_form(
            ScoreBatch(scores.t, scores.information, scale).transform(self._span)
        )

    def _batches(self, t: Floats, information: Floats, scale: Floats) -> Iterator[ScoreBatch]:
        length = max(1, _BATCH_CELLS // self._cells)
        for start in range(0, max(len(t), 1), length):
            batch = ScoreBatch(t, information, scale).select(slice(start, start + length))
            yield self._prepare(batch.t, batch.information, batch.scale)

    def _prepare(self, t: Floats, information: Floats, scale: Floats) -> ScoreBatch:
        if not all(np.isfinite(array).all() for array in (t, information, scale)):
            raise FitError(
                "The scores or their information are not finite. Rescale very large variables, "
                "and check that the null model fits."
            )
        if len(information) != len(scale):
            information = np.broadcast_to(information, (len(t), self._size, self._size))
            scale = np.broadcast_to(scale, t.shape)
        scores = ScoreBatch(t, information, scale).without_null_coordinates()
        if not len(self._null):
            return scores
        stray = scores.t @ self._null.T * scores.is_null(self._null, _EXACTLY_NULL)
        t = scores.t - stray @ (self._null * self._scale) * (scores.scale > 0)
        return ScoreBatch(t, scores.information, scores.scale)

    def _maximize(self, scores: ScoreBatch) -> Maximum:
        if self._grid is not None:
            statistic, index = best_point(scores, self._grid)
            theta = self._grid[index] * (statistic > ZERO)[:, None]
            return Maximum(statistic * (statistic > ZERO), theta, (index[:, None].astype(float),))
        reduced = self._reduction.reduce(scores)
        usual = self._reduction.applies_to(scores, reduced)
        if usual.all():
            return self._solve(self._reduction, scores, reduced)
        # Draws whose null space is not the observed one are analysed afresh.
        groups = [(np.flatnonzero(usual), self._reduction)] if usual.any() else []
        others = np.flatnonzero(~usual)
        for draws, reduction in self._whole.branches(scores.select(others)):
            groups.append(
                (others[draws] if len(usual) > 1 else np.arange(len(scores.t)), reduction)
            )
        found = []
        for draws, reduction in groups:
            batch = scores.select(draws)
            if reduction is not self._reduction:
                batch = batch.projected(_EXACTLY_NULL)
            found.append(self._solve(reduction, batch, reduction.reduce(batch)))
        return _join(found, np.argsort(np.concatenate([draws for draws, _ in groups])))

    def _solve(
        self, reduction: FacialReduction, scores: ScoreBatch, reduced: Elimination
    ) -> Maximum:
        on_curves: list[Floats] = []
        if self._coordinates.curves:
            statistic, point, on_curves = self._curves.solve(reduced.rest, reduction.orders)
        else:
            statistic, point = solve_cone(reduced.rest, reduction.orders)
        statistic = statistic + reduced.gain
        positive = statistic > ZERO
        y = np.where(positive[:, None], reduction.restore(scores, reduced, point, statistic), 0.0)
        return Maximum(
            statistic * positive,
            y @ self._coordinates.basis.T,
            self._coordinates.locations(y, on_curves),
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
