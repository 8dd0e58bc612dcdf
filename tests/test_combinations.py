"""Families, structures, methods and grids together, where each stage meets the next."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from mixedscore import MixedScoreError, MixedScoreWarning, register_structure, score_test
from mixedscore.calibration.bootstrap import Bootstrap
from mixedscore.calibration.large_sample import LargeSample
from mixedscore.errors import SizeError
from mixedscore.scores import pairwise
from mixedscore.scores.base import batch_size
from mixedscore.scores.forms import cross
from tests.calibration.test_large_sample import standardized
from tests.designs import (
    COMPARES,
    clustered,
    draw_scores,
    observe,
    statistics,
    uneven,
    with_response,
)
from tests.oracles import dense

# These data are small for speed, which the large-sample method rightly points out.
pytestmark = pytest.mark.filterwarnings("ignore:Large-sample p-values may be inaccurate")

METHODS = ("bootstrap", "large_sample", "multiplier")
DISCRETE = ("binomial", "poisson", "negative_binomial", "ordinal")
CONTINUOUS = ("gaussian", "gamma", "inverse_gaussian")
KNOWN = pd.DataFrame(np.cov(np.random.default_rng(0).normal(size=(14, 9))))
# Two parents and three children.
ADDITIVE = np.where(np.add.outer(*[np.arange(5)] * 2) == 1, 0, 0.5) + np.eye(5) / 2
DOMINANCE = np.where(np.minimum.outer(*[np.arange(5)] * 2) > 1, 0.25, 0)
np.fill_diagonal(DOMINANCE, 1)


def study(family, seed=0):
    """Families of five with repeated times, scattered places, a singleton and dropped rows."""
    rng = np.random.default_rng(seed)
    data = with_response(rng, clustered(rng, 14, 5), family, effect=0.5)
    data = data.assign(
        f=pd.Categorical(data.h % 3),
        day=rng.integers(0, 4, 70),
        u=rng.uniform(0, 4, 70),
        id=data.t + 1,
        father=1 * (data.t > 1),
        mother=2 * (data.t > 1),
        y=data.y.mask(data.index.isin([3, 11, 12, 13, 14])),
    )
    options = {"family": family, "offset": data.z.to_numpy() / 10}
    if family in ("binomial", *CONTINUOUS):
        options["weights"] = "w"
    if family in ("gamma", "inverse_gaussian"):
        options["link"] = "log"
    return data, options


def dense_null(data, options, columns=("x",)):
    """The oracle's fit of `study`, on the rows that have a response."""
    data = data.dropna()
    family, weights = options["family"], data.w if "weights" in options else None
    y = np.round(data.y * data.w) if family == "binomial" else data.y
    X = data.assign(one=1.0)[["one", *columns] if columns else []]
    link = options.get("link")
    return data, dense.fit_null(y, X, family, link, weights=weights, offset=data.z / 10)


def apart(values):
    return abs(np.subtract.outer(*[values.to_numpy()] * 2))


def over_levels(matrix, levels, groups):
    return np.asarray(matrix)[np.ix_(levels, levels)] * dense.same_group(groups)


def related(data, environment, additive, dominance):
    return over_levels(environment + additive * ADDITIVE + dominance * DOMINANCE, data.t, data.g)


def matern(x, smoothness):
    from scipy.special import gamma, kv

    x = np.maximum(x, 1e-30)
    return x**smoothness * kv(smoothness, x) / (2 ** (smoothness - 1) * gamma(smoothness))


def by_gamma(matrix):
    """A term's dense B from its share and parameters in `result.gamma`."""
    return lambda data, share, gamma, covariance: share * matrix(data, *gamma)


def by_factor(data, share, gamma, covariance):
    return over_levels(covariance, data.h % 3, data.g)


def by_slope(data, share, gamma, covariance):
    Z = np.column_stack([np.ones(len(data)), data.z])
    return Z @ covariance.to_numpy() @ Z.T * dense.same_group(data.g)


def within(kernel, column, group="g"):
    return by_gamma(lambda d, *gamma: kernel(apart(d[column]), *gamma) * dense.same_group(d[group]))


MATRICES = {
    "(z | g)": by_slope,
    "diag(z | g)": by_slope,
    "homdiag(z | g)": by_slope,
    "(0 + f | g)": by_factor,
    "diag(0 + f | g)": by_factor,
    "cs(0 + f | g)": by_factor,
    "homcs(0 + f | g)": by_factor,
    "toep(0 + f | g)": by_factor,
    "homtoep(0 + f | g)": by_factor,
    "rr(0 + f | g, d=1)": by_factor,
    "even(0 + f | g)": by_factor,
    "ar1(0 + day | g)": within(lambda lag, rho: rho**lag, "day"),
    "ou(0 + u | h)": within(lambda d, s: np.exp(-d / s), "u", "h"),
    "gau(0 + u | g)": within(lambda d, s: np.exp(-((d / s) ** 2)), "u"),
    "mat(0 + u | g)": within(lambda d, s, v: matern(d / s, v), "u"),
    "cauchy(0 + u | g)": within(lambda d, s: 1 / (1 + (d / s) ** 2), "u"),
    "grow(0 + u | g)": by_gamma(
        lambda d, a: np.exp(a * np.add.outer(*[d.u.to_numpy()] * 2)) * dense.same_group(d.g)
    ),
    "propto(1 | g, K)": by_gamma(lambda d: over_levels(KNOWN, d.g, 0 * d.g)),
    "pedigree(id | g, father, mother)": by_gamma(related),
}
FORMULAS = [
    *((term,) for term in MATRICES),
    ("(z | g)", "ou(0 + u | h)"),
    ("diag(0 + f | g)", "(z | g)"),
    ("(0 + f | g)", "propto(1 | g, K)"),
    ("propto(1 | g, K)", "ar1(0 + day | g)"),
    ("pedigree(id | g, father, mother)", "diag(z | g)"),
    ("ou(0 + u | h)", "pedigree(id | g, father, mother)"),
]


@pytest.fixture
def own_structures(monkeypatch):
    from mixedscore.structures import registry

    monkeypatch.setattr(registry, "_structures", dict(registry._structures))
    register_structure(
        "even", covariance=lambda q, r: r + (1 - r) * np.eye(q), bounds={"r": (0, 1)}
    )
    register_structure("cauchy", kernel=lambda d, s: 1 / (1 + (d / s) ** 2), bounds={"s": (0.1, 9)})
    register_structure("grow", loadings=lambda z, a: np.exp(a * z[:, 0]), bounds={"a": (-1, 1)})


def dense_statistic(result, test, terms, data, null):
    """X squared at the direction that the result reports."""
    row, total = result.gamma.loc[test], 0
    for term, (label, covariance) in zip(terms, result.covariance(test).items(), strict=True):
        own = row[row.index.str.startswith(f"{label} ")]
        share = own.pop(f"{label} share") if len(terms) > 1 else 1
        if share > 0:
            total = total + MATRICES[term](data, share, own.to_numpy(), covariance)
    return null.scores([total])[test].ratio(np.ones(1)) ** 2


@pytest.mark.usefixtures("own_structures")
@pytest.mark.parametrize("case", range(len(FORMULAS)), ids=[" + ".join(f) for f in FORMULAS])
def test_everything_reported_agrees_with_the_statistic(case):
    terms, family = FORMULAS[case], (*CONTINUOUS, *DISCRETE)[case % 7]
    data, options = study(family)
    formula = "y ~ x + " + " + ".join(terms)
    options["matrices"] = {"K": KNOWN} if "propto" in formula else None
    resampling = {"method": METHODS[case % 3], "compare": "paper", "n_resamples": 3, "rng": 0}
    result = score_test(formula, data, **resampling, **options)
    used, null = dense_null(data, options)
    positive = result.statistics[result.statistics > 0]
    assert len(positive)
    for test, statistic in positive.items():
        expected = pytest.approx(statistic, rel=1e-3)
        assert dense_statistic(result, test, terms, used, null) == expected
        assert result.contributions(test)["contribution"].sum() ** 2 == expected
        assert result.profile(test)["X"].max() <= np.sqrt(statistic) * 1.001
    if result.gamma.shape[1]:
        again = statistics(formula, data, grid=result.gamma, **options)
        np.testing.assert_allclose(again[positive.index], positive, rtol=1e-3)


@pytest.mark.usefixtures("own_structures")
@pytest.mark.parametrize("case", range(len(FORMULAS)), ids=[" + ".join(f) for f in FORMULAS])
def test_every_structure_is_adjusted_on_uneven_clusters(case):
    terms, family = FORMULAS[case], (*CONTINUOUS, *DISCRETE)[case % 7]
    rng = np.random.default_rng(0)
    data = with_response(rng, uneven(rng, [30] + [4] * 13), family, effect=0.7)
    data = data.assign(
        f=pd.Categorical(data.h % 3),
        day=data.t,
        u=rng.uniform(0, 4, len(data)),
        id=data.t + 1,
        father=1 * (data.t > 1),
        mother=2 * (data.t > 1),
    )
    formula = "y ~ x + " + " + ".join(terms)
    options = study(family)[1] | {"offset": None}
    options["matrices"] = {"K": KNOWN} if "propto" in formula else None
    result = score_test(formula, data, method=METHODS[case % 2], n_resamples=3, rng=0, **options)
    paper = score_test(formula, data, method="multiplier", n_resamples=1, **options)
    pd.testing.assert_series_equal(result.statistics, paper.statistics)
    pd.testing.assert_frame_equal(result.gamma, paper.gamma)
    compared = result.to_frame()["compared"].dropna()
    assert compared.index.equals(paper.statistics.dropna().index)
    assert compared["combined"] > 0 and compared["combined"] != pytest.approx(paper.statistic)
    assert np.isfinite(result.null_distribution[compared.index]).all(axis=None)
    for test, value in compared.items():
        total = result.contributions(test)["contribution"].sum()
        assert total == pytest.approx(np.sqrt(value), rel=5e-4)


@pytest.mark.parametrize("family", [*CONTINUOUS, "negative_binomial", "ordinal"])
def test_every_method_without_fixed_effects(family):
    data, options = study(family)
    if family != "ordinal":
        data["z"] += 16  # the offset is the whole mean
        options["offset"] = data.z.to_numpy() / 10
    used, null = dense_null(data, options, columns=())
    expected = null.statistics(dense.diagonal(used.g), n_starts=1)
    for method in METHODS:
        result = score_test("y ~ 0 + (1 | g)", data, method=method, n_resamples=9, rng=0, **options)
        np.testing.assert_allclose(result.statistics, list(expected.values()), rtol=1e-4, atol=1e-7)
        assert np.isfinite(result.null_distribution["combined"]).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_null_model_with_no_parameters_at_all(method):
    data, _ = study("poisson")
    data = data.dropna().assign(mu=lambda d: 5 * np.exp(0.3 * d.x))
    totals = data.assign(u=data.y - data.mu).groupby("g")[["u", "mu"]].sum()
    expected = (totals.u**2 - totals.mu).sum() ** 2 / (2 * totals.mu**2 + totals.mu).sum()
    formula = "y ~ 0 + offset(log(mu)) + (1 | g)"
    result = score_test(formula, data, "poisson", method=method, n_resamples=19, rng=0)
    assert (result.statistic, result.pvalue) == (pytest.approx(expected), 0.05)


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", DISCRETE)
def test_separated_rows_might_as_well_be_dropped(family, method):
    data, options = study(family)
    del options["offset"]
    data.loc[data.h == 0, "y"] = 0
    formula = "y ~ x + factor(h) + (z | g)"
    options |= {"method": method, "n_resamples": 999 if method != "bootstrap" else 9, "rng": 0}
    whole = score_test(formula, data, **options)
    assert any(note.startswith("Separation") for note in whole.notes)
    rest = score_test(formula, data[data.h != 0], **options)
    np.testing.assert_allclose(whole.statistics, rest.statistics, rtol=1e-4)
    if method != "bootstrap":
        np.testing.assert_allclose(whole.pvalues, rest.pvalues, atol=0.09)


@pytest.mark.parametrize("compare", COMPARES)
@pytest.mark.parametrize("level", range(4))
def test_large_sample_draws_ignore_separated_rows(level, compare):
    rng = np.random.default_rng(0)
    data = with_response(rng, clustered(rng, 12, 5), "poisson")
    data.loc[data.h == level, "y"] = 0
    whole, rest = (
        draw_scores(
            LargeSample,
            observe("y ~ x + factor(h) + (z | g)", rows, "poisson", compare=compare),
            rng,
            4000,
        )["pairwise"]
        for rows in (data, data[data.h != level])
    )
    for moment in (np.mean, np.std):
        ours, theirs = (moment(standardized(draws), axis=0) for draws in (whole, rest))
        np.testing.assert_allclose(ours, theirs, atol=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_residuals_that_are_rounding_error_are_no_evidence(method):
    rng = np.random.default_rng(0)
    data = clustered(rng, 20, 5).assign(treated=lambda d: 1 * (d.g < 10))
    data["y"] = np.where(data.treated, 7, rng.poisson(4, 100) + 4)
    formula = "y ~ treated + (0 + treated | g)"
    result = score_test(formula, data, "poisson", method=method, n_resamples=19, rng=0)
    assert result.pvalues["pairwise"] == 1


@pytest.mark.parametrize("compare", COMPARES)
def test_a_long_series_whose_residuals_are_mostly_zero(compare):
    y = np.random.default_rng(0).permutation(np.repeat([1, 2, 3], [20, 260, 20]))
    data = pd.DataFrame({"t": np.arange(300), "y": y})
    observed = observe("y ~ ar1(0 + t | 1)", data, compare=compare)
    draws = draw_scores(LargeSample, observed, np.random.default_rng(0), 2000)
    assert np.median(standardized(draws["pairwise"]).std(axis=0)) == pytest.approx(1, abs=0.1)


def test_a_negative_binomial_at_its_limit_is_poisson():
    rng = np.random.default_rng(0)
    data = clustered(rng, 20, 5)
    data["y"] = rng.binomial(10, rng.uniform(0.3, 0.7, 20)[data.g])
    expected = statistics("y ~ x + (z | g)", data, "poisson")
    assert expected["pairwise"] > 0
    for method in METHODS:
        options = {"method": method, "n_resamples": 9, "rng": 0}
        result = score_test("y ~ x + (z | g)", data, "negative_binomial", **options)
        assert any("runs to infinity" in note for note in result.notes)
        np.testing.assert_allclose(result.statistics, expected, rtol=1e-6)


GAPPY = np.append(np.arange(300), 3000 + np.arange(300))
SPREADS = {
    "slopes that most groups lack": ("y ~ x + diag(0 + factor(g %% 3) | g)", 400, 4, "gaussian"),
    "a series with a long gap": ("y ~ ar1(0 + gappy | 1)", 1, 600, "gaussian"),
    "an intercept for each long series": ("y ~ factor(g) + ar1(0 + t | g)", 32, 36, "gaussian"),
    "an intercept for each short series": ("y ~ factor(g) + ar1(0 + t | g)", 60, 6, "poisson"),
    "many coefficients, few groups": ("y ~ factor(g) + (1 | h)", 60, 6, "gaussian"),
}


@pytest.mark.parametrize("compare", COMPARES)
@pytest.mark.parametrize("case", SPREADS)
def test_large_sample_draws_have_the_bootstraps_mean_and_spread(case, compare):
    formula, n_groups, size, family = SPREADS[case]
    rng = np.random.default_rng(0)
    data = clustered(rng, n_groups, size)
    data["y"] = rng.normal(size=len(data)) if family == "gaussian" else rng.poisson(5, len(data))
    data["gappy"] = np.resize(GAPPY, len(data))
    observed = observe(formula, data, family, compare=compare)
    fast, exact = (draw_scores(m, observed, rng, 1000) for m in (LargeSample, Bootstrap))
    for test in ("combined", "pairwise"):
        ours, theirs = (standardized(draws[test])[:, :3] for draws in (fast, exact))
        assert ours.mean() == pytest.approx(theirs.mean(), rel=0.08, abs=0.1)
        assert ours.std(axis=0).mean() == pytest.approx(theirs.std(axis=0).mean(), rel=0.14)


def test_grids_for_a_pedigree():
    data, options = study("ordinal")
    used, null = dense_null(data, options)
    scores = null.scores([related(used, *source) for source in np.eye(3)])["combined"]
    angles = np.arange(-7, 8) * np.pi / 14
    paper = [
        (np.cos(a) ** 2, 2 * p * (1 - p) * (a3 + p * a4) ** 2, (p * (1 - p) * a4) ** 2)
        for p in np.arange(1, 16) / 16
        for a in angles
        for a3, a4 in zip(np.sin(a) * np.cos(angles), np.sin(a) * np.sin(angles), strict=True)
    ]
    steps = np.linspace(0, 1, 4)
    even = [(a, (1 - a) * b, (1 - a) * (1 - b)) for a in steps for b in steps]
    for grid, points in (("paper", paper), (4, even)):
        found = statistics("y ~ x + pedigree(id | g, father, mother)", data, grid=grid, **options)
        expected = max(scores.ratio(np.array(point)) for point in points) ** 2
        assert found["combined"] == pytest.approx(expected, rel=1e-5)


def test_a_grid_may_leave_blank_only_what_does_not_matter():
    data, options = study("gaussian")
    formula = "y ~ x + (1 | h) + ar1(0 + t | g)"
    grid = {"(1 | h) share": [0.5], "ar1(0 + t | g) share": [0.5], "rho": [np.nan]}
    with pytest.raises(MixedScoreError, match="'rho' of the grid"):
        statistics(formula, data, grid=grid, **options)


def test_a_grid_without_information_is_blamed_and_not_the_data():
    data, _ = study("gaussian")
    with pytest.raises(MixedScoreError, match="At every point of the grid"):
        statistics("y ~ x + ar1(0 + t | g)", data, grid={"rho": [0]})


@pytest.mark.parametrize("compare", COMPARES)
@pytest.mark.parametrize("order", [1, -1])
def test_two_terms_with_many_kinds_of_pair(order, compare, monkeypatch):
    data, options = study("poisson")
    formula = "y ~ x + " + " + ".join(["ou(0 + u | h)", "propto(1 | g, K)"][::order])

    def information():
        observed = observe(formula, data, compare=compare, matrices={"K": KNOWN}, **options)
        return draw_scores(Bootstrap, observed, np.random.default_rng(0), 3)["pairwise"]

    tabulated = information()
    monkeypatch.setattr(cross, "_MOST_TABULATED", 0)
    np.testing.assert_allclose(information().information, tabulated.information, atol=1e-7)


def test_positions_that_are_also_fixed_effects_cannot_be_tested():
    data, options = study("gaussian")
    with pytest.warns(MixedScoreWarning, match="an effect for each of its positions"):
        found = statistics("y ~ factor(t) + ar1(0 + t | 1)", data, **options)
    assert found[["combined", "pairwise"]].isna().all()


@pytest.mark.parametrize(("term", "levels"), [("(0 + f | g)", 20), ("diag(0 + f | g)", 80)])
def test_wide_terms_take_little_memory(term, levels):
    rng = np.random.default_rng(0)
    data = clustered(rng, 40, 150).assign(y=rng.normal(size=6000))
    data["f"] = pd.Categorical(rng.integers(levels, size=6000))
    tracemalloc.start()
    try:
        score_test(f"y ~ {term}", data, method="large_sample", n_resamples=2, rng=0)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_too_many_products_are_refused(monkeypatch):
    data, options = study("gaussian")
    monkeypatch.setattr(pairwise, "MAX_SLOPE_PRODUCTS", 5 * 65)
    statistics("y ~ (0 + f | g)", data, **options)
    with pytest.raises(SizeError, match="6 products in each of 65 rows"):
        statistics("y ~ (x + z | g)", data, **options)


def test_batches_shrink_when_a_draw_holds_far_more_than_its_rows():
    assert batch_size(5000) == 16
    assert batch_size(5000, held_per_draw=200_000_000) == 1
