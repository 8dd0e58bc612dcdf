"""Results that several test files read. Each is computed once."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from mixedscore import ScoreTestResult, load_dataset, score_test
from mixedscore.calibration.methods import Resampling
from mixedscore.calibration.pvalue import NullDistribution
from tests.designs import prepare

TESTS = ["combined", "pairwise", "overdispersion"]
SLOPES = "Reaction ~ Days + (Days | Subject)"
HERDS = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
YIELDS = "Yield ~ 1 + (1 | Batch)"
KIN = "I(severity != 'unaffected') ~ age + pedigree(id | family, father, mother)"
CASES = {
    "slopes": (SLOPES, "sleepstudy", {}),
    "paper": (SLOPES, "sleepstudy", {"grid": "paper", "method": "multiplier"}),
    "given": (SLOPES, "sleepstudy", {"given": "(1 | Subject)"}),
    "three": ("Reaction ~ Days + (Days + I(Days^2) | Subject)", "sleepstudy", {"n_resamples": 19}),
    "serial": ("Reaction ~ Days + ar1(0 + Days | Subject)", "sleepstudy", {}),
    "herds": (HERDS, "cbpp", {"family": "binomial", "n_resamples": 999}),
    "batches": (YIELDS, "Dyestuff", {"n_resamples": 999}),
    "zero": (YIELDS, "Dyestuff2", {}),
    "crossed": ("diameter ~ 1 + (1 | plate) + (1 | sample)", "Penicillin", {}),
    "pedigree": (KIN, "simulated_families", {"family": "binomial", "n_resamples": 19}),
    "field": ("`yield` ~ 1 + exp(0 + latitude + longitude | 1)", "Wheat2", {"n_resamples": 19}),
}


@cache
def case(name, compare=None):
    formula, data, options = CASES[name]
    usual = {"compare": compare, "n_resamples": 99, "rng": 1}
    return score_test(formula, load_dataset(data), **usual | options)


@cache
def slope_findings():
    return prepare(SLOPES, load_dataset("sleepstudy")).test(
        Resampling.read("auto", None, 19, 1, False)
    )


def with_pvalues(pvalues, n_resamples=999):
    """A result whose draws give chosen p-values; None makes a test unidentifiable."""
    findings, outcomes = slope_findings(), {}
    for test, pvalue in zip(TESTS, pvalues, strict=True):
        outcome = findings.tests[test]
        if pvalue is None:
            nothing = dict.fromkeys(["statistic", "compared", "pvalue", "error"], np.nan)
            changes = {**nothing, "at_floor": False, "reason": f"no {test} information"}
        else:
            beyond = np.arange(n_resamples) < round(pvalue * (n_resamples + 1)) - 1
            draws = np.where(beyond, 1e6, 0.0)
            value, error, at_floor = NullDistribution(draws).tail(outcome.compared)
            changes = {"pvalue": value, "error": error, "at_floor": at_floor, "draws": draws}
        outcomes[test] = replace(outcome, **changes)
    return ScoreTestResult.from_findings(replace(findings, tests=outcomes, n_resamples=n_resamples))


def renamed(group, label=str):
    """Dyestuff with a user's own name for the group, and for each of its levels."""
    dyes = load_dataset("Dyestuff")
    labels = pd.Series([label(batch) for batch in dyes["Batch"]])
    data = pd.DataFrame({"y": dyes["Yield"], group: labels})
    return score_test(f"y ~ 1 + (1 | `{group}`)", data, n_resamples=99, rng=1)


def flowing(text):
    return " ".join(str(text).split())


def tables(result):
    """Every table that a result offers."""
    found = {"frame": result.to_frame(), "gamma": result.gamma, "draws": result.null_distribution}
    for name in ("statistics", "pvalues", "pvalue_errors", "null_parameters"):
        found[name] = getattr(result, name)
    found |= {("kept", term): matrix for term, matrix in result.kept_covariances.items()}
    for test in TESTS:
        found["profile", test] = result.profile(test)
        found["contributions", test] = result.contributions(test)
        found |= {(test, term): matrix for term, matrix in result.covariance(test).items()}
    return found


def assert_same_tables(first, second):
    assert first.keys() == second.keys()
    for key in first:
        pd.testing.assert_frame_equal(
            pd.DataFrame(first[key]), pd.DataFrame(second[key]), check_exact=True
        )
