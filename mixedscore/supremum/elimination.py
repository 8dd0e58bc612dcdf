"""Profile out coordinates that are free of constraints.

What is left is the efficient score of the others, whose information is a Schur complement.
"""

from dataclasses import dataclass

import numpy as np

from mixedscore._linalg import NULL_INFORMATION, ratio
from mixedscore._typing import Floats
from mixedscore.supremum.score import Score


@dataclass(frozen=True)
class Elimination:
    """What is left once the leading coordinates are maximized without constraint."""

    rest: Score
    gain: Floats  # draws: the statistic that the leading coordinates reach alone
    offset: Floats  # draws x leading: their best values when the rest is zero
    slopes: Floats  # (draws or 1) x rest x leading

    def complete(self, rest: Floats) -> Floats:
        """Put the best leading coordinates in front of the given ones."""
        if not self.offset.shape[1]:
            return rest
        leading = self.offset + np.einsum("...a,...ab->...b", rest, self.slopes)
        return np.concatenate([leading, rest], axis=1)


def eliminate(scores: Score, count: int) -> Elimination:
    """Take the Schur complement of the first `count` coordinates, skipping null pivots.

    The most informative goes first: a weak pivot would make every later one look null.
    """
    draws, size = scores.t.shape
    own, gain = len(scores.information), np.zeros(draws)
    # Draws go last, so that numpy's inner loops are long.
    offset, slopes = np.zeros((count, draws)), np.zeros((size, count, own))
    if not count:
        return Elimination(scores, gain, offset.T, slopes.transpose(2, 0, 1))
    t, scale = scores.t.T.copy(), scores.scale.T.copy()
    information = scores.information.transpose(1, 2, 0).copy()
    leading, waiting = np.arange(count), np.ones((count, own), dtype=bool)
    slopes[leading, leading] = 1.0
    for _ in range(count):
        gross = np.einsum("abn,abn,bn->an", slopes[:count], slopes[:count], scale[:count])
        variances = information[leading, leading]
        is_live = (variances > NULL_INFORMATION * gross) & (gross > 0)
        shares = ratio(variances, gross, waiting & is_live)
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
    gross = scale[count:] + (slopes[count:] ** 2 * scale[:count]).sum(axis=1)
    rest = Score(t[count:].T, information[count:, count:].transpose(2, 0, 1), gross.T)
    return Elimination(rest, gain, offset.T, slopes[count:].transpose(2, 0, 1))
