"""The large-sample draws against scores of responses that were really simulated and refitted."""

import numpy as np
import pytest
from scipy import stats

from mixedscore import MixedScoreWarning, score_test
from mixedscore.calibration.bootstrap import Bootstrap
from mixedscore.calibration.large_sample import LargeSample
from tests.designs import clustered, observe, with_response

N_DRAWS = 4000
CASES = {
    "many small clusters": ("y ~ x + (z | g)", 400, 5, "poisson"),
    "a few huge clusters": ("y ~ x + (z | g)", 4, 500, "gaussian"),
    "a cluster-level covariate": ("y ~ x + g + (1 | g)", 5, 400, "poisson"),
    "crossed, few levels by many": ("y ~ x + (1 | g) + (1 | h)", 250, 8, "gaussian"),
    "many cluster-level coefficients": ("y ~ factor(g %/% 10) + (1 | g)", 300, 7, "gaussian"),
    "listed pairs": ("y ~ x + (1 | h) + ar1(0 + t | g)", 500, 4, "gaussian"),
    "one long series": ("y ~ x + ar1(0 + t | 1)", 1, 800, "gaussian"),
}


def standardized(score):
    """X along each basis element that has information."""
    variances = np.einsum("bii->bi", score.information)
    defined = variances[0] > 1e-6 * score.scale[0]
    return score.t[:, defined] / np.sqrt(variances[:, defined])


@pytest.mark.parametrize("case", CASES)
def test_mean_spread_and_tail_are_the_bootstraps(case):
    formula, n_groups, size, family = CASES[case]
    rng = np.random.default_rng(0)
    data = with_response(rng, clustered(rng, n_groups, size), family)
    if family == "gaussian":
        data["y"] = rng.normal(size=len(data))
    observed = observe(formula, data, family)
    fast, exact = (m(observed, rng).draw(N_DRAWS, lambda _: None) for m in (LargeSample, Bootstrap))
    for test in exact:
        ours, theirs = standardized(fast[test]), standardized(exact[test])
        # Each bound is about four standard errors of the difference.
        np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.09)
        np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.15)
        beyond = (theirs > np.quantile(ours, 0.95, axis=0)).mean(axis=0)
        np.testing.assert_allclose(beyond, 0.05, atol=0.02)


def test_a_few_huge_clusters_give_a_shifted_chi_square():
    rng = np.random.default_rng(0)
    data = clustered(rng, 8, 5000).assign(y=rng.normal(size=40_000))
    result = score_test("y ~ 1 + (1 | g)", data, n_resamples=19_999, rng=rng)
    assert result.method == "large_sample"
    critical = (stats.chi2.ppf([0.95, 0.99], df=7) - 8) ** 2 / 16
    beyond = (result.null_distribution["combined"].to_numpy()[:, None] > critical).mean(axis=0)
    np.testing.assert_allclose(beyond, [0.05, 0.01], rtol=0.25)


def test_very_rare_events_get_a_warning():
    rng = np.random.default_rng(0)
    data = clustered(rng, 300, 20).assign(y=rng.random(6000) < 0.005)
    with pytest.warns(MixedScoreWarning, match='too rare.*method="bootstrap"'):
        score_test("y ~ x + (1 | g)", data, "binomial", n_resamples=9)


def test_many_coefficients_get_a_warning():
    rng = np.random.default_rng(0)
    data = clustered(rng, 5, 30).assign(y=rng.normal(size=150))
    with pytest.warns(MixedScoreWarning, match="30 fixed coefficients are many for 150 rows"):
        score_test("y ~ factor(t) + (1 | g)", data, method="large_sample", n_resamples=9)
