"""Power of the default combined test on the paper's designs, beside lme4's anova."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import paper_models
from benchmarks.study import generator, rejection_rate, repeat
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


def lme4_pvalues(name: str, n_sets: int) -> pd.Series:
    family, draw = DESIGNS[name]
    sets = pd.concat(draw(generator(name, index)).assign(set=index) for index in range(n_sets))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sets.csv")
        sets.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_name("power_peer.R"), path, family]
        return pd.Series(subprocess.check_output(command, text=True).split()).astype(float)


def measure_power(name: str, n_sets: int, n_jobs: int) -> dict[str, Any]:
    """lme4 is slow, so it gets the first eighth of the data sets."""
    ours, theirs = our_pvalues(name, n_sets, n_jobs), lme4_pvalues(name, max(n_sets // 8, 1))
    return {
        "design": name,
        "sets": ours.count(),
        "power": rejection_rate(ours, 0.05),
        "shared sets": theirs.count(),
        "power on those": rejection_rate(ours[theirs.dropna().index], 0.05),
        "lme4 on those": rejection_rate(theirs, 0.05),
    }
