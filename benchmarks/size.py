"""Rejection rates of the default method when there are no random effects."""

from typing import Any

import numpy as np

from benchmarks.null_designs import NullDesign
from benchmarks.pooled import pooled_pvalues
from benchmarks.study import rejection_rate, repeat
from mixedscore import score_test
from mixedscore.scores.statistics import TESTS


def measure_size(
    name: str, design: NullDesign, n_sets: int, n_jobs: int = 1, method: str = "auto"
) -> list[dict[str, Any]]:
    """Return a row for each test that is identifiable on the design."""

    def trial(rng: np.random.Generator) -> dict[str, Any]:
        result = score_test(
            design.formula,
            design.draw(rng),
            design.family,
            method=method,
            n_resamples=design.n_resamples,
            rng=rng,
            progress=False,
            **design.options,
        )
        return {"method": result.method, **result.pvalues}

    trials = (
        pooled_pvalues(name, design, n_sets)
        if design.pooled
        else repeat(name, trial, n_sets, n_jobs)
    )
    return [
        {
            "design": name,
            "test": test,
            "method": " and ".join(trials["method"].dropna().unique()),
            "sets": int(trials[test].count()),
            "at_0.05": rejection_rate(trials[test], 0.05),
            "at_0.01": rejection_rate(trials[test], 0.01) if design.n_resamples >= 99 else np.nan,
        }
        for test in TESTS
        if trials[test].count()
    ]
