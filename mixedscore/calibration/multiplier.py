"""Zhu and Zhang's resampling. Given the data, their step 2 is normal in d dimensions."""

import numpy as np

from mixedscore._linalg.roots import roots
from mixedscore._typing import Floats
from mixedscore.calibration.resampler import Advance, Resampler
from mixedscore.scores.compared import Compared
from mixedscore.scores.score import Score, three_tests


class Multiplier(Resampler):
    def __init__(self, compared: Compared, rng: np.random.Generator) -> None:
        super().__init__(compared, rng)
        scores, rows = compared.scores, compared.scores.overdispersion
        self._pairwise = roots(scores.studentized.information[0], scores.studentized.scale[0])[1]
        whiten, colour = roots(rows.score.information[0], rows.score.scale[0])
        shares = rows.influence(whiten, slice(None)).by_row(scores.rows)
        self._overdispersion = roots(shares.T @ shares, np.ones(len(colour)))[1] @ colour

    @property
    def counterparts(self) -> dict[str, Score]:
        return self.observed.scores.tests

    def draw(self, n_draws: int, advance: Advance) -> dict[str, Score]:
        def redraw(score: Score, colour: Floats) -> Score:
            t = self.rng.standard_normal((n_draws, len(colour))) @ colour
            return Score(t, score.information, score.scale)

        pairwise = redraw(self.observed.scores.pairwise, self._pairwise)
        overdispersion = redraw(self.observed.scores.overdispersion.score, self._overdispersion)
        advance(n_draws)
        return three_tests(pairwise, overdispersion)
