"""Remake reference_values.json from the dense oracle: python -m tests.oracles.reference_values

Each case gives a data set, the arguments of score_test, and the exact suprema, to a relative 1e-4;
null means not identifiable. To add a case, write all but its statistics in the file and run this.

The figures first came from another dense implementation, which is not in the project. The oracle
gives the same seven digits, so a change in the file is a change in the oracle.
"""

import json

import numpy as np
import pandas as pd
from formulaic import model_matrix

from mixedscore.datasets import load_dataset

from . import dense
from .stored import REFERENCE, REFERENCE_FILE, wheat_kernel


def with_intercept(x):
    return np.column_stack([np.ones(len(x)), x])


def serial(data):
    days = data["Days"].to_numpy()
    lags = np.abs(days[:, None] - days)
    bases = [dense.same_group(data["Subject"]) * (lags == lag) for lag in range(10)]
    return dense.curved(bases, lambda rho: rho[0] ** np.arange(10), [(-1, 1)])


def random_term(text, data):
    """The few random terms in the stored formulas, written out."""
    match text:
        case "(Days | Subject)":
            return dense.unstructured(data["Subject"], with_intercept(data["Days"]))
        case "(Days || Subject)":
            return dense.diagonal(data["Subject"], with_intercept(data["Days"]))
        case "ar1(0 + factor(Days) | Subject)":
            return serial(data)
        case "(1 | batch/cask)":
            nested = dense.same_group(data["batch"], data["cask"])
            return dense.several(dense.diagonal(data["batch"]), dense.diagonal(nested))
        case "propto(1 | row, K)":
            return dense.mixture([wheat_kernel(data)])
    return dense.unstructured(data[text.removeprefix("(1 | ").removesuffix(")")])


def statistics(case, which=dense.STATISTICS):
    data = load_dataset(case["data"]).assign(row=lambda frame: range(len(frame)))
    response, right = case["formula"].split(" ~ ")
    parts = right.replace("0 + ", "0+").split(" + ")
    fixed = " + ".join(part for part in parts if "|" not in part).replace("factor", "C")
    terms = [random_term(part.replace("0+", "0 + "), data) for part in parts if "|" in part]
    y, trials = (data["incidence"], data["size"]) if "cbind" in response else (data[response], None)
    y = y.cat.codes if isinstance(y.dtype, pd.CategoricalDtype) else y
    null = dense.fit_null(y, model_matrix(fixed, data), weights=trials, **case["arguments"])
    return null.statistics(*terms, which=which)


if __name__ == "__main__":
    for case in REFERENCE:
        case["statistics"] = {
            test: None if np.isnan(value) else float(f"{value:.7g}")
            for test, value in statistics(case).items()
        }
    REFERENCE_FILE.write_text(json.dumps(REFERENCE, indent=1) + "\n")
