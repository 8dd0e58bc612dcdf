"""`null_loglik` and `null_parameters` against R's values, stored by null_estimates.R."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mixedscore import MixedScoreWarning, load_dataset, score_test

HERE = Path(__file__).parent
STORED = json.loads((HERE / "null_estimates.json").read_text())


def run(fixed, data, family="gaussian", given=None, **options):
    data = pd.DataFrame(data).assign(extra=lambda d: np.arange(len(d)) % 7)
    formula = " + ".join(filter(None, [fixed, given, "(1 | extra)"]))
    return score_test(formula, data, family, given=given, n_resamples=1, rng=0, **options)


@pytest.mark.parametrize("case", STORED, ids=lambda c: f"{c['family']}-{c['link']}-{c['given']}")
def test_agreement_with_r(case):
    data = load_dataset(case["dataset"])
    if case["dataset"] == "cbpp":
        data["period"] = data["period"].astype(int)  # as R reads it
    options = {name: case[name] for name in ("family", "link", "weights", "given")}
    result = run(case["fixed"], data, **options)
    assert result.null_loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert_allclose(
        result.null_parameters, case["parameters"], rtol=1e-4 if case["given"] else 1e-6
    )
    again = pickle.loads(pickle.dumps(result))
    assert again.null_loglik == result.null_loglik
    pd.testing.assert_series_equal(again.null_parameters, result.null_parameters, check_exact=True)
    if not case["given"]:
        fit, count = result.null_fit, len(case["parameters"])
        assert (fit.llf, fit.aic) == pytest.approx((case["loglik"], case["aic"]), abs=1e-6)
        bic = fit.bic if case["family"] == "ordinal" else fit.bic_llf
        assert bic == pytest.approx(count * np.log(len(data)) - 2 * case["loglik"])


def test_labels():
    sleep = load_dataset("sleepstudy")
    sleep = sleep.assign(shape=sleep["Days"], n=sleep["Reaction"].astype(int))
    sleep["grade"] = pd.qcut(sleep["Reaction"], 3, ["low", "mid", "high"])

    def labels(*arguments, **options):
        return list(run(arguments[0], sleep, *arguments[1:], **options).null_parameters.index)

    assert labels("Reaction ~ Days") == ["(Intercept)", "Days", "dispersion"]
    assert labels("n ~ 1", "negative_binomial") == ["(Intercept)", "shape"]
    assert labels("n ~ 0 + shape", "negative_binomial") == ["shape", "(shape)"]
    assert labels("grade ~ Days", "ordinal") == ["Days", "low|mid", "mid|high"]
    assert labels("Reaction ~ 1", given="(Days | Subject)") == [
        "(Intercept)",
        "(Days | Subject) var((Intercept))",
        "(Days | Subject) var(Days)",
        "(Days | Subject) cov((Intercept), Days)",
        "dispersion",
    ]


def test_a_failure_whose_mean_rounds_to_one():
    offset = np.r_[np.zeros(4000), 4.5]
    y = np.r_[np.arange(4000) % 10 > 0, 0]
    result = run("y ~ offset(o)", {"y": y, "o": offset}, "binomial", link="cloglog")
    hazard = np.exp(result.null_parameters["(Intercept)"] + offset)
    assert hazard[-1] > 40
    expected = np.where(y, np.log(-np.expm1(-hazard)), -hazard).sum()
    assert (result.null_loglik, result.null_fit.llf) == pytest.approx((expected, expected))


def test_a_negative_binomial_at_the_poisson_limit():
    y = np.tile([2, 3, 4], 10)
    result = run("y ~ 1", {"y": y}, "negative_binomial")
    assert result.null_parameters["shape"] == np.inf
    assert result.null_loglik == pytest.approx(stats.poisson.logpmf(y, 3).sum())
    assert result.null_fit.aic == pytest.approx(4 - 2 * result.null_loglik)


@pytest.mark.parametrize("given", [None, "(1 | herd)"])
@pytest.mark.parametrize(
    ("family", "left"), [("poisson", "incidence"), ("binomial", "cbind(incidence, size)")]
)
def test_separated_rows_add_nothing(family, left, given):
    herds = load_dataset("cbpp")
    herds["last"] = herds["period"].astype(int) == 4
    herds.loc[herds["last"], "incidence"] = 0
    with pytest.warns(MixedScoreWarning, match="last"):
        whole = run(f"{left} ~ size + last", herds, family, given)
    rest = run(f"{left} ~ size", herds[~herds["last"]], family, given)
    assert whole.null_loglik == pytest.approx(rest.null_loglik)
    assert_allclose(whole.null_parameters[rest.null_parameters.index], rest.null_parameters, 1e-5)


def test_a_pickle_of_format_1():
    stored = pickle.loads((HERE / "stored" / "format_1.pickle").read_bytes())
    case = next(c for c in STORED if c["fixed"].startswith("cbind") and not c["given"])
    assert stored["global"].null_loglik == pytest.approx(case["loglik"])
    assert_allclose(stored["global"].null_parameters, case["parameters"], rtol=1e-6)
    assert np.isnan(stored["given"].null_loglik)
    assert stored["given"].null_parameters.empty
