"""Counts and proportions, whose fit may put some means at the end of their range."""

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.errors import FitError, MixedScoreError, Note
from mixedscore.families.base import at_limit, quiet
from mixedscore.models.glm import GeneralizedLinearModel
from mixedscore.models.model import LIMIT, NullFit, Status
from mixedscore.models.newton import Iterate, maximize, solve_definite, take_full_steps

NEGLIGIBLE = 1e-8  # information below which a row is a candidate for separation
_BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7)


class DiscreteModel(GeneralizedLinearModel):
    """Adds separation, and fits on the boundary of a link's range."""

    def warm_start(self, y: Floats, start: NullFit) -> Iterate | None:
        if start.status[0] == Status.PARTLY_SEPARATED:
            rows = at_limit(start.eta[:, 0])
            extremes = self.distribution.extremes(y, self.weights)[rows]
            if (extremes == np.sign(start.eta[rows])).all():
                return Iterate(start.coefficients, start.eta, has_separated=True)
        return super().warm_start(y, start)

    def solve(self, y: Floats, start: Iterate) -> tuple[Iterate, Ints]:
        if not (side := self.distribution.link.side):
            return super().solve(y, start)
        point, converged = take_full_steps(self, y, start)
        converged &= ((side * point.eta > 1e-6) | at_limit(point.eta)).all(axis=0)
        status = np.zeros(y.shape[1], dtype=np.intp)
        if len(rest := np.flatnonzero(~converged)):
            reached, status[rest] = self._solve_near_boundary(y.take(rest, 1), start.pick(rest))
            point.put(rest, reached)
        return point, status

    def _solve_near_boundary(self, y: Floats, point: Iterate) -> tuple[Iterate, Ints]:
        """Follow a barrier to the constrained maximum.

        Moving the extreme responses a little inward is a logarithmic barrier. A row is on the
        boundary if its distance from it shrinks with the barrier.
        """
        side = self.distribution.link.side
        extreme = self.distribution.extremes(y, self.weights) == -side
        for barrier in _BARRIERS:
            before = np.abs(point.eta)
            point, converged = maximize(self, y + side * barrier * extreme, point)
        touching = extreme & (np.abs(point.eta) < 0.2 * before)
        point.eta[touching] = -side * LIMIT
        point.has_separated |= bool(touching.any())
        # The test needs the other rows' score to vanish, which it does not if they pull outward.
        held = touching.any(axis=0) & (self.newton_step(y, point, solve_definite)[1] > 1e-4)
        status = np.where(held, Status.SEPARATED, Status.FAILED)
        if len(free := np.flatnonzero(~held)):
            reached, converged = maximize(self, y.take(free, 1), point.pick(free))
            converged &= ((side * reached.eta > 0) | at_limit(reached.eta)).all(axis=0)
            self._rest_on_boundary(reached)
            point.put(free, reached)
            status[free[converged]] = Status.CONVERGED
        return point, status

    def _rest_on_boundary(self, point: Iterate) -> None:
        """Set the coefficients that only rows on the boundary determine, which no step moves."""
        eta = np.where(self.distribution.link.side * point.eta < 0, 0.0, point.eta)
        weights = (~at_limit(eta)).astype(float)  # rows separated at infinity have no target
        if self.offset is not None:
            eta -= self.offset
        coefficients = point.parameters[: self.columns.width]
        misfit = self.fixed.T @ (weights * (eta - self.columns.times(coefficients)))
        coefficients += solve_definite(self.columns.gram(weights), misfit)

    def mark_separated(self, y: Floats, point: Iterate) -> Bools:
        """Put nearly certain rows at their limit, if the others leave them free to reach it."""
        separated = at_limit(point.eta)
        information = np.where(separated, 0.0, self.distribution.information(point.eta))
        # Beside a large total, the solver cannot follow a row all the way to NEGLIGIBLE.
        negligible = np.clip(1e-12 * information.sum(axis=0), NEGLIGIBLE, 1e-5)
        vanishing = (information < negligible) & ~separated
        changed = np.zeros(y.shape[1], dtype=bool)
        if not vanishing.any():
            return changed
        vanishing &= self.distribution.extremes(y, self.weights) == np.sign(point.eta)
        if len(draws := np.flatnonzero(vanishing.any(axis=0))):
            vanishing = vanishing[:, draws]
            kept = ~(vanishing | separated[:, draws] | self.empty_rows())
            free = vanishing & (self.columns.beyond(kept) | ~kept.any(axis=0))
            eta = point.eta[:, draws]
            point.eta[:, draws] = np.where(free, np.sign(eta) * LIMIT, eta)
            changed[draws] = free.any(axis=0)
            point.has_separated |= bool(changed.any())
        return changed

    def empty_rows(self) -> Bools:
        """Mark rows that can hold no information, as a column."""
        return np.zeros((1, 1), dtype=bool) if self.weights is None else self.weights == 0

    def finish(self, y: Floats, point: Iterate, status: Ints) -> NullFit:
        if point.has_separated:
            separated = at_limit(point.eta)
            status[(status == Status.CONVERGED) & separated.any(axis=0)] = Status.PARTLY_SEPARATED
            status[(separated | self.empty_rows()).all(axis=0)] = Status.SEPARATED
        width = self.columns.width
        extras = np.where(status < Status.SEPARATED, point.parameters[width:], 0.0)
        return NullFit(point.parameters[:width], extras, point.eta, status)

    def fit_once(self) -> NullFit:
        fit = super().fit_once()
        if fit.status[0] != Status.CONVERGED:
            return fit
        # One long step can carry separated rows so far that the fit looks converged.
        family, y = self.distribution, self.y[:, None]
        least = family.information(np.array([[fit.eta.min(), fit.eta.max()]])).min()
        point = Iterate(np.vstack([fit.coefficients, fit.extras]), fit.eta)
        if (family.link.side or least < 1e-5) and self.mark_separated(y, point)[0]:
            return self.finish(y, *self.solve(y, point))
        return fit

    @quiet
    def fit_observed(self) -> tuple[NullFit, tuple[Note, ...]]:
        fit, notes = super().fit_observed()
        family, y = self.distribution, self.y[:, None]
        for rows in self.columns.blocks():
            eta = fit.eta[rows]
            u = family.derivatives(y[rows], eta, self.weights_of(rows), family.reference_extras).u
            misfit = u * u > 1e-14 * family.information(eta)
            if (misfit & ~at_limit(eta)).any():
                return fit, notes
        raise self.perfect_fit()

    def nothing_to_test(self, fit: NullFit) -> MixedScoreError:
        separated = at_limit(fit.eta)
        if (separated | self.empty_rows()).all():
            return super().nothing_to_test(fit)
        side = self.distribution.link.side
        usual = self.distribution.links[0].name
        row = self.design.rows[np.argmax(fit.eta[:, 0] * -side)]
        return FitError(
            f"With the {self.link} link, the fit of {self.design.fixed_formula!r} is held at the "
            f"boundary: the mean of row {row} is {int(side < 0)}, and the data pull it beyond. The "
            f"score test does not hold there. Use the {usual} link, which has no boundary."
        )

    def log_density(self, y: Floats, eta: Floats, extras: Floats) -> Floats:
        density = super().log_density(y, eta, extras)
        if (separated := at_limit(eta)).any():
            certain = self.distribution.extremes(y, self.weights) == np.sign(eta)
            certain = certain | self.empty_rows()
            density = np.where(separated, np.where(certain, 0.0, -np.inf), density)
        return density
