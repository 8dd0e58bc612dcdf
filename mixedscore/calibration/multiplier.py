"""Zhu and Zhang's resampling. Given the data, their step 2 is normal in d dimensions."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.calibration.resampler import Advance, Resampler
from mixedscore.scores.linalg import roots
from mixedscore.scores.score import Score, three_tests
from mixedscore.scores.scorer import Observed


class Multiplier(Resampler):
    def __init__(self, observed: Observed, rng: np.random.Generator) -> None:
        super().__init__(observed, rng)
        scores = observed.scores
        self._pairwise = roots(scores.studentized.information[0], scores.studentized.scale[0])[1]
        whiten, colour = roots(scores.overdispersion.information[0], scores.overdispersion.scale[0])
        influence = observed.scorer.rows.influence(scores.correction, whiten, slice(None))
        shares = influence.by_row(observed.rows)
        self._overdispersion = roots(shares.T @ shares, np.ones(len(colour)))[1] @ colour

    @property
    def compared(self) -> dict[str, Score]:
        return self.observed.scores.tests

    def draw(self, n_draws: int, advance: Advance) -> dict[str, Score]:
        def redraw(score: Score, colour: Floats) -> Score:
            t = self.rng.standard_normal((n_draws, len(colour))) @ colour
            return Score(t, score.information, score.scale)

        pairwise = redraw(self.observed.scores.pairwise, self._pairwise)
        overdispersion = redraw(self.observed.scores.overdispersion, self._overdispersion)
        advance(n_draws)
        return three_tests(pairwise, overdispersion)
