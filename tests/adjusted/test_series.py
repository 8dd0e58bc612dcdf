"""One long series beside short ones: tempered sums by lag against those over listed pairs."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from mixedscore import score_test
from mixedscore.scores.forms.lags import LagForm
from mixedscore.structures.spatial import distances
from tests.designs import observe, uneven, with_response

SERIES = "ar1(0 + t | g)"
MODELS = {
    "alone": (SERIES, None),
    "beside an intercept": (f"(1 | h) + {SERIES}", None),
    "beside slopes": (f"{SERIES} + (z | g)", None),
    "on a grid": (SERIES, {"rho": [-0.5, 0.3, 0.9, 0.99]}),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = uneven(rng, [4] * 10 + [220, 15, 14] + [3] * 10)
    serial = signal.lfilter([0.4], [1, -0.7], rng.normal(size=len(data)))
    return data.assign(y=rng.poisson(np.exp(1 + serial))).drop(index=[50, 51, 120])


def run(data, model, method, n_resamples):
    terms, grid = MODELS[model]
    options = {"grid": grid, "method": method, "n_resamples": n_resamples, "rng": 0}
    return score_test(f"y ~ x + {terms}", data, "poisson", **options)


def has_lag_sums(data):
    scores = observe(f"y ~ x + {SERIES}", data, "poisson", compare="adjusted").compared
    assert scores.scores is not scores.observed, "not tempered"
    return isinstance(scores.scores.scorer.pairs.forms[0], LagForm)


@pytest.mark.parametrize("model", MODELS)
def test_lag_sums_give_what_listed_pairs_give(data, model, monkeypatch):
    assert has_lag_sums(data)
    by_lag, fast = run(data, model, "bootstrap", 9), run(data, model, "large_sample", 9)
    monkeypatch.setattr(distances, "_FEW_PAIRS", np.inf)
    assert not has_lag_sums(data)
    listed = run(data, model, "bootstrap", 9)
    pd.testing.assert_frame_equal(by_lag.to_frame(), listed.to_frame(), rtol=1e-5)
    pd.testing.assert_frame_equal(by_lag.null_distribution, listed.null_distribution, rtol=1e-4)
    for result in (by_lag, fast):
        for test, value in listed.to_frame()["compared"].items():
            assert result.to_frame().loc[test, "compared"] == pytest.approx(value, rel=1e-5)
            parts = result.contributions(test)
            assert parts["contribution"].sum() == pytest.approx(np.sqrt(value), rel=1e-5)
            pd.testing.assert_frame_equal(parts, listed.contributions(test), atol=1e-4)


@pytest.mark.parametrize("model", ["alone", "beside an intercept", "on a grid"])
def test_large_sample_draws_by_lag_are_like_the_bootstraps(data, model):
    # The two methods agree only under the null: one takes its variances from the residuals.
    data = data.assign(y=np.random.default_rng(0).poisson(3, len(data)))
    fast, exact = (
        np.sqrt(run(data, model, method, 500).null_distribution[["combined", "pairwise"]])
        for method in ("large_sample", "bootstrap")
    )
    # X has a deviation below 1, so this is over three standard errors of the difference.
    np.testing.assert_allclose(fast.mean(), exact.mean(), atol=0.2)
    np.testing.assert_allclose(fast.std(), exact.std(), atol=0.2)


@pytest.mark.parametrize("terms", [SERIES, f"{SERIES} + (1 | h)"])
def test_pairwise_contributions_add_up_when_the_best_rho_is_near_zero(terms):
    """Null data often peak there, where a shape has hardly any information between rows."""
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = with_response(rng, uneven(rng, [60] + [4] * 13), "poisson")
        result = score_test(f"y ~ x + {terms}", data, "poisson", n_resamples=1, rng=rng)
        total = result.contributions("pairwise")["contribution"].sum()
        root = np.sqrt(result.to_frame().loc["pairwise", "compared"])
        assert total == pytest.approx(root, rel=1e-3), seed
