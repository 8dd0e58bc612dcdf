"""A score vector with its information, for a batch of draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Floats


@dataclass(frozen=True)
class Score:
    """X(gamma) = theta't / sqrt(theta' I theta). One information may serve every draw."""

    t: Floats  # draws x d
    information: Floats  # (draws or 1) x d x d
    scale: Floats  # the information's diagonal before cancellation, to tell zero from noise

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
    def concatenate(batches: Sequence[dict[str, "Score"]]) -> dict[str, "Score"]:
        """Join some batches, each with a score for every test."""
        if len(batches) == 1:
            return batches[0]

        def join(scores: Sequence[Score]) -> Score:
            stacks = [
                [np.broadcast_to(array, (len(score.t), *array.shape[1:])) for array in score.arrays]
                for score in scores
            ]
            return Score(*map(np.concatenate, zip(*stacks, strict=True)))

        return {test: join([batch[test] for batch in batches]) for test in batches[0]}
