"""Power of the default combined test on the paper's designs, beside lme4's anova."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import paper_models
from benchmarks.study import generator, lme4_pvalues, rejection_rate, repeat
from mixedscore import score_test

DESIGNS = {
    "linear, 40 x 4, variance 0.1": (
        "gaussian",
        partial(paper_models.linear, n_clusters=40, variance=0.1),
    ),
    "logistic, 30 x 5, variance 0.6": (
        "binomial",
        partial(paper_models.logistic, n_clusters=30, variance=0.6),
    ),
}


def our_pvalues(name: str, n_sets: int, n_jobs: int = 1, n_resamples: int = 399) -> pd.Series:
    family, draw = DESIGNS[name]

    def trial(rng: np.random.Generator) -> dict[str, float]:
        result = score_test(
            paper_models.FORMULA, draw(rng), family, n_resamples=n_resamples, rng=rng
        )
        return {"combined": result.pvalue}

    return repeat(name, trial, n_sets, n_jobs)["combined"]


def measure_power(name: str, n_sets: int, n_jobs: int) -> dict[str, Any]:
    """lme4 is slow, so it gets the first eighth of the data sets."""
    family, draw = DESIGNS[name]
    frames = [draw(generator(name, index)) for index in range(max(n_sets // 8, 1))]
    theirs = lme4_pvalues(frames, paper_models.FORMULA, "y ~ x1 + x2", family)
    ours = our_pvalues(name, n_sets, n_jobs)
    return {
        "design": name,
        "sets": ours.count(),
        "power": rejection_rate(ours, 0.05),
        "shared sets": theirs.count(),
        "power on those": rejection_rate(ours[theirs.dropna().index], 0.05),
        "lme4 on those": rejection_rate(theirs, 0.05),
    }
