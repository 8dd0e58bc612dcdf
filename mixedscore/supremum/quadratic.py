"""The objective 2 w't - w'Iw for a batch of draws, and the rule for null directions."""

from dataclasses import dataclass

import numpy as np

from mixedscore._linalg.arrays import dot, ratio
from mixedscore._typing import Bools, Floats, Ints

NULL = 1e-9  # a direction with less than this share of its gross information has none
ZERO = 1e-12  # the statistic is a squared z-score, so below this it is rounding
TINY = 1e-200  # a variance whose reciprocal is still safe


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

    def times(self, theta: Floats) -> Floats:
        """I w, for one w a draw."""
        if len(self.information) == 1:
            return theta @ self.information[0]
        return np.asarray(np.einsum("nab,nb->na", self.information, theta))

    def along(self, theta: Floats) -> tuple[Floats, Floats]:
        """The statistic along one direction a draw, and the multiple of it that is best."""
        score = np.maximum(dot(theta, self.t), 0.0)
        variance = dot(theta, self.times(theta))
        multiple = ratio(score, variance, variance > 1e-15 * dot(theta**2, self.scale))
        return multiple * score, multiple

    def variances(self, directions: Floats) -> Floats:
        """w'Iw for each row w of directions: (draws or 1) x directions."""
        count, size = self.scale.shape
        if count > size:
            rows, columns = np.nonzero(np.tri(size, dtype=bool))
            pairs = directions[:, rows] * directions[:, columns] * np.where(rows == columns, 1, 2)
            return np.asarray(self.information[:, rows, columns] @ pairs.T)
        return dot(directions @ self.information, directions)

    def is_null(self, directions: Floats, tolerance: Floats | float = NULL) -> Bools:
        """Whether each row of directions lacks information: (draws or 1) x directions."""
        return np.asarray(self.variances(directions) <= tolerance * (self.scale @ directions.T**2))

    def spectrum(self) -> tuple[Floats, Floats]:
        """Shares of gross information, rising, and as rows the directions that have them."""
        unit = 1 / np.sqrt(np.where(self.scale > 0, self.scale, 1.0))[:, None, :]
        shares, vectors = np.linalg.eigh(self.information * unit * unit.swapaxes(1, 2))
        return shares, vectors.swapaxes(1, 2) * unit

    def projected(self, tolerance: float) -> "Quadratic":
        """Remove each draw's score along directions with at most this share of information."""
        shares, directions = self.spectrum()
        stray = dot(directions, self.t[:, None]) * (shares <= tolerance)
        t = self.t - (stray[:, None] @ directions)[:, 0] * self.scale
        return Quadratic(t, self.information, self.scale)

    def nullity(self) -> Ints:
        """The dimension of each draw's null space."""
        try:  # much quicker than eigenvalues, where no draw has one
            np.linalg.cholesky(
                self.information - NULL * self.scale[:, None] * np.eye(self.scale.shape[1])
            )
        except np.linalg.LinAlgError:
            return np.asarray((self.spectrum()[0] <= NULL).sum(axis=1))
        return np.zeros(len(self.information), dtype=np.intp)


@dataclass(frozen=True)
class Elimination:
    """What is left once the leading coordinates are maximized without constraint."""

    rest: Quadratic
    gain: Floats  # draws: the statistic that the leading coordinates reach alone
    offset: Floats  # draws x leading: their best values when the rest is zero
    slopes: Floats  # (draws or 1) x rest x leading

    def complete(self, rest: Floats) -> Floats:
        """Put the best leading coordinates in front of the given ones."""
        if not self.offset.shape[1]:
            return rest
        leading = self.offset + np.einsum("...a,...ab->...b", rest, self.slopes)
        return np.concatenate([leading, rest], axis=1)


def eliminate(problem: Quadratic, count: int) -> Elimination:
    """Take the Schur complement of the first `count` coordinates, skipping null pivots.

    The most informative goes first: a weak pivot would make every later one look null.
    """
    draws, size = problem.t.shape
    own, gain = len(problem.information), np.zeros(draws)
    # Draws go last, so that numpy's inner loops are long.
    offset, slopes = np.zeros((count, draws)), np.zeros((size, count, own))
    if not count:
        return Elimination(problem, gain, offset.T, slopes.transpose(2, 0, 1))
    t, scale = problem.t.T.copy(), problem.scale.T.copy()
    information = problem.information.transpose(1, 2, 0).copy()
    leading, waiting = np.arange(count), np.ones((count, own), dtype=bool)
    slopes[leading, leading] = 1.0
    for _ in range(count):
        gross = np.einsum("abn,abn,bn->an", slopes[:count], slopes[:count], scale[:count])
        variances = information[leading, leading]
        shares = ratio(variances, gross, waiting & (variances > NULL * gross) & (gross > 0))
        if not shares.any():
            break
        pivot = (leading[:, None] == shares.argmax(axis=0)) & (shares > 0)
        waiting &= ~pivot
        pick = pivot * 1.0
        column = np.einsum("abn,an->bn", information[:count], pick)
        direction = np.einsum("abn,an->bn", slopes[:count], pick)
        variance, score = (variances * pick).sum(axis=0), (t[:count] * pick).sum(axis=0)
        inverse = ratio(1.0, variance, variance > 0)
        step, factors = score * inverse, column * inverse
        gain += step * score
        offset += step * direction
        slopes -= factors[:, None] * direction
        t -= factors * score
        information -= factors[:, None] * column
    rest = Quadratic(
        t[count:].T,
        information[count:, count:].transpose(2, 0, 1),
        (scale[count:] + (slopes[count:] ** 2 * scale[:count]).sum(axis=1)).T,
    )
    return Elimination(rest, gain, offset.T, slopes[count:].transpose(2, 0, 1))
