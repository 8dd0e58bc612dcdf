"""A score vector with its information, for a batch of draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Floats

TESTS = ("combined", "pairwise", "overdispersion")


@dataclass(frozen=True)
class Score:
    """X(gamma) = w't / sqrt(w'Iw). One information may serve every draw."""

    t: Floats  # draws x d
    information: Floats  # (draws or 1) x d x d
    scale: Floats  # the information's diagonal before cancellation, to tell zero from noise

    def __add__(self, other: "Score") -> "Score":
        return Score(
            self.t + other.t, self.information + other.information, self.scale + other.scale
        )

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        return self.t, self.information, self.scale

    def rescaled(self, change: Floats) -> "Score":
        """The same score with the information change' I change."""
        shape, size = self.information.shape, len(change)
        half = (self.information.reshape(-1, size) @ change).reshape(shape)
        information = (half.swapaxes(1, 2).reshape(-1, size) @ change).reshape(shape)
        return Score(self.t, information, self.scale)

    @staticmethod
    def concatenate(batches: Sequence["Score"]) -> "Score":
        if len(batches) == 1:
            return batches[0]
        stacks = [
            [np.broadcast_to(array, (len(batch.t), *array.shape[1:])) for array in batch.arrays]
            for batch in batches
        ]
        return Score(*(np.concatenate(arrays) for arrays in zip(*stacks, strict=True)))


def three_tests(pairwise: Score, overdispersion: Score) -> dict[str, Score]:
    """Name the two parts and their sum. The parts are uncorrelated, so informations add."""
    return dict(zip(TESTS, (pairwise + overdispersion, pairwise, overdispersion), strict=True))
