"""Newton's method for many responses at once: full steps, then a line search for the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.models.columns import Columns

Solver = Callable[[Floats, Floats], Floats]

# The decrement is the squared length of a step in standard errors. The step is still taken, and
# convergence is quadratic, so what remains is about the square of this.
_TOLERANCE = 1e-9
_ROUNDING = 1e-20
_EIGENVALUE_FLOOR = 1e-14
_FULL_STEPS = 12
_SEARCHED_STEPS = 200
_HALVINGS = 60
_EXTRAPOLATION = 6.0  # steps taken at once toward a limit at infinity


@dataclass
class Iterate:
    """Parameters and linear predictors, a column per draw or one column for all."""

    parameters: Floats
    eta: Floats
    has_separated: bool = False  # whether some rows may be at LIMIT

    def pick(self, draws: Ints) -> "Iterate":
        """Copy some draws."""
        if self.eta.shape[1] == 1:
            draws = np.zeros_like(draws)
        return Iterate(self.parameters.take(draws, 1), self.eta.take(draws, 1), self.has_separated)

    def put(self, draws: Ints, other: "Iterate") -> None:
        self.parameters[:, draws] = other.parameters
        self.eta[:, draws] = other.eta
        self.has_separated |= other.has_separated


class Objective(ABC):
    """A likelihood whose first parameters are the coefficients of `columns`."""

    columns: Columns

    @abstractmethod
    def newton_step(self, y: Floats, point: Iterate, solve: Solver) -> tuple[Floats, Floats]:
        """Give the Newton step and its decrement; NaN outside the parameter space."""

    @abstractmethod
    def log_likelihood(self, y: Floats, point: Iterate) -> Floats:
        """Give each row's log likelihood, up to terms that no step changes."""

    def move(self, point: Iterate, step: Floats) -> Iterate:
        eta = self.columns.times(step[: self.columns.width])
        eta += point.eta
        return Iterate(point.parameters + step, eta, point.has_separated)

    def mark_separated(self, y: Floats, point: Iterate) -> Bools:
        """Put separated rows at their limit, in place; say which draws changed."""
        return np.zeros(y.shape[1], dtype=bool)


def solve_plainly(hessian: Floats, gradient: Floats) -> Floats:
    """Solve draws x k x k against k x draws. A faint ridge covers rows at their limit."""
    size = len(gradient)
    if size == 0:
        return gradient
    ridge = np.einsum("dii->d", hessian) * (_EIGENVALUE_FLOOR / size)
    hessian = hessian + ridge[:, None, None] * np.eye(size)
    try:
        if len(hessian) == 1:
            return np.linalg.solve(hessian[0], gradient)
        return np.linalg.solve(hessian, gradient.T[:, :, None])[:, :, 0].T
    except np.linalg.LinAlgError:
        return solve_definite(hessian, gradient)


def solve_definite(hessian: Floats, gradient: Floats) -> Floats:
    """Solve with the sizes of the eigenvalues, so that the step raises any likelihood."""
    if len(gradient) == 0:
        return gradient
    finite = np.isfinite(hessian.sum(axis=(1, 2)))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], hessian, 0.0))
    values = np.abs(values)
    values = np.maximum(values, _EIGENVALUE_FLOOR * values.max(axis=1, keepdims=True) + 1e-300)
    along = (gradient.T[:, None, :] @ vectors)[:, 0] / values
    return np.where(finite, (vectors @ along[:, :, None])[:, :, 0].T, np.nan)


def maximize(model: Objective, y: Floats, start: Iterate) -> tuple[Iterate, Bools]:
    """Maximize from `start` for each column of `y`; say which draws converged."""
    point, converged = take_full_steps(model, y, start)
    rest = np.flatnonzero(~converged)
    if len(rest):
        y = y.take(rest, 1)
        resume, reached = start.pick(rest), point.pick(rest)
        gain = (model.log_likelihood(y, reached) - model.log_likelihood(y, resume)).sum(axis=0)
        better = np.flatnonzero(gain > 0)
        resume.put(better, reached.pick(better))
        converged[rest] = take_searched_steps(model, y, resume)
        point.put(rest, resume)
    return point, converged


def take_full_steps(model: Objective, y: Floats, start: Iterate) -> tuple[Iterate, Bools]:
    """Take full steps with no line search, giving up on draws that do not close in."""
    n_draws = y.shape[1]
    converged = np.zeros(n_draws, dtype=bool)
    active, previous = np.arange(n_draws), np.full(n_draws, np.inf)
    point = result = start
    for iteration in range(_FULL_STEPS):
        step, decrement = model.newton_step(y, point, solve_plainly)
        point = model.move(point, step)
        done = _has_converged(decrement, previous if iteration else np.zeros(1))
        closing = (decrement > 0) & (decrement < previous * (1.0 if iteration < 5 else 0.2))
        going = closing & ~done & (iteration < _FULL_STEPS - 1)
        converged[active] = done
        previous = decrement
        # Copying the unfinished draws out costs about a third of a step.
        if (going | done).all() and going.mean() > 0.7:
            continue
        if len(active) == n_draws:
            result = point
        else:
            result.put(active, point)
        keep = np.flatnonzero(going)
        if not len(keep):
            break
        active, previous, y, point = active[keep], previous[keep], y.take(keep, 1), point.pick(keep)
    return result, converged


def take_searched_steps(model: Objective, y: Floats, result: Iterate) -> Bools:
    """Maximize in place with a line search, marking rows as they separate."""
    n_draws = y.shape[1]
    converged = np.zeros(n_draws, dtype=bool)
    active, previous = np.arange(n_draws), np.zeros(n_draws)
    stalls = np.zeros(n_draws, dtype=int)
    point = result.pick(active)
    values = model.log_likelihood(y, point)
    for _ in range(_SEARCHED_STEPS):
        step, decrement = model.newton_step(y, point, solve_definite)
        # Toward a limit at infinity the decrement falls by a steady factor of about e.
        ratio = decrement / previous
        diverging = (ratio > 0.25) & (ratio < 0.75) & (decrement < 0.05) & (decrement > 1e-13)
        step = step * np.where(diverging, _EXTRAPOLATION, 1.0)
        point, values, moved = _search_line(model, y, point, values, step)
        stalls = np.where(decrement < _TOLERANCE, stalls + 1, 0)
        done = _has_converged(decrement, previous) | (stalls > 10)
        done |= ~moved & (decrement < _TOLERANCE)
        previous = np.where(diverging, 0.0, decrement)
        if (near := np.flatnonzero(decrement < 1e-2)).size:
            part = point.pick(near)
            changed = near[model.mark_separated(y.take(near, 1), part)]
            if len(changed):
                point.put(near, part)
                values = model.log_likelihood(y, point)
                done[changed], moved[changed], previous[changed] = False, True, 0.0
        converged[active] = done
        keep = np.flatnonzero(moved & ~done)
        if len(keep) < len(active):
            result.put(active, point)
            if not len(keep):
                return converged
            active, previous, stalls = active[keep], previous[keep], stalls[keep]
            y, point, values = y.take(keep, 1), point.pick(keep), values.take(keep, 1)
    result.put(active, point)
    return converged


def _has_converged(decrement: Floats, previous: Floats) -> Bools:
    quadratic = (decrement >= 0) & (decrement < _TOLERANCE) & (decrement < 1e-3 * previous)
    return quadratic | (np.abs(decrement) < _ROUNDING)


def _search_line(
    model: Objective, y: Floats, point: Iterate, values: Floats, step: Floats
) -> tuple[Iterate, Floats, Bools]:
    """Halve each draw's step until its likelihood does not fall."""
    slack = 1e-13 * (np.abs(values).sum(axis=0))
    reached = model.move(point, step)
    new_values = model.log_likelihood(y, reached)
    pending = np.flatnonzero(~((new_values - values).sum(axis=0) >= -slack))
    for halving in range(1, _HALVINGS):
        if not len(pending):
            break
        trial = model.move(point.pick(pending), step[:, pending] * 0.5**halving)
        new_values[:, pending] = model.log_likelihood(y.take(pending, 1), trial)
        reached.put(pending, trial)
        gain = (new_values[:, pending] - values[:, pending]).sum(axis=0)
        pending = pending[~(gain >= -slack[pending])]
    moved = np.ones(y.shape[1], dtype=bool)
    if len(pending):
        moved[pending] = False
        reached.put(pending, point.pick(pending))
        new_values[:, pending] = values[:, pending]
    return reached, new_values, moved
