"""Rerun Tables 1 and 2 of Zhu and Zhang (2006): python -m benchmarks.paper_tables

This writes the package's own rejection rates to results/paper_tables.csv. With --sets 0 the
stored results are printed.

paper_figures.csv is an input, which no script here writes. Its `paper_` columns are 36 rows of
the published tables. Its `rerun_` columns are rejection rates from a separate implementation,
which is not in the project: the paper's grid and resampling, with the covariates drawn anew for
each of 3,000 data sets a row (standard error at most 0.009). This script repeats that design, so
it should agree with them to within simulation error, but cannot remake their digits.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import paper_models
from benchmarks.study import RESULTS, arguments, rejection_rate, repeat, save
from benchmarks.timing import markdown
from mixedscore import score_test

KEYS = ["table", "model", "clusters", "correlation", "sigma1_sq", "rho1", "rho2", "sigma2_sq"]
TESTS = {"LS": "lin", "SO": "overdispersion", "SP": "pairwise", "SS": "combined"}
N_RESAMPLES = 499
CLOSE = 0.04


def published() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("paper_figures.csv"))


def trial(row: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    shape = (row["rho1"], row["rho2"]) if row["sigma1_sq"] else (0.0, 1.0)
    setting = (rng, row["clusters"], row["sigma1_sq"], *shape, row["sigma2_sq"])
    formula = paper_models.FORMULA
    if row["model"] == "linear":
        data, family = paper_models.linear(*setting), "gaussian"
    else:
        trials = 5 if row["model"] == "binomial5" else 1
        data, family = paper_models.logistic(*setting, trials), "binomial"
        if trials > 1:
            formula = formula.replace("y ~", f"cbind(y, {trials} - y) ~")
    if row["correlation"] == "ignored":
        formula = formula.replace("|", "||")
    result = score_test(
        formula, data, family, method="multiplier", grid="paper", n_resamples=N_RESAMPLES, rng=rng
    )
    return {"lin": result.lin.pvalue, **result.pvalues}


def measure(row: dict[str, Any], n_sets: int, n_jobs: int = 1) -> dict[str, Any]:
    setting = {key: row[key] for key in KEYS}
    trials = repeat(" ".join(map(str, setting.values())), partial(trial, row), n_sets, n_jobs)
    rates = {name: rejection_rate(trials[test], 0.05) for name, test in TESTS.items()}
    return setting | {"sets": int(trials["combined"].count())} | rates


def report() -> str:
    both = pd.read_csv(RESULTS / "paper_tables.csv").merge(published(), on=KEYS)
    table = both[KEYS].copy()
    for name in TESTS:
        table[name] = [
            f"**{ours:.3f}** ({paper:.3f})" if abs(ours - paper) > CLOSE else f"{ours:.3f}"
            for ours, paper in zip(both[name], both[f"paper_{name}"], strict=True)
        ]
    gap = max((both[name] - both[f"rerun_{name}"]).abs().max() for name in TESTS)
    return f"{markdown(table)}\n\nThe largest difference from the separate rerun is {gap:.3f}."


if __name__ == "__main__":
    options = arguments(__doc__, 4000).parse_args()
    for setting in published().to_dict("records") if options.sets else []:
        save("paper_tables", [measure(setting, options.sets, options.jobs)], KEYS)
    print(report())
