"""What a direction of one curve adds to a fixed direction of the other terms."""

from dataclasses import dataclass

import numpy as np

from mixedscore._linalg import NULL_INFORMATION, dot, ratio
from mixedscore._typing import Floats, Ints
from mixedscore.supremum.parametric.bracket import UNDEFINED
from mixedscore.supremum.points import grid_parts
from mixedscore.supremum.score import TINY, Score


@dataclass(frozen=True)
class PartialScore:
    """The score of a curve's direction w, given the other terms' direction u.

    Its value is the root of what the best non-negative mix of w and u gains over u alone, like
    the partial z statistic of a new regressor. u is scaled to unit variance, if it has any.
    Where there is no gain it is the standardized gradient, so that a search still has a slope.
    """

    own: Score
    cross: Floats  # draws x d: the curve's part of I u
    other_score: Floats  # draws x 1: u't, of either sign

    @classmethod
    def beside(cls, scores: Score, part: slice, u: Floats) -> "PartialScore":
        covariances = scores.times(u)
        variance = dot(u, covariances)[:, None]
        live = variance > 1e-15 * dot(u * u, scores.scale)[:, None] + TINY
        unit = ratio(1.0, np.sqrt(np.abs(variance)), live)
        other_score = dot(u, scores.t)[:, None] * unit
        return cls(scores.restrict(part), covariances[:, part] * unit, other_score)

    def select(self, draws: Ints) -> "PartialScore":
        return PartialScore(self.own.select(draws), self.cross[draws], self.other_score[draws])

    def on_grid(self, theta: Floats) -> Floats:
        """The value of every direction for every draw."""
        own, values = self.own, []
        for part in grid_parts(*theta.shape):
            w = theta[part]
            terms = (own.t @ w.T, self.cross @ w.T, own.variances(w), own.scale @ w.T**2)
            values.append(self._best_mix(*terms)[0])
        return np.concatenate(values, axis=1)

    def at(self, w: Floats) -> tuple[Floats, Floats, Floats]:
        """For one direction a draw: the value, its gradient in w, and 1 / sqrt(w'Iw)."""
        own, covariances = self.own, self.own.times(w)
        score, covariance = dot(own.t, w)[:, None], dot(self.cross, w)[:, None]
        variance, gross = dot(covariances, w)[:, None], dot(own.scale, w * w)[:, None]
        value, multiple = self._best_mix(score, covariance, variance, gross)
        kept = np.maximum(self.other_score - np.maximum(multiple, 0.0) * covariance, 0.0)
        residual = own.t - multiple * covariances - kept * self.cross
        gradient = residual * ratio(multiple, value, value != 0)
        return value[:, 0], gradient, ratio(1.0, np.sqrt(np.abs(variance)), value > UNDEFINED)

    def _best_mix(
        self, score: Floats, covariance: Floats, variance: Floats, gross: Floats
    ) -> tuple[Floats, Floats]:
        """The value, and the multiple of w that earns it."""
        floor = NULL_INFORMATION * gross + TINY
        live = variance > floor
        if not self.cross.any():
            multiple = ratio(score, variance, live)
            return np.where(live, multiple * np.sqrt(np.abs(variance)), UNDEFINED), multiple
        other_score, baseline = self.other_score, np.maximum(self.other_score, 0.0)
        excess = score - baseline * covariance
        partial, partial_variance = score - other_score * covariance, variance - covariance**2
        joint = ratio(partial, partial_variance, partial_variance > floor)
        mixed = (joint > 0) & (other_score > joint * covariance)
        alone = (excess > 0) & (score * covariance >= baseline * variance)
        alone |= baseline == 0
        multiple = ratio(np.where(alone, score, excess), variance, live)
        gain = np.where(alone, multiple * score - baseline**2, multiple * excess)
        gain = np.where(mixed, joint * partial + (other_score**2 - baseline**2), gain)
        value = np.copysign(np.sqrt(np.maximum(gain, 0.0)), excess)
        return np.where(live, value, UNDEFINED), np.where(mixed, joint, multiple)
