"""score_test against N x N matrices, numerical derivatives and a brute-force supremum."""

import numpy as np
import pytest

from mixedscore import score_test
from tests.designs import COMPARES, clustered, observe, statistics, with_response
from tests.oracles import dense

LINKS = {
    "gaussian": ["identity", "log", "inverse"],
    "binomial": ["logit", "probit", "cloglog", "cauchit", "log"],
    "poisson": ["log", "sqrt", "identity"],
    "gamma": ["inverse", "log", "identity"],
    "inverse_gaussian": [None, "log"],
    "negative_binomial": ["log"],
    "ordinal": ["logit", "probit", "cloglog"],
}
WEIGHTED = {"gaussian", "binomial", "gamma", "inverse_gaussian"}


def problem(seed, family, link=None, effect=0.3, size=5):
    rng = np.random.default_rng(seed)
    data = with_response(rng, clustered(rng, 10, size), family, effect)
    offset = rng.uniform(0, 0.005, len(data))
    weights = data["w"].to_numpy() if family in WEIGHTED else None
    y = np.round(data["y"] * data["w"]) if family == "binomial" else data["y"]
    X = np.column_stack([np.ones(len(data)), data["x"]])
    null = dense.fit_null(y, X, family, link, weights=weights, offset=offset)
    return data, {"family": family, "link": link, "weights": weights, "offset": offset}, null


def with_intercept(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def assert_same(ours, theirs, rtol=1e-4):
    np.testing.assert_allclose(ours[list(theirs)], list(theirs.values()), rtol=rtol, atol=1e-7)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("family", "link"), [(f, link) for f in LINKS for link in LINKS[f]])
def test_every_family_and_link(family, link, seed):
    data, options, null = problem(seed, family, link)
    term = dense.unstructured(data["g"], with_intercept(data["z"]))
    result = score_test("y ~ x + (z | g)", data, method="multiplier", n_resamples=1, **options)
    assert_same(result.statistics, null.statistics(term, n_starts=2))
    statistic, df = null.scores(term.bases)["combined"].unconstrained()
    assert (result.lin.statistic, result.lin.df) == (pytest.approx(statistic, rel=1e-5), df)


TERMS = {
    "(z + x | g)": lambda d: [dense.unstructured(d.g, with_intercept(d.z, d.x))],
    "(z + x || g)": lambda d: [dense.diagonal(d.g, with_intercept(d.z, d.x))],
    "diag(z | g)": lambda d: [dense.diagonal(d.g, with_intercept(d.z))],
    "(0 + z | g)": lambda d: [dense.diagonal(d.g, d.z)],
    "(1 | g/h)": lambda d: [dense.diagonal(d.g), dense.diagonal(dense.same_group(d.g, d.h))],
    "(z | g) + (x | h)": lambda d: [
        dense.unstructured(d.g, with_intercept(d.z)),
        dense.unstructured(d.h, with_intercept(d.x)),
    ],
    "(1 | h) + ar1(0 + t | g)": lambda d: [dense.diagonal(d.h), ar1(d)],
    "(z | g) + ar1(0 + t | g)": lambda d: [dense.unstructured(d.g, with_intercept(d.z)), ar1(d)],
}


def ar1(data):
    lags = np.abs(np.subtract.outer(*[data.t.to_numpy()] * 2))
    powers = np.arange(lags.max() + 1)
    bases = [dense.same_group(data.g) * (lags == lag) for lag in powers]
    return dense.curved(bases, lambda rho: rho**powers, [(-1, 1)])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("terms", TERMS)
def test_several_kinds_of_term(terms, family):
    data, options, null = problem(2, family)
    expected = null.statistics(*TERMS[terms](data), n_starts=16 if "ar1" in terms else 4)
    assert_same(statistics(f"y ~ x + {terms}", data, **options), expected)


def test_studentized_statistic():
    data, options, null = problem(3, "poisson")
    scores = observe("y ~ x + (1 | g)", data, **options).observed
    expected = null.scores([dense.same_group(data.g)])["studentized"].ratio(np.ones(1))
    ours = scores.studentized.t / np.sqrt(scores.studentized.information)
    assert ours.item() == pytest.approx(expected, rel=1e-6)


def test_the_papers_grid():
    data, options, null = problem(4, "binomial")
    scores = null.scores(dense.unstructured(data.g, with_intercept(data.z)).bases)

    def over(correlations):
        points = [
            np.array([np.cos(a) ** 2, rho * np.sin(a) * np.cos(a), np.sin(a) ** 2])
            for a in np.arange(1, 21) * np.pi / 20
            for rho in correlations
        ]
        return {
            test: max(0, *(scores[test].ratio(w) for w in points)) ** 2 for test in dense.STATISTICS
        }

    ours = statistics("y ~ x + (z | g)", data, grid="paper", **options)
    assert_same(ours, over(np.arange(-15, 16) / 16), rtol=1e-6)
    assert_same(statistics("y ~ x + (z || g)", data, grid="paper", **options), over([0]), rtol=1e-6)


@pytest.mark.parametrize("compare", COMPARES)
@pytest.mark.parametrize("test", dense.STATISTICS)
def test_contributions_add_up_to_the_standardized_score(test, compare):
    data, options, _ = problem(5, "poisson")
    observed = observe("y ~ x + (z | g) + ar1(0 + t | g)", data, compare=compare, **options)
    observed = observed.compared
    score = (observed.references if compare == "paper" else observed.tests)[test]
    weights = np.linspace(1, 0.2, score.t.shape[1])
    # Centring can leave a score in a direction without information, which must count for nothing.
    used = weights * (np.diag(score.information[0]) > 1e-9 * score.scale[0])
    expected = used @ score.t[0] / np.sqrt(used @ score.information[0] @ used)
    assert np.sum(observed.contributions(test, weights)) == pytest.approx(expected, rel=1e-6)
