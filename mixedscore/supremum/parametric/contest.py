"""What a direction of one curve adds to a fixed direction of the other terms."""

from dataclasses import dataclass

import numpy as np

from mixedscore._linalg.arrays import dot, ratio
from mixedscore._typing import Floats, Ints
from mixedscore.supremum.parametric.line import UNDEFINED
from mixedscore.supremum.points import grid_parts
from mixedscore.supremum.quadratic import NULL, TINY, Quadratic


@dataclass(frozen=True)
class Contest:
    """A curve's directions w beside the other terms' direction u, which has unit variance or none.

    The merit of w is the root of what the best non-negative mix of w and u gains over u alone.
    Where there is no gain it is the standardized gradient, so that a search still has a slope.
    """

    own: Quadratic
    overlap: Floats  # draws x d: the curve's part of I u
    rival: Floats  # draws x 1: u't, of either sign

    @classmethod
    def against(cls, problem: Quadratic, part: slice, u: Floats) -> "Contest":
        pushed = problem.times(u)
        variance = dot(u, pushed)[:, None]
        live = variance > 1e-15 * dot(u * u, problem.scale)[:, None] + TINY
        unit = ratio(1.0, np.sqrt(np.abs(variance)), live)
        return cls(
            problem.restrict(part), pushed[:, part] * unit, dot(u, problem.t)[:, None] * unit
        )

    def select(self, draws: Ints) -> "Contest":
        return Contest(self.own.select(draws), self.overlap[draws], self.rival[draws])

    def on_grid(self, theta: Floats) -> Floats:
        """The merit of every direction for every draw."""
        own, merits = self.own, []
        for part in grid_parts(*theta.shape):
            w = theta[part]
            terms = (own.t @ w.T, self.overlap @ w.T, own.variances(w), own.scale @ w.T**2)
            merits.append(self._mix(*terms)[0])
        return np.concatenate(merits, axis=1)

    def at(self, w: Floats) -> tuple[Floats, Floats, Floats]:
        """For one direction a draw: the merit, its gradient in w, and 1 / sqrt(w'Iw)."""
        own, pushed = self.own, self.own.times(w)
        score, shared, variance, gross = (
            dot(left, right)[:, None]
            for left, right in ((own.t, w), (self.overlap, w), (pushed, w), (own.scale, w * w))
        )
        merit, multiple = self._mix(score, shared, variance, gross)
        kept = np.maximum(self.rival - np.maximum(multiple, 0.0) * shared, 0.0)
        residual = own.t - multiple * pushed - kept * self.overlap
        return (
            merit[:, 0],
            residual * ratio(multiple, merit, merit != 0),
            ratio(1.0, np.sqrt(np.abs(variance)), merit > UNDEFINED),
        )

    def _mix(
        self, score: Floats, shared: Floats, variance: Floats, gross: Floats
    ) -> tuple[Floats, Floats]:
        """The merit, and the multiple of w that earns it."""
        floor = NULL * gross + TINY
        live = variance > floor
        if not self.overlap.any():
            multiple = ratio(score, variance, live)
            return np.where(live, multiple * np.sqrt(np.abs(variance)), UNDEFINED), multiple
        rival, reached = self.rival, np.maximum(self.rival, 0.0)
        excess, partial, left = (
            score - reached * shared,
            score - rival * shared,
            variance - shared**2,
        )
        joint = ratio(partial, left, left > floor)
        mixed = (joint > 0) & (rival > joint * shared)
        alone = (excess > 0) & (score * shared >= reached * variance)
        alone |= reached == 0
        multiple = ratio(np.where(alone, score, excess), variance, live)
        gain = np.where(alone, multiple * score - reached**2, multiple * excess)
        gain = np.where(mixed, joint * partial + (rival**2 - reached**2), gain)
        merit = np.copysign(np.sqrt(np.maximum(gain, 0.0)), excess)
        return np.where(live, merit, UNDEFINED), np.where(mixed, joint, multiple)
