"""Scores with their information for a batch of draws, and the rule for null directions.

A direction is null if it has no information, so that the standardized score there is 0 / 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixedscore._linalg import NULL_INFORMATION, dot, information_roots, ratio, triangle
from mixedscore._typing import Bools, Floats, Ints

ZERO = 1e-12  # the statistic is a squared z-score, so below this it is rounding
TINY = 1e-200  # a variance whose reciprocal is still safe


def take(array: Floats, draws: Ints | Bools | slice) -> Floats:
    """Select draws from an array that may be shared by all of them."""
    return array if len(array) == 1 else array[draws]


class Score(NamedTuple):
    """X = w't / sqrt(w'Iw) in the direction w. All draws may share one I and scale."""

    t: Floats  # draws x d
    information: Floats  # (draws or 1) x d x d
    scale: Floats  # like the diagonal of the information: its size before cancellation, or "gross"

    @property
    def diagonal(self) -> Floats:
        return self.information.diagonal(axis1=1, axis2=2)

    @staticmethod
    def concatenate(batches: Sequence[dict[str, "Score"]]) -> dict[str, "Score"]:
        """Join some batches, each with a score for every test."""
        if len(batches) == 1:
            return batches[0]

        def join(scores: Sequence[Score]) -> Score:
            stacks = [[np.broadcast_to(x, (len(s.t), *x.shape[1:])) for x in s] for s in scores]
            return Score(*map(np.concatenate, zip(*stacks, strict=True)))

        return {test: join([batch[test] for batch in batches]) for test in batches[0]}

    def select(self, draws: Ints | Bools | slice) -> "Score":
        return Score(self.t[draws], take(self.information, draws), take(self.scale, draws))

    def restrict(self, part: slice) -> "Score":
        """Hold the other coordinates at zero."""
        return Score(self.t[:, part], self.information[:, part, part], self.scale[:, part])

    def transform(self, basis: Floats) -> "Score":
        """Rewrite in coordinates z, where w = basis @ z."""
        size, new_size = basis.shape
        count = len(self.information)
        half = (self.information.reshape(count * size, size) @ basis).reshape(count, size, new_size)
        full = half.swapaxes(1, 2).reshape(count * new_size, size) @ basis
        information = full.reshape(count, new_size, new_size)
        return Score(self.t @ basis, information, self.scale @ basis**2)

    def without_null_coordinates(self) -> "Score":
        """Make coordinates without information exact zeros, so they may take any value."""
        live = self.diagonal > NULL_INFORMATION * self.scale
        if live.all():
            return self
        return Score(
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
            rows, columns = triangle(size)
            pairs = directions[:, rows] * directions[:, columns] * np.where(rows == columns, 1, 2)
            return np.asarray(self.information[:, rows, columns] @ pairs.T)
        return dot(directions @ self.information, directions)

    def is_null(self, directions: Floats, tolerance: Floats | float = NULL_INFORMATION) -> Bools:
        """Whether each row of directions lacks information: (draws or 1) x directions."""
        return np.asarray(self.variances(directions) <= tolerance * (self.scale @ directions.T**2))

    def roots(self) -> tuple[Floats, Floats]:
        """`whiten` and `colour` for the first draw's information."""
        return information_roots(self.information[0], self.scale[0])

    def spectrum(self) -> tuple[Floats, Floats]:
        """Shares of gross information, rising, and as rows the directions that have them."""
        unit = 1 / np.sqrt(np.where(self.scale > 0, self.scale, 1.0))[:, None, :]
        shares, vectors = np.linalg.eigh(self.information * unit * unit.swapaxes(1, 2))
        return shares, vectors.swapaxes(1, 2) * unit

    def projected(self, tolerance: float) -> "Score":
        """Remove each draw's score along directions with at most this share of information."""
        shares, directions = self.spectrum()
        stray = dot(directions, self.t[:, None]) * (shares <= tolerance)
        return self._replace(t=self.t - (stray[:, None] @ directions)[:, 0] * self.scale)

    def nullity(self) -> Ints:
        """The dimension of each draw's null space."""
        try:  # much quicker than eigenvalues, where no draw has one
            floor = NULL_INFORMATION * self.scale[:, None] * np.eye(self.scale.shape[1])
            np.linalg.cholesky(self.information - floor)
        except np.linalg.LinAlgError:
            return np.asarray((self.spectrum()[0] <= NULL_INFORMATION).sum(axis=1))
        return np.zeros(len(self.information), dtype=np.intp)
