"""The oracle itself, against stored values, statsmodels and closed forms."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from mixedscore.datasets import load_dataset

from . import dense
from .reference_values import serial, statistics, with_intercept
from .stored import OUTSIDE, REFERENCE, wheat_kernel

LINKS = {
    "gaussian": ["identity", "log"],
    "binomial": ["logit", "probit", "cloglog", "cauchit", "log"],
    "poisson": ["log", "sqrt", "identity"],
    "gamma": ["inverse", "log", "identity"],
    "inverse_gaussian": ["inverse_squared", "inverse", "log", "identity"],
    "negative_binomial": ["log", "sqrt", "identity"],
    "ordinal": ["logit", "probit", "cloglog"],
}
CASES = [(family, link) for family, links in LINKS.items() for link in links]


def small_sample(family, seed=0):
    """Sixty rows whose means lie well inside the range of every link."""
    rng = np.random.default_rng(seed)
    X = with_intercept(rng.uniform(-1, 1, (60, 2)))
    mean = 4 + X[:, 1]
    weights = rng.integers(2, 7, 60)
    y = {
        "gaussian": rng.normal(mean, weights**-0.5),
        "binomial": rng.binomial(weights, mean / 10),
        "poisson": rng.poisson(mean),
        "gamma": rng.gamma(weights, mean / weights),
        "inverse_gaussian": rng.wald(mean, 5 * weights),
        "negative_binomial": rng.poisson(mean * rng.gamma(2, 1 / 2, 60)),
        "ordinal": np.digitize(mean + rng.logistic(size=60), [3, 4, 5]),
    }[family]
    takes_weights = family not in ("poisson", "negative_binomial", "ordinal")
    return y, X, weights if takes_weights else np.ones(60), rng.uniform(0, 0.01, 60)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda c: f"{c['data']}-{c['arguments']['link']}")
def test_reference_values(case):
    expected = {k: np.nan if v is None else v for k, v in case["statistics"].items()}
    assert statistics(case) == pytest.approx(expected, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("name", [k for k, v in OUTSIDE.items() if v["quantity"] == "statistic"])
def test_outside_values(name):
    case = OUTSIDE[name]
    assert statistics(case, [case["test"]])[case["test"]] == pytest.approx(case["value"], rel=1e-8)


def test_the_neighbours_are_spdeps():
    kernel = wheat_kernel(load_dataset("Wheat2"))
    assert kernel.sum() - np.trace(kernel) == OUTSIDE["spatial_error"]["n_links"]
    assert np.linalg.eigvalsh(kernel).min() > 0


@pytest.mark.parametrize(("family", "link"), CASES)
def test_the_fit_solves_the_score_equations_and_the_scores_have_their_variance(family, link):
    y, X, weights, offset = small_sample(family)
    null = dense.fit_null(y, X, family, link, weights=weights, offset=offset)
    total = null.s.sum(axis=0)
    assert total @ np.linalg.solve(null.Ess, total) < 1e-18
    X = X[:, 1:] if family == "ordinal" else X
    p = X.shape[1]
    np.testing.assert_allclose(null.Ess[:p, :p], X.T * null.EU2 @ X, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:The .* link function does not respect the domain")
@pytest.mark.parametrize(("family", "link"), [case for case in CASES if case[0] != "ordinal"])
def test_the_fit_and_derivatives_equal_those_of_statsmodels(family, link):
    y, X, weights, offset = small_sample(family)
    null = dense.fit_null(y, X, family, link, weights=weights, offset=offset)
    names = {"cloglog": "CLogLog", "cauchit": "Cauchy", "inverse": "InversePower"}
    their_link = getattr(families.links, names.get(link, link.title().replace("_", "")))()
    shape = {"alpha": np.exp(-null.extra[0])} if family == "negative_binomial" else {}
    kind = getattr(families, family.title().replace("_", ""))
    theirs = kind(their_link, check_link=False, **shape)
    response = y / weights if family == "binomial" else y
    model = GLM(response, X, theirs, offset=offset, var_weights=weights)
    scale = np.exp(null.extra[0]) if len(null.extra) and not shape else 1.0
    np.testing.assert_allclose(null.U, model.score_factor(null.beta, scale), rtol=1e-9)
    np.testing.assert_allclose(null.EU2, model.hessian_factor(null.beta, scale, False), rtol=1e-9)
    # statsmodels differentiates some links numerically, and V can be exactly 0.
    np.testing.assert_allclose(
        null.V, model.hessian_factor(null.beta, scale), rtol=1e-5, atol=1e-12
    )


@pytest.mark.parametrize(
    ("family", "distribution"),
    [
        ("gaussian", lambda mean, v: stats.norm(mean, np.sqrt(v))),
        ("gamma", lambda mean, v: stats.gamma(1 / v, scale=mean * v)),
        ("inverse_gaussian", lambda mean, v: stats.invgauss(mean * v, scale=1 / v)),
    ],
)
def test_dispersion_and_fourth_moment_follow_scipys_distributions(family, distribution):
    y, X, weights, _ = small_sample(family)
    null = dense.fit_null(y, X, family, "log", weights=weights)
    mean = np.exp(X @ null.beta)
    best = optimize.minimize_scalar(
        lambda x: -distribution(mean, np.exp(x) / weights).logpdf(y).sum(), bracket=(-2, 0)
    )
    assert null.extra[0] == pytest.approx(best.x, abs=1e-6)
    assert null.log_likelihood == pytest.approx(-best.fun, rel=1e-12)
    kurtosis = distribution(mean, np.exp(null.extra[0]) / weights).stats("k")
    np.testing.assert_allclose(null.EU4 / null.EU2**2, 3 + kurtosis, rtol=1e-10)


@pytest.mark.parametrize("link", LINKS["ordinal"])
def test_two_ordered_levels_are_a_binary_response(link):
    y, X, _, offset = small_sample("ordinal")
    bases = dense.unstructured(np.arange(60) // 5, X[:, :2]).bases
    ordinal = dense.fit_null(y > 1, X, "ordinal", link, offset=offset).scores(bases)
    binary = dense.fit_null(y <= 1, X, "binomial", link, offset=-offset).scores(bases)
    for name, score in ordinal.items():
        np.testing.assert_allclose(score.t, binary[name].t, atol=1e-8)
        np.testing.assert_allclose(score.information, binary[name].information, atol=1e-8)


def test_logistic_influence_and_studentized_information_have_their_closed_forms():
    y, X, trials, _ = small_sample("binomial")
    null = dense.fit_null(y, X, "binomial", weights=trials)
    p = special.expit(X @ null.beta)
    residual, variance = y - trials * p, trials * p * (1 - p)
    bases = [dense.same_group(np.arange(60) // 5)]
    slope = np.linalg.solve(X.T * variance @ X, X.T @ (variance * (1 - 2 * p)))
    expected = residual**2 - variance - residual * (X @ slope)
    np.testing.assert_allclose(null.influence(bases)[:, 0], expected, atol=1e-9)
    squares = residual.reshape(12, 5) ** 2
    expected = 2 * (np.sum(squares.sum(axis=1) ** 2) - np.sum(squares**2))
    assert null.scores(bases)["studentized"].information.item() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_projection_on_an_orthant(seed):
    rng = np.random.default_rng(seed)
    root, z = rng.normal(size=(4, 4)), rng.normal(size=4)
    score = dense.Score(root.T @ z, root.T @ root, np.ones(4))
    expected = z @ z - optimize.nnls(root, z)[1] ** 2
    assert score.supremum(dense.mixture([np.eye(1)] * 4)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_projection_on_the_semidefinite_cone(seed):
    rng = np.random.default_rng(seed)
    target = rng.normal(size=(3, 3))
    target += target.T
    upper = np.triu_indices(3)
    counts = (2 - np.eye(3))[upper]
    score = dense.Score(counts * target[upper], np.diag(counts), counts)
    term = dense.unstructured(np.zeros(20), rng.normal(size=(20, 3)))
    expected = np.sum(np.linalg.eigvalsh(target).clip(0) ** 2)
    assert score.supremum(term) == pytest.approx(expected, abs=1e-8)


def test_a_dense_kernel_gives_what_its_bases_give():
    data = load_dataset("sleepstudy").head(60)
    null = dense.fit_null(data["Reaction"], with_intercept(data["Days"]))
    term = serial(data)
    found = null.kernel_statistics(
        lambda rho: np.tensordot(rho[0] ** np.arange(10), term.bases, 1), [(-1, 1)], n_starts=1
    )
    assert found == pytest.approx(null.statistics(term), rel=1e-8, nan_ok=True)


@pytest.mark.parametrize(
    ("y", "family", "link"),
    [
        ([0, 0, 0, 1, 1, 1], "binomial", "logit"),
        ([0, 0, 0, 1, 3, 9], "poisson", "identity"),
        ([3, 4, 3, 4, 3, 4], "negative_binomial", "log"),
    ],
)
def test_a_maximum_on_the_edge_is_refused(y, family, link):
    with pytest.raises(dense.NoFit):
        dense.fit_null(y, with_intercept(np.arange(6)), family, link)
