"""Counts and proportions, whose fit may put some means at the end of their range."""

from abc import abstractmethod

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.errors import FitError, MixedScoreError, Note
from mixedscore.models.base import quiet
from mixedscore.models.glm import GeneralizedLinear, at_limit
from mixedscore.models.model import LIMIT, NullFit, Status
from mixedscore.models.newton import Point, climb_quickly, maximize, solve_uphill

NEGLIGIBLE = 1e-8  # information below which a row is a candidate for separation
_BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7)


class Discrete(GeneralizedLinear):
    """Adds separation, and fits on the boundary of a link's range."""

    @abstractmethod
    def ends(self, y: Floats) -> Floats:
        """Give -1 where `y` is the least it can be, 1 where it is the most, and else 0."""

    @abstractmethod
    def information(self, eta: Floats) -> Floats:
        """Give E[U^2], or something of its size."""

    @abstractmethod
    def constant(self, y: Floats) -> Floats:
        """Give the part of the log density that does not depend on eta."""

    def warm_start(self, y: Floats, start: NullFit) -> Point | None:
        if start.status[0] == Status.PARTLY_SEPARATED:
            rows = at_limit(start.eta[:, 0])
            ends = self.ends(y)[rows]
            if (ends == np.sign(start.eta[rows])).all():
                return Point(start.coefficients, start.eta, frozen=True)
        return super().warm_start(y, start)

    def solve(self, y: Floats, start: Point) -> tuple[Point, Ints]:
        if not (side := self.link_function.side):
            return super().solve(y, start)
        point, converged = climb_quickly(self, y, start)
        converged &= ((side * point.eta > 1e-6) | at_limit(point.eta)).all(axis=0)
        status = np.zeros(y.shape[1], dtype=np.intp)
        if len(rest := np.flatnonzero(~converged)):
            reached, status[rest] = self._solve_near_boundary(y.take(rest, 1), start.pick(rest))
            point.put(rest, reached)
        return point, status

    def _solve_near_boundary(self, y: Floats, point: Point) -> tuple[Point, Ints]:
        """Follow a barrier to the constrained maximum.

        Moving the extreme responses a little inward is a logarithmic barrier. A row is on the
        boundary if its distance from it shrinks with the barrier.
        """
        side = self.link_function.side
        pressing = self.ends(y) == -side
        for barrier in _BARRIERS:
            before = np.abs(point.eta)
            point, converged = maximize(self, y + side * barrier * pressing, point)
        touching = pressing & (np.abs(point.eta) < 0.2 * before)
        point.eta[touching] = -side * LIMIT
        point.frozen |= bool(touching.any())
        # The test needs the other rows' score to vanish, which it does not if they pull outward.
        held = touching.any(axis=0) & (self.direction(y, point, solve_uphill)[1] > 1e-4)
        status = np.where(held, Status.SEPARATED, Status.FAILED)
        if len(free := np.flatnonzero(~held)):
            reached, converged = maximize(self, y.take(free, 1), point.pick(free))
            converged &= ((side * reached.eta > 0) | at_limit(reached.eta)).all(axis=0)
            self._rest_on_boundary(reached)
            point.put(free, reached)
            status[free[converged]] = Status.CONVERGED
        return point, status

    def _rest_on_boundary(self, point: Point) -> None:
        """Set the coefficients that only frozen rows determine, which the climb leaves adrift."""
        eta = np.where(self.link_function.side * point.eta < 0, 0.0, point.eta)
        weights = (~at_limit(eta)).astype(float)  # rows separated at infinity have no target
        if self.offset is not None:
            eta -= self.offset
        coefficients = point.parameters[: self.columns.width]
        misfit = self.fixed.T @ (weights * (eta - self.columns.times(coefficients)))
        coefficients += solve_uphill(self.columns.gram(weights), misfit)

    def freeze(self, y: Floats, point: Point) -> Bools:
        """Freeze rows that are as good as certain, if the others leave them free to go on."""
        gone = at_limit(point.eta)
        information = np.where(gone, 0.0, self.information(point.eta))
        # Beside a large total, the solver cannot follow a row all the way to NEGLIGIBLE.
        negligible = np.clip(1e-12 * information.sum(axis=0), NEGLIGIBLE, 1e-5)
        faint = (information < negligible) & ~gone
        changed = np.zeros(y.shape[1], dtype=bool)
        if not faint.any():
            return changed
        faint &= self.ends(y) == np.sign(point.eta)
        if len(draws := np.flatnonzero(faint.any(axis=0))):
            faint = faint[:, draws]
            kept = ~(faint | gone[:, draws] | self.empty_rows())
            separated = faint & (self.columns.beyond(kept) | ~kept.any(axis=0))
            eta = point.eta[:, draws]
            point.eta[:, draws] = np.where(separated, np.sign(eta) * LIMIT, eta)
            changed[draws] = separated.any(axis=0)
            point.frozen |= bool(changed.any())
        return changed

    def empty_rows(self) -> Bools:
        """Mark rows that can hold no information, as a column."""
        return np.zeros((1, 1), dtype=bool)

    def finish(self, y: Floats, point: Point, status: Ints) -> NullFit:
        if point.frozen:
            gone = at_limit(point.eta)
            status[(status == Status.CONVERGED) & gone.any(axis=0)] = Status.PARTLY_SEPARATED
            status[(gone | self.empty_rows()).all(axis=0)] = Status.SEPARATED
        width = self.columns.width
        extras = np.where(status < Status.SEPARATED, point.parameters[width:], 0.0)
        return NullFit(point.parameters[:width], extras, point.eta, status)

    def fit_once(self) -> NullFit:
        fit = super().fit_once()
        if fit.status[0] == Status.CONVERGED:
            # One long step can carry separated rows so far that the fit looks converged.
            y = self.y[:, None]
            point = Point(np.vstack([fit.coefficients, fit.extras]), fit.eta)
            if self._may_hide_separation(fit.eta) and self.freeze(y, point)[0]:
                return self.finish(y, *self.solve(y, point))
        return fit

    def _may_hide_separation(self, eta: Floats) -> bool:
        extremes = np.array([[eta.min(), eta.max()]])
        return bool(self.link_function.side or self.information(extremes).min() < 1e-5)

    @quiet
    def fit_observed(self) -> tuple[NullFit, tuple[Note, ...]]:
        fit, notes = super().fit_observed()
        for rows in self.columns.blocks():
            part = self.take(rows)
            weights = None if self.weights is None else self.weights[rows]
            u = part.slopes(part.y[:, None], fit.eta[rows], weights)[0]
            misfit = u * u > 1e-14 * part.information(fit.eta[rows])
            if (misfit & ~at_limit(fit.eta[rows])).any():
                return fit, notes
        raise self.perfect_fit()

    def nothing_to_test(self, fit: NullFit) -> MixedScoreError:
        gone = at_limit(fit.eta)
        if (gone | self.empty_rows()).all():
            return super().nothing_to_test(fit)
        side = self.link_function.side
        row = self.design.rows[np.argmax(fit.eta[:, 0] * -side)]
        return FitError(
            f"With the {self.link} link, the fit of {self.design.fixed_formula!r} is held at the "
            f"boundary: the mean of row {row} is {int(side < 0)}, and the data pull it beyond. The "
            f"score test does not hold there. Use the {self.links[0].name} link, which has no "
            "boundary."
        )

    def separated_rows(self, fit: NullFit) -> Bools:
        return at_limit(fit.eta[:, 0])

    def means(self, eta: Floats) -> Floats:
        """Apply the inverse link, to rows at their limit too."""
        mean = self.link_function.mean(eta)
        gone = at_limit(eta)
        return np.where(gone, eta > 0, mean) if gone.any() else mean

    def varying_density(self, y: Floats, eta: Floats, extras: Floats) -> Floats:
        return self.kernel(y, eta, self.weights)

    @quiet
    def log_density(self, y: Floats, eta: Floats, extras: Floats) -> Floats:
        density = self.varying_density(y, eta, extras) + self.constant(y)
        if (gone := at_limit(eta)).any():
            certain = (self.ends(y) == np.sign(eta)) | self.empty_rows()
            density = np.where(gone, np.where(certain, 0.0, -np.inf), density)
        return np.where(np.isnan(density), -np.inf, density)
