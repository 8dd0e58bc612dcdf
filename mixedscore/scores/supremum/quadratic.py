"""The objective 2 w't - w'Iw for a batch of draws, and the rule for null directions."""

from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Bools, Floats, Ints

NULL = 1e-9  # a direction with less than this share of its gross information has none
ZERO = 1e-12  # the statistic is a squared z-score, so below this it is rounding
TINY = 1e-200  # a variance whose reciprocal is still safe


def ratio(top: Floats | float, bottom: Floats, where: Bools) -> Floats:
    """Divide where told to, and give zero elsewhere."""
    return np.asarray(top / np.where(where, bottom, np.inf))


def dot(left: Floats, right: Floats) -> Floats:
    """Inner products along the last axis."""
    return np.asarray(np.einsum("...a,...a->...", left, right))


def take(array: Floats, draws: Ints | Bools | slice) -> Floats:
    """Select draws from an array that may be shared by all of them."""
    return array if len(array) == 1 else array[draws]


@dataclass(frozen=True)
class Quadratic:
    """Scores with their information. The last two fields may be shared by all draws."""

    t: Floats  # draws x d
    information: Floats  # (draws or 1) x d x d
    scale: Floats  # like the diagonal of the information: its size before any cancellation

    @property
    def diagonal(self) -> Floats:
        return self.information.diagonal(axis1=1, axis2=2)

    def select(self, draws: Ints | Bools | slice) -> "Quadratic":
        return Quadratic(self.t[draws], take(self.information, draws), take(self.scale, draws))

    def restrict(self, part: slice) -> "Quadratic":
        """Hold the other coordinates at zero."""
        return Quadratic(self.t[:, part], self.information[:, part, part], self.scale[:, part])

    def transform(self, basis: Floats) -> "Quadratic":
        """Rewrite in coordinates z, where w = basis @ z."""
        size, new_size = basis.shape
        count = len(self.information)
        half = (self.information.reshape(count * size, size) @ basis).reshape(count, size, new_size)
        full = half.swapaxes(1, 2).reshape(count * new_size, size) @ basis
        return Quadratic(
            self.t @ basis, full.reshape(count, new_size, new_size), self.scale @ basis**2
        )

    def without_null_coordinates(self) -> "Quadratic":
        """Make coordinates without information exact zeros, so they may carry any weight."""
        live = self.diagonal > NULL * self.scale
        if live.all():
            return self
        return Quadratic(
            np.where(live, self.t, 0.0),
            np.where(live[:, :, None] & live[:, None, :], self.information, 0.0),
            np.where(live, self.scale, 0.0),
        )

    def times(self, weights: Floats) -> Floats:
        """I w, for one w a draw."""
        if len(self.information) == 1:
            return weights @ self.information[0]
        return np.asarray(np.einsum("nab,nb->na", self.information, weights))

    def along(self, weights: Floats) -> tuple[Floats, Floats]:
        """The statistic along one direction a draw, and the multiple of it that is best."""
        score = np.maximum(dot(weights, self.t), 0.0)
        variance = dot(weights, self.times(weights))
        multiple = ratio(score, variance, variance > 1e-15 * dot(weights**2, self.scale))
        return multiple * score, multiple

    def variances(self, directions: Floats) -> Floats:
        """w'Iw for each row w of directions: (draws or 1) x directions."""
        count, size = self.scale.shape
        if count > size:
            rows, columns = np.nonzero(np.tri(size, dtype=bool))
            pairs = directions[:, rows] * directions[:, columns] * np.where(rows == columns, 1, 2)
            return np.asarray(self.information[:, rows, columns] @ pairs.T)
        return dot(directions @ self.information, directions)

    def is_null(self, directions: Floats, tolerance: float = NULL) -> Bools:
        """Whether each row of directions lacks information: (draws or 1) x directions."""
        return np.asarray(self.variances(directions) <= tolerance * (self.scale @ directions.T**2))

    def null_space(self, tolerance: float = NULL) -> Floats:
        """Rows that span the first draw's null directions, orthonormal in units of the scale."""
        unit = 1 / np.sqrt(np.where(self.scale[0] > 0, self.scale[0], 1.0))
        values, vectors = np.linalg.eigh(self.information[0] * unit * unit[:, None])
        return np.asarray(vectors.T[values <= tolerance] * unit)


@dataclass(frozen=True)
class Elimination:
    """What is left once the leading coordinates are maximized without constraint."""

    rest: Quadratic
    gain: Floats  # draws: the statistic that the leading coordinates reach alone
    rank: Ints  # (draws or 1): how many of them had information of their own
    offset: Floats  # draws x leading: their best values when the rest is zero
    slopes: Floats  # (draws or 1) x rest x leading

    def complete(self, rest: Floats) -> Floats:
        """Put the best leading coordinates in front of the given ones."""
        if not self.offset.shape[1]:
            return rest
        leading = self.offset + np.einsum("...a,...ab->...b", rest, self.slopes)
        return np.concatenate([leading, rest], axis=1)


def eliminate(problem: Quadratic, count: int) -> Elimination:
    """Take the Schur complement of the first `count` coordinates, skipping null pivots."""
    draws, size = problem.t.shape
    own = len(problem.information)
    gain, rank = np.zeros(draws), np.zeros(own, dtype=np.intp)
    # Draws go last, so that numpy's inner loops are long.
    offset, slopes = np.zeros((count, draws)), np.zeros((size, count, own))
    if not count:
        return Elimination(problem, gain, rank, offset.T, slopes.transpose(2, 0, 1))
    t, scale = problem.t.T.copy(), problem.scale.T
    information = problem.information.transpose(1, 2, 0).copy()
    for pivot in range(count):
        done, later = slice(pivot + 1), slice(pivot + 1, None)
        slopes[pivot, pivot] = 1.0
        direction, variance = slopes[pivot, done], information[pivot, pivot]
        live = variance > NULL * (direction**2 * scale[done]).sum(axis=0)
        inverse = ratio(1.0, variance, live)
        step, factors = t[pivot] * inverse, information[later, pivot] * inverse
        rank += live
        gain += step * t[pivot]
        offset[done] += step * direction
        slopes[later, done] -= factors[:, None] * direction
        t[later] -= factors * t[pivot]
        information[later, later] -= factors[:, None] * information[pivot, later]
    rest = Quadratic(
        t[count:].T,
        information[count:, count:].transpose(2, 0, 1),
        (scale[count:] + (slopes[count:] ** 2 * scale[:count]).sum(axis=1)).T,
    )
    return Elimination(rest, gain, rank, offset.T, slopes[count:].transpose(2, 0, 1))
