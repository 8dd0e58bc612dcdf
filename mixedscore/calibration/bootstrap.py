"""The parametric bootstrap: simulate from the null fit, refit, and score as the data were.

A draw with some separated rows is fitted at its limit and kept, as the data would be.
A draw that is wholly separated, or whose fit fails, would have been refused had it been
the data, so it is replaced: the p-value is conditional on there being a test at all.
"""

import numpy as np

from mixedscore.calibration.resampler import Advance, Resampler, batch_size
from mixedscore.calibration.tally import Tally
from mixedscore.errors import Note
from mixedscore.models.model import NullFit, Status
from mixedscore.scores.compared import Compared
from mixedscore.scores.score import Score


class Bootstrap(Resampler):
    def __init__(self, compared: Compared, rng: np.random.Generator) -> None:
        super().__init__(compared, rng)
        self._tally = Tally("Use fewer fixed effects, or the family's usual link.")

    def draw(self, n_draws: int, advance: Advance) -> dict[str, Score]:
        scorer, start = self.compared.scores.scorer, self.observed.fit
        model = scorer.model
        n_parameters = model.fixed.shape[1] + len(start.extras)
        held = max(len(model.y) * len(start.extras), *(form.held for form in scorer.pairs.forms))
        size = batch_size(len(model.y) + (scorer.pairs.work + n_parameters**2) // 16, held)
        batches = []
        while n_draws > 0:
            y = model.simulate(start, min(size, n_draws), self.rng)
            fit = model.fit(y, start)
            self._tally.add(fit.status)
            usable = fit.status <= Status.PARTLY_SEPARATED
            if not usable.any():
                continue
            if not usable.all():
                y, fit = y[:, usable], _select(fit, usable)
            batches.append(self.compared(model.row_scores(y, fit)))
            n_draws -= y.shape[1]
            advance(y.shape[1])
        tests = {test: Score.concatenate([b[test] for b in batches]) for test in batches[0]}
        return self.compared.finish(tests)

    def notes(self) -> list[Note]:
        return self._tally.notes()


def _select(fit: NullFit, draws: np.ndarray) -> NullFit:
    return NullFit(
        fit.coefficients[:, draws], fit.extras[:, draws], fit.eta[:, draws], fit.status[draws]
    )
