"""The large-sample draws against scores of responses that were really simulated and refitted."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from mixedscore import MixedScoreWarning, score_test
from mixedscore.calibration.bootstrap import Bootstrap
from mixedscore.calibration.large_sample import LargeSample
from tests.designs import COMPARES, clustered, draw_scores, observe, uneven, with_response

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
UNEVEN = {
    "one huge cluster": ("y ~ x + (1 | g)", [600] + [5] * 150, "poisson"),
    "one huge cluster, slopes": ("y ~ x + (z | g)", [600] + [5] * 150, "gaussian"),
    "200 fixed blocks of two clusters": ("y ~ factor(g %/% 2) + (1 | g)", [6] * 400, "gaussian"),
    "one long series beside short ones": ("y ~ x + ar1(0 + t | g)", [300] + [4] * 150, "gaussian"),
}


def standardized(score):
    """X along each basis element that has information."""
    variances = np.einsum("bii->bi", score.information)
    defined = variances[0] > 1e-6 * score.scale[0]
    return score.t[:, defined] / np.sqrt(variances[:, defined])


@pytest.mark.parametrize(
    ("case", "compare"), [*product(CASES, COMPARES), *product(UNEVEN, ["adjusted"])]
)
def test_mean_spread_and_tail_are_the_bootstraps(case, compare):
    if case in CASES:
        formula, n_groups, size, family = CASES[case]
        sizes = [size] * n_groups
    else:
        formula, sizes, family = UNEVEN[case]
    rng = np.random.default_rng(0)
    data = with_response(rng, uneven(rng, sizes), family)
    if family == "gaussian":
        data["y"] = rng.normal(size=len(data))
    observed = observe(formula, data, family, compare=compare)
    fast, exact = (draw_scores(m, observed, rng, N_DRAWS) for m in (LargeSample, Bootstrap))
    for test in exact:
        ours, theirs = standardized(fast[test]), standardized(exact[test])
        # Each bound is about four standard errors of the difference.
        np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.09)
        np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.15)
        beyond = (theirs > np.quantile(ours, 0.95, axis=0)).mean(axis=0)
        np.testing.assert_allclose(beyond, 0.05, atol=0.02)


@pytest.mark.parametrize(("compare", "centre"), [("adjusted", 7), ("paper", 8)])
def test_a_few_huge_clusters_give_a_shifted_chi_square(compare, centre):
    """The intercept takes one of eight degrees of freedom, which the paper does not allow for."""
    rng = np.random.default_rng(0)
    data = clustered(rng, 8, 5000).assign(y=rng.normal(size=40_000))
    result = score_test("y ~ 1 + (1 | g)", data, compare=compare, n_resamples=19_999, rng=rng)
    assert result.method == "large_sample"
    critical = (stats.chi2.ppf([0.95, 0.99], df=7) - centre) ** 2 / (2 * centre)
    beyond = (result.null_distribution["combined"].to_numpy()[:, None] > critical).mean(axis=0)
    np.testing.assert_allclose(beyond, [0.05, 0.01], rtol=0.25)


@pytest.mark.parametrize("compare", COMPARES)
def test_very_rare_events_choose_the_bootstrap_or_get_a_warning(compare):
    rng = np.random.default_rng(0)
    data, chance = clustered(rng, 300, 20), rng.random(6000)
    rare, common = data.assign(y=chance < 0.005), data.assign(y=chance < 0.3)
    formula, options = "y ~ x + (1 | g)", {"compare": compare, "n_resamples": 9, "rng": rng}
    assert score_test(formula, rare, "binomial", **options).method == "bootstrap"
    assert score_test(formula, common, "binomial", **options).method == "large_sample"
    with pytest.warns(MixedScoreWarning, match='too rare.*method="bootstrap"'):
        score_test(formula, rare, "binomial", method="large_sample", **options)


def test_many_coefficients_get_a_warning():
    rng = np.random.default_rng(0)
    data = clustered(rng, 5, 30).assign(y=rng.normal(size=150))
    with pytest.warns(MixedScoreWarning, match="30 fixed coefficients are many for 150 rows"):
        score_test("y ~ factor(t) + (1 | g)", data, method="large_sample", n_resamples=9)
