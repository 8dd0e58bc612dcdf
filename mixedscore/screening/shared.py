"""Outcomes whose null distribution is the design's alone: scored together, and drawn for once."""

from dataclasses import replace

import numpy as np

from mixedscore._linalg import generic_rng
from mixedscore._typing import Bools, Floats
from mixedscore.calibration.methods import Resampling, calibrate
from mixedscore.design.records import Response
from mixedscore.driver.outcomes import mostly_zero
from mixedscore.driver.prepared import PreparedDesign
from mixedscore.errors import Note
from mixedscore.families.base import quiet
from mixedscore.families.continuous import MAX_MAGNITUDE
from mixedscore.models.model import Status
from mixedscore.scores.global_test import GlobalTest
from mixedscore.scores.statistics import TESTS

# Draws by default: the most whose work, in units of one row of a small model, is bearable.
_FINE_DRAWS = (199_999, 99_999, 49_999, 19_999, 9_999)
_BEARABLE_WORK = 4e7
_FEW = 20  # draws beyond a value; with fewer, splitting is the more precise


class SharedNull:
    """The test of a stand-in response. Its adjustment and its draws serve for every outcome."""

    def __init__(self, test: GlobalTest) -> None:
        self._test = test

    @staticmethod
    def of(prepared: PreparedDesign, resampling: Resampling) -> "SharedNull | None":
        model, design = prepared.model, prepared.design
        if not model.is_pivotal or design.kept or resampling.method == "multiplier":
            return None
        rng = generic_rng()
        y = rng.standard_normal(design.n_rows)
        y = model.simulate(model.fit(y[:, None]), 1, rng)[:, 0]  # with the rows' own variances
        test = prepared.fit(model.with_response(Response("outcome", y)), resampling)
        is_served = isinstance(test, GlobalTest) and "combined" in test.found
        return SharedNull(test) if is_served else None  # type: ignore[arg-type]

    @quiet
    def score(self, y: Floats) -> tuple[Bools, Floats, Floats]:
        """Which columns are fit to test; their statistics; and what their p-values rest on."""
        test = self._test
        model, own = test.observed.model, test.observed.fit
        size = abs(y).max(axis=0)
        usable = (size >= 1 / MAX_MAGNITUDE) & (size <= MAX_MAGNITUDE) & (np.ptp(y, axis=0) > 0)
        y = np.where(usable, y, model.y[:, None])
        fit = model.fit(y)
        usable &= fit.status == Status.CONVERGED
        compared = np.full((np.count_nonzero(usable), len(TESTS)), np.nan)
        if not usable.any():
            return usable, np.empty(0), compared
        # In the stand-in's units, for which the searches were set up.
        residuals = (y - fit.eta) * np.sqrt(own.extras / fit.extras).prod(axis=0)
        statistics, by_test = test.measure(own.eta + residuals[:, usable])
        for name, values in by_test.items():
            compared[:, TESTS.index(name)] = values
        return usable, statistics, compared

    def pvalues(
        self, compared: Floats, resampling: Resampling, is_default: bool
    ) -> tuple[Floats, Floats, Bools, list[Note]]:
        """P-values, their errors and which are bounds, as outcomes x tests; and notes on all."""
        if is_default:
            resampling = replace(resampling, n_resamples=self._fine_draws())
        if (resampling.min_pvalue or 0) >= 1 / (1 + resampling.n_resamples):
            resampling = replace(resampling, min_pvalue=None)  # the draws alone get further
        columns = {name: TESTS.index(name) for name in self._test.found}
        largest = {name: float(compared[:, j].max()) for name, j in columns.items()}
        _, nulls, notes = calibrate(self._test, replace(resampling, enough=None), largest, _FEW)
        pvalues, errors = np.full((2, *compared.shape), np.nan)
        are_bounds = np.zeros(compared.shape, dtype=bool)
        for name, j in columns.items():
            null = nulls[name]
            pvalues[:, j], errors[:, j] = null.tails(compared[:, j])
            are_bounds[:, j] = pvalues[:, j] <= 1 / (1 + len(null.draws))
            if null.far is not None:
                limit = (1 + _FEW) / (1 + len(null.draws))
                for i in np.flatnonzero(pvalues[:, j] < limit):
                    far = null.far(compared[i, j])
                    # Capped, so that a larger value never has a larger p-value.
                    pvalues[i, j], errors[i, j] = min(far.value, limit), far.error
                    are_bounds[i, j] = far.at_floor
        notes += mostly_zero(nulls) if resampling.compare == "paper" else []
        return pvalues, errors, are_bounds, [*self._test.notes, *notes]

    def _fine_draws(self) -> int:
        observed = self._test.observed
        work = observed.model.n_rows + observed.pairs.work / 20 + 30 * observed.pairs.size**2
        return next((n for n in _FINE_DRAWS if n * work <= _BEARABLE_WORK), _FINE_DRAWS[-1])
