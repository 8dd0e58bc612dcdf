"""Zhu and Zhang's resampling, equation (13). Given the data, it is normal in d dimensions."""

from dataclasses import replace

import numpy as np

from mixedscore._linalg.roots import roots
from mixedscore.calibration.progress import Advance
from mixedscore.errors import Note
from mixedscore.scores.global_test import GlobalTest
from mixedscore.scores.score import Score
from mixedscore.scores.statistics import TESTS, combined


class Multiplier:
    def __init__(self, test: GlobalTest, rng: np.random.Generator) -> None:
        self._rng, scores = rng, test.observed.scores
        pairs, rows = scores.studentized, scores.overdispersion
        whiten, colour = roots(rows.information[0], rows.scale[0])
        shares = scores.on_null.influence(whiten, slice(None)).by_row(scores.rows)
        self._parts = (
            (scores.pairwise, roots(pairs.information[0], pairs.scale[0])[1]),
            (rows, roots(shares.T @ shares, np.ones(len(colour)))[1] @ colour),
        )

    def draw(self, n_draws: int, advance: Advance) -> list[dict[str, Score]]:
        parts = [
            replace(score, t=self._rng.standard_normal((n_draws, len(colour))) @ colour)
            for score, colour in self._parts
        ]
        advance(n_draws)
        return [dict(zip(TESTS, (combined(*parts), *parts), strict=True))]

    def notes(self) -> list[Note]:
        return []
