"""Draws of the overdispersion score, a sum over independent rows.

A weighted sample of rows is simulated from the family itself, which gives the sum its
skewness; normal noise supplies the rest of the covariance.
"""

from dataclasses import replace

import numpy as np

from mixedscore._linalg.roots import roots
from mixedscore._typing import Floats, Ints
from mixedscore.calibration.large_sample.blend import top_up
from mixedscore.calibration.resampler import batch_size, batches
from mixedscore.models.model import NullFit, RowScores
from mixedscore.scores.compared import Compared
from mixedscore.scores.overdispersion import Influence
from mixedscore.scores.sampling import sample_for_skewness

_SIMULATED_ROWS = 256
_SURVEYED_NUMBERS = 2_000_000  # rows x columns looked at when choosing them
_SURVEYED_ROWS = 50_000
_PILOT_DRAWS = 400


class OverdispersionDraws:
    """Draws for each test that sums over single rows. All use the same simulated rows."""

    def __init__(self, compared: Compared, rng: np.random.Generator) -> None:
        self.rng = rng
        observed, parts = compared.observed, compared.row_parts
        self.tests = {test: id(part) for test, part in parts.items()}
        distinct = {id(part): part for part in parts.values()}
        self.means = {key: compared.row_mean(part) for key, part in distinct.items()}
        self.colours: dict[int, Floats] = {}
        whitens = {}
        for key, part in distinct.items():
            whiten, colour = roots(part.score.information[0], part.score.scale[0])
            if len(colour):
                whitens[key], self.colours[key] = whiten, colour
        if not whitens:
            return
        model = observed.scorer.model
        n_rows, n_fixed = model.fixed.shape
        width = max(n_fixed + 1, *(4 * whiten.shape[1] for whiten in whitens.values()))
        n_surveyed = min(n_rows, _SURVEYED_ROWS, _SURVEYED_NUMBERS // width)
        surveyed = np.sort(rng.choice(n_rows, n_surveyed, replace=False, shuffle=False))
        variances = sum(
            _variances(distinct[key].influence(whiten, surveyed), observed.rows, surveyed)
            for key, whiten in whitens.items()
        )
        chosen, weights = sample_for_skewness(np.sqrt(variances), _SIMULATED_ROWS, rng)
        rows = surveyed[chosen]
        self.weights = weights * (n_rows / n_surveyed) ** (1 / 3)
        self.influences = {key: distinct[key].influence(w, rows) for key, w in whitens.items()}
        self.model = model.take(rows)
        self.fit: NullFit = replace(observed.fit, eta=observed.fit.eta[rows])

    def __call__(self, n_draws: int) -> dict[str, Floats]:
        draws = {key: np.tile(mean, (n_draws, 1)) for key, mean in self.means.items()}
        for key, skewed in (self._simulate(n_draws) if self.colours else {}).items():
            keep, fill = top_up(skewed.T @ skewed / len(skewed))
            noise = self.rng.standard_normal((n_draws, len(fill)))
            draws[key] += (skewed[:n_draws] @ keep + noise @ fill) @ self.colours[key]
        return {test: draws[key] for test, key in self.tests.items()}

    def _simulate(self, n_draws: int) -> dict[int, Floats]:
        parts: dict[int, list[Floats]] = {key: [] for key in self.influences}
        for size in batches(max(n_draws, _PILOT_DRAWS), batch_size(len(self.weights) + 1)):
            rows = self.model.row_scores(self.model.simulate(self.fit, size, self.rng), self.fit)
            for key, influence in self.influences.items():
                parts[key].append(influence.total(rows, self.weights))
        return {key: np.vstack(part) for key, part in parts.items()}


def _variances(influence: Influence, rows: RowScores, at: Ints) -> Floats:
    """Each row's total variance, roughly."""
    var_r, var_u = rows.var_r[at], rows.var_u[at]
    cov_ru = 0.0 if rows.cov_ru is None else rows.cov_ru[at]
    with_extras = rows.cov_rs[:, at, 0].T @ influence.of_s
    of_r = influence.of_r - with_extras / np.maximum(var_r, np.finfo(float).tiny)
    variances = of_r * (of_r * var_r - 2 * influence.of_u * cov_ru) + influence.of_u**2 * var_u
    return np.maximum(variances.sum(axis=1), 0)
