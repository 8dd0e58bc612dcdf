"""A null distribution without refitting, right in mean, covariance and skewness."""

import numpy as np

from mixedscore.calibration.large_sample.overdispersion import OverdispersionDraws
from mixedscore.calibration.large_sample.pairwise import pairwise_draws
from mixedscore.calibration.resampler import Advance, Resampler
from mixedscore.scores.score import Score, three_tests
from mixedscore.scores.scorer import Observed


class LargeSample(Resampler):
    def __init__(self, observed: Observed, rng: np.random.Generator) -> None:
        super().__init__(observed, rng)
        self._pairwise = pairwise_draws(observed, rng)
        self._overdispersion = OverdispersionDraws(observed, rng)

    def draw(self, n_draws: int, advance: Advance) -> dict[str, Score]:
        studentized, rows = self.observed.scores.studentized, self.observed.scores.overdispersion
        return three_tests(
            Score(self._pairwise(n_draws, advance), studentized.information, studentized.scale),
            Score(self._overdispersion(n_draws), rows.information, rows.scale),
        )
