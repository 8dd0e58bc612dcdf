"""Newton's method for many responses at once: a quick pass, then a careful one for the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mixedscore._typing import Bools, Floats, Ints

Solver = Callable[[Floats, Floats], Floats]

# The decrement is the squared length of a step in standard errors. The step is still taken, and
# convergence is quadratic, so what remains is about the square of this.
_TOLERANCE = 1e-9
_ROUNDING = 1e-20
_EIGENVALUE_FLOOR = 1e-14
QUICK_ITERATIONS = 12
CAREFUL_ITERATIONS = 200
_HALVINGS = 60
_STRIDE = 6.0  # steps taken at once toward a limit at infinity


@dataclass
class Point:
    """Parameters and linear predictors, a column per draw or one column for all."""

    parameters: Floats
    eta: Floats
    frozen: bool = False  # whether some rows may be at LIMIT

    def pick(self, draws: Ints) -> "Point":
        """Copy some draws."""
        if self.eta.shape[1] == 1:
            draws = np.zeros_like(draws)
        return Point(self.parameters.take(draws, 1), self.eta.take(draws, 1), self.frozen)

    def put(self, draws: Ints, other: "Point") -> None:
        self.parameters[:, draws] = other.parameters
        self.eta[:, draws] = other.eta
        self.frozen |= other.frozen


class Likelihood(Protocol):
    def direction(self, y: Floats, point: Point, solve: Solver) -> tuple[Floats, Floats]:
        """Give the Newton step and its decrement; NaN outside the parameter space."""

    def move(self, point: Point, step: Floats) -> Point:
        """Give a new point, a step away."""

    def height(self, y: Floats, point: Point) -> Floats:
        """Give each row's log likelihood, up to terms that no step changes."""

    def freeze(self, y: Floats, point: Point) -> Bools:
        """Put separated rows at their limit, in place; say which draws changed."""


def solve_quickly(hessian: Floats, gradient: Floats) -> Floats:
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
        return solve_uphill(hessian, gradient)


def solve_uphill(hessian: Floats, gradient: Floats) -> Floats:
    """Solve with the sizes of the eigenvalues, so that the step climbs on any surface."""
    if len(gradient) == 0:
        return gradient
    finite = np.isfinite(hessian.sum(axis=(1, 2)))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], hessian, 0.0))
    values = np.abs(values)
    values = np.maximum(values, _EIGENVALUE_FLOOR * values.max(axis=1, keepdims=True) + 1e-300)
    along = (gradient.T[:, None, :] @ vectors)[:, 0] / values
    return np.where(finite, (vectors @ along[:, :, None])[:, :, 0].T, np.nan)


def maximize(model: Likelihood, y: Floats, start: Point) -> tuple[Point, Bools]:
    """Climb from `start` for each column of `y`; say which draws converged."""
    point, converged = climb_quickly(model, y, start)
    rest = np.flatnonzero(~converged)
    if len(rest):
        y = y.take(rest, 1)
        resume, reached = start.pick(rest), point.pick(rest)
        gain = (model.height(y, reached) - model.height(y, resume)).sum(axis=0)
        better = np.flatnonzero(gain > 0)
        resume.put(better, reached.pick(better))
        converged[rest] = climb_carefully(model, y, resume)
        point.put(rest, resume)
    return point, converged


def climb_quickly(model: Likelihood, y: Floats, start: Point) -> tuple[Point, Bools]:
    """Take full steps with no line search, giving up on draws that do not close in."""
    n_draws = y.shape[1]
    converged = np.zeros(n_draws, dtype=bool)
    active, previous = np.arange(n_draws), np.full(n_draws, np.inf)
    point = result = start
    for iteration in range(QUICK_ITERATIONS):
        step, decrement = model.direction(y, point, solve_quickly)
        point = model.move(point, step)
        done = _has_converged(decrement, previous if iteration else np.zeros(1))
        closing = (decrement > 0) & (decrement < previous * (1.0 if iteration < 5 else 0.2))
        going = closing & ~done & (iteration < QUICK_ITERATIONS - 1)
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


def climb_carefully(model: Likelihood, y: Floats, result: Point) -> Bools:
    """Climb in place with a line search, freezing rows as they separate."""
    n_draws = y.shape[1]
    converged = np.zeros(n_draws, dtype=bool)
    active, previous = np.arange(n_draws), np.zeros(n_draws)
    stalls = np.zeros(n_draws, dtype=int)
    point = result.pick(active)
    height = model.height(y, point)
    for _ in range(CAREFUL_ITERATIONS):
        step, decrement = model.direction(y, point, solve_uphill)
        # Toward a limit at infinity the decrement falls by a steady factor of about e.
        ratio = decrement / previous
        drifting = (ratio > 0.25) & (ratio < 0.75) & (decrement < 0.05) & (decrement > 1e-13)
        step = step * np.where(drifting, _STRIDE, 1.0)
        point, height, moved = _search_line(model, y, point, height, step)
        stalls = np.where(decrement < _TOLERANCE, stalls + 1, 0)
        done = _has_converged(decrement, previous) | (stalls > 10)
        done |= ~moved & (decrement < _TOLERANCE)
        previous = np.where(drifting, 0.0, decrement)
        if (near := np.flatnonzero(decrement < 1e-2)).size:
            part = point.pick(near)
            changed = near[model.freeze(y.take(near, 1), part)]
            if len(changed):
                point.put(near, part)
                height = model.height(y, point)
                done[changed], moved[changed], previous[changed] = False, True, 0.0
        converged[active] = done
        keep = np.flatnonzero(moved & ~done)
        if len(keep) < len(active):
            result.put(active, point)
            if not len(keep):
                return converged
            active, previous, stalls = active[keep], previous[keep], stalls[keep]
            y, point, height = y.take(keep, 1), point.pick(keep), height.take(keep, 1)
    result.put(active, point)
    return converged


def _has_converged(decrement: Floats, previous: Floats) -> Bools:
    quadratic = (decrement >= 0) & (decrement < _TOLERANCE) & (decrement < 1e-3 * previous)
    return quadratic | (np.abs(decrement) < _ROUNDING)


def _search_line(
    model: Likelihood, y: Floats, point: Point, height: Floats, step: Floats
) -> tuple[Point, Floats, Bools]:
    """Halve each draw's step until its likelihood does not fall."""
    slack = 1e-13 * (np.abs(height).sum(axis=0))
    reached = model.move(point, step)
    new_height = model.height(y, reached)
    pending = np.flatnonzero(~((new_height - height).sum(axis=0) >= -slack))
    for halving in range(1, _HALVINGS):
        if not len(pending):
            break
        trial = model.move(point.pick(pending), step[:, pending] * 0.5**halving)
        new_height[:, pending] = model.height(y.take(pending, 1), trial)
        reached.put(pending, trial)
        gain = (new_height[:, pending] - height[:, pending]).sum(axis=0)
        pending = pending[~(gain >= -slack[pending])]
    moved = np.ones(y.shape[1], dtype=bool)
    if len(pending):
        moved[pending] = False
        reached.put(pending, point.pick(pending))
        new_height[:, pending] = height[:, pending]
    return reached, new_height, moved
