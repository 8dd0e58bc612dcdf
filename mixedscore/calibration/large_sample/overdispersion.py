"""Draws of the overdispersion score, a sum over independent rows.

A weighted sample of rows is simulated from the family itself, which gives the sum its
skewness; normal noise supplies the rest of the covariance.
"""

from dataclasses import replace

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.calibration.large_sample.blend import top_up
from mixedscore.calibration.resampler import batch_size, batches
from mixedscore.families.model import NullFit, RowScores
from mixedscore.scores.linalg import roots, solve_information
from mixedscore.scores.overdispersion import Influence
from mixedscore.scores.sampling import sample_for_skewness
from mixedscore.scores.scorer import Observed

_SIMULATED_ROWS = 256
_SURVEYED_NUMBERS = 2_000_000  # rows x fixed columns looked at when choosing them
_SURVEYED_ROWS = 50_000
_PILOT_DRAWS = 400


class OverdispersionDraws:
    def __init__(self, observed: Observed, rng: np.random.Generator) -> None:
        self.rng = rng
        score, correction = observed.scores.overdispersion, observed.scores.correction
        whiten, self.colour = roots(score.information[0], score.scale[0])
        if not len(self.colour):
            return
        model, sums = observed.scorer.model, observed.scorer.rows
        n_rows, n_fixed = model.fixed.shape
        n_surveyed = min(n_rows, _SURVEYED_ROWS, _SURVEYED_NUMBERS // (n_fixed + 1))
        surveyed = np.sort(rng.choice(n_rows, n_surveyed, replace=False, shuffle=False))
        stands_for = n_rows / n_surveyed

        variances, with_r = _moments(
            sums.influence(correction, whiten, surveyed), observed.rows, surveyed
        )
        # Estimating beta shifts the mean by half the leverage-weighted covariance with r.
        columns = model.fixed[surveyed].T
        information = sums.fixed_products(observed.rows.var_u)[0]
        leverages = (columns * solve_information(information, columns)).sum(axis=0)
        self.mean = -stands_for / 2 * (leverages @ with_r)

        chosen, weights = sample_for_skewness(np.sqrt(variances), _SIMULATED_ROWS, rng)
        rows = surveyed[chosen]
        self.weights = weights * stands_for ** (1 / 3)
        self.influence = sums.influence(correction, whiten, rows)
        self.model = model.take(rows)
        self.fit: NullFit = replace(observed.fit, eta=observed.fit.eta[rows])

    def __call__(self, n_draws: int) -> Floats:
        if not len(self.colour):
            return np.zeros((n_draws, self.colour.shape[1]))
        parts = []
        for size in batches(max(n_draws, _PILOT_DRAWS), batch_size(len(self.weights) + 1)):
            y = self.model.simulate(self.fit, size, self.rng)
            parts.append(self.influence.total(self.model.row_scores(y, self.fit), self.weights))
        skewed = np.vstack(parts)
        keep, fill = top_up(skewed.T @ skewed / len(skewed))
        noise = self.rng.standard_normal((n_draws, len(fill)))
        return (skewed[:n_draws] @ keep + noise @ fill + self.mean) @ self.colour


def _moments(influence: Influence, rows: RowScores, at: Ints) -> tuple[Floats, Floats]:
    """Each row's total variance, roughly, and the covariance of its shares with r."""
    var_r, var_u = rows.var_r[at], rows.var_u[at]
    cov_ru = 0.0 if rows.cov_ru is None else rows.cov_ru[at]
    with_extras = rows.cov_rs[:, at, 0].T @ influence.of_s
    with_r = influence.of_r * var_r - influence.of_u * cov_ru - with_extras
    of_r = influence.of_r - with_extras / np.maximum(var_r, np.finfo(float).tiny)
    variances = of_r * (of_r * var_r - 2 * influence.of_u * cov_ru) + influence.of_u**2 * var_u
    return np.maximum(variances.sum(axis=1), 0), with_r
