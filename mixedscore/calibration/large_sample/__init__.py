"""A null distribution without refitting, right in mean, covariance and skewness."""

import numpy as np

from mixedscore.calibration.large_sample.overdispersion import OverdispersionDraws
from mixedscore.calibration.large_sample.pairwise import Residuals, pairwise_draws
from mixedscore.calibration.resampler import Advance, Resampler
from mixedscore.errors import Note
from mixedscore.scores.score import Score, three_tests
from mixedscore.scores.scorer import Observed

ROWS_PER_COEFFICIENT = 10
# The draws leave out the skewness that a pair has when both of its rows are skewed.
_TOLERABLE_SKEWNESS = 0.15


class LargeSample(Resampler):
    def __init__(self, observed: Observed, rng: np.random.Generator) -> None:
        super().__init__(observed, rng)
        residuals = Residuals(observed)
        self._pairwise = pairwise_draws(observed, residuals, rng)
        # The combined statistic divides by the family's variances. They exceed the residuals'
        # by the fit's shrinkage, unless a dispersion was estimated from those residuals.
        has_dispersion = observed.fit.extras.any() and not observed.scorer.model.has_thresholds
        self._excess = 1.0 if has_dispersion else residuals.mean_inflation**2
        self._overdispersion = OverdispersionDraws(observed, rng)

    def draw(self, n_draws: int, advance: Advance) -> dict[str, Score]:
        studentized, rows = self.observed.scores.studentized, self.observed.scores.overdispersion
        t = self._pairwise(n_draws, advance)
        tests = three_tests(
            Score(t, self._excess * studentized.information, self._excess * studentized.scale),
            Score(self._overdispersion(n_draws), rows.information, rows.scale),
        )
        return tests | {"pairwise": Score(t, studentized.information, studentized.scale)}

    def notes(self) -> list[Note]:
        scorer, u = self.observed.scorer, self.observed.rows.u[:, 0]
        n_rows, n_fixed = scorer.model.fixed.shape
        squares = u * u
        row_skewness = (squares @ u / n_rows) / squares.mean() ** 1.5
        if n_rows < ROWS_PER_COEFFICIENT * n_fixed:
            cause = f"{n_fixed:,} fixed coefficients are many for {n_rows:,} rows"
        elif row_skewness**2 > _TOLERABLE_SKEWNESS * np.sqrt(scorer.pairs.fewest_pairs):
            cause = "events are too rare, or residuals too skewed, for this number of related rows"
        else:
            return []
        advice = 'method="bootstrap" is slower and has no such limit.'
        return [Note(f"Large-sample p-values may be inaccurate: {cause}. {advice}", warn=True)]
