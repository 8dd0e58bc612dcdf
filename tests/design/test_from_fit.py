"""A statsmodels fit gives the design that its formula would."""

import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.genmod import families
from statsmodels.regression.linear_model import OLS

from mixedscore import score_test
from mixedscore.design.from_statsmodels.build import design_from_fit
from mixedscore.errors import DataError, MixedScoreError
from tests.design.helpers import SYNTAX, assert_same_numbers, build, simulated, warnings_of

FRAME = simulated().assign(k=lambda d: np.floor(d.y), w=lambda d: d.t + 1.0)
GAPPY = FRAME.assign(x=FRAME.x.mask(FRAME.index == 3))


def join(fit, data=FRAME, formula="(t | g)", **options):
    return design_from_fit(formula, data, fit, syntax=SYNTAX, **options)


@pytest.mark.parametrize("index", [range(24), range(50, 26, -1), list("abcdefghijklmnopqrstuvwx")])
def test_ols_with_missing_rows(index):
    frame = GAPPY.set_axis(index)
    design, family = join(smf.ols("y ~ f + x", frame).fit(), frame)
    assert_same_numbers(design, build("y ~ f + x + (t | g)", frame))
    assert isinstance(family, families.Gaussian)
    assert (design.n_dropped, design.weights, design.offset) == (1, None, None)
    assert design.fixed_factors[0].labels.tolist() == ["(reference level)", "b", "c"]


def test_a_repeating_index():
    frame = FRAME.set_axis(FRAME.g.to_numpy())
    design, _ = join(smf.ols("y ~ x", frame).fit(), frame)
    assert_same_numbers(design, build("y ~ x + (t | g)", frame))


def test_a_subset_and_a_reordered_frame():
    fit = smf.wls("y ~ x", FRAME[5:], weights=FRAME.w[5:]).fit()
    design, _ = join(fit, FRAME[::-1])
    assert_same_numbers(design, build("y ~ x + (t | g)", FRAME[5:][::-1]))
    np.testing.assert_array_equal(design.weights, FRAME.w[5:][::-1])


def test_offset_and_exposure_add_up():
    model = smf.glm("k ~ x", GAPPY, family=families.Poisson(), offset=GAPPY.t / 9, exposure=GAPPY.w)
    design, family = join(model.fit(), GAPPY)
    np.testing.assert_allclose(design.offset, (FRAME.t / 9 + np.log(FRAME.w)).drop(3))
    assert family is model.family


def test_binomial_counts():
    design, _ = join(smf.glm("k + w ~ x", FRAME, family=families.Binomial()).fit())
    np.testing.assert_array_equal(design.response.values, FRAME.k)
    np.testing.assert_array_equal(design.response.failures, FRAME.w)


def test_a_missing_group_is_announced():
    frame = FRAME.assign(g=FRAME.g.mask(FRAME.index == 7))
    design, _ = join(smf.ols("y ~ x", frame).fit(), frame)
    assert_same_numbers(design, build("y ~ x + (t | g)", frame))
    assert "fitted again" in warnings_of(design)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME.sort_values("x", ignore_index=True), "y differs"),
        (FRAME.assign(f=FRAME.f[::-1].to_numpy()), "f differs"),
        (FRAME[1:], "rows that are not in the data"),
        (FRAME.set_axis([0] * 24), "index repeats"),
    ],
)
def test_other_data_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        join(smf.ols("y ~ x + f", FRAME).fit(), data)


def test_a_frame_sorted_in_place_is_refused():
    frame = FRAME.copy()
    fit = smf.ols("np.log(w) ~ f", frame).fit()
    for name, column in frame.sort_values("x", ignore_index=True).items():
        frame[name] = column
    with pytest.raises(DataError, match="not those of the fit"):
        join(fit, frame)


def without_data():
    fit = smf.ols("y ~ x", FRAME).fit()
    fit.remove_data()
    return fit


def poisson(**options):
    return smf.glm("k ~ x", FRAME, family=families.Poisson(), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: poisson(freq_weights=FRAME.w).fit(), "freq_weights"),
        (lambda: poisson().fit(scale="X2"), "quasi"),
        (lambda: poisson().fit_constrained("x = 0"), "constrained"),
        (lambda: smf.ols("y ~ x", FRAME).fit_regularized(alpha=0.1), "regularized"),
        (lambda: smf.poisson("k ~ x", FRAME).fit_regularized(alpha=0.1, disp=0), "regularized"),
        (lambda: smf.poisson("k ~ x", FRAME).fit_constrained("x = 0"), "constrained"),
        (lambda: smf.negativebinomial("k ~ x", FRAME, loglike_method="nb1").fit(disp=0), "nb1"),
        (lambda: smf.ols("y ~ x", FRAME).fit_regularized(alpha=0.5, refit=True), "regularized"),
        (lambda: poisson().fit_regularized(alpha=0.1, refit=True), "regularized"),
        (lambda: smf.glm("y ~ x", FRAME).fit(scale=1.0), "scale as known"),
        (lambda: smf.wls("y ~ x", FRAME).fit(cov_type="fixed scale"), "scale as known"),
        (lambda: poisson(n_trials=FRAME.w.to_numpy()).fit(), "n_trials"),
        (without_data, "remove_data"),
        (poisson, r"Call .fit\(\)"),
        (lambda: smf.rlm("y ~ x", FRAME).fit(), "not RLM"),
        (lambda: OLS(FRAME.y, FRAME.x).fit(), "arrays"),
    ],
)
def test_other_fits_are_refused(make, message):
    with pytest.raises(MixedScoreError, match=message):
        join(make())


def test_the_formula_holds_random_terms_only():
    with pytest.raises(MixedScoreError, match="random terms only"):
        join(poisson().fit(), formula="k ~ x + (1 | g)")


@pytest.mark.parametrize(
    ("fitter", "left", "family", "link"),
    [
        (smf.logit, "high", "binomial", None),
        (smf.probit, "high", "binomial", "probit"),
        (smf.poisson, "k", "poisson", None),
        (smf.negativebinomial, "k", "negative_binomial", None),
    ],
)
def test_discrete_models(fitter, left, family, link):
    frame = FRAME.assign(high=1 * (FRAME.y > 4))
    counts = left == "k"
    fit = fitter(f"{left} ~ x", frame, **{"exposure": frame.w} if counts else {}).fit(disp=0)
    options = {"n_resamples": 19, "method": "multiplier", "rng": 1}
    result = score_test("(t | g)", frame, fixed=fit, **options)
    written = f"{left} ~ x + (t | g)" + " + offset(log(w))" * counts
    expected = score_test(written, frame, family, link=link, **options)
    assert expected.lin.statistic > 0
    assert result.lin.statistic == pytest.approx(expected.lin.statistic)
    np.testing.assert_allclose(result.statistics, expected.statistics)
    np.testing.assert_allclose(result.null_fit.params.iloc[:2], fit.params.iloc[:2], atol=1e-3)


@pytest.mark.parametrize("keyword", ["offset", "exposure", "weights", "var_weights"])
@pytest.mark.parametrize(
    ("fitter", "left", "options"),
    [
        (smf.ols, "y", {}),
        (smf.wls, "y", {}),
        (smf.glm, "I(y + 1)", {"family": families.Gamma(families.links.Log())}),
        (smf.logit, "high", {}),
        (smf.probit, "high", {}),
        (smf.poisson, "k", {}),
        (smf.negativebinomial, "spread", {}),
    ],
)
def test_the_null_is_the_model_that_was_fitted(fitter, left, options, keyword):
    frame = GAPPY.assign(high=1 * (GAPPY.y > 4), spread=GAPPY.k**2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plain, fit = (
            fitter(f"{left} ~ x", frame, **options, **extra).fit(disp=0, maxiter=200)
            for extra in ({}, {keyword: frame.w / 4})
        )
        result = score_test("(1 | g)", frame, fixed=fit, n_resamples=9, rng=1)
    np.testing.assert_allclose(result.null_fit.params, fit.params.iloc[:2], atol=1e-3)
    said = any(f"ignores {keyword}=" in str(warning.message) for warning in caught)
    assert said == np.allclose(plain.params, fit.params)


@pytest.mark.parametrize(("labels", "success"), [((False, True), "False"), (("no", "yes"), "no")])
def test_the_level_that_statsmodels_counts_as_success_is_named(labels, success):
    frame = FRAME.assign(b=np.where(FRAME.y > 4, *labels))
    fit = smf.glm("b ~ x", frame, family=families.Binomial(families.links.CLogLog())).fit()
    result = score_test("(1 | g)", frame, fixed=fit, n_resamples=9, rng=1)
    assert f"success is {success!r}; {(FRAME.y > 4).sum()} successes" in result.summary()
    np.testing.assert_allclose(result.null_fit.params, fit.params, atol=1e-4)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "float32"])
@pytest.mark.parametrize("function", ["log", "sqrt", "square"])
def test_a_narrow_column_under_a_numpy_function(dtype, function):
    frame = FRAME.assign(day=np.arange(1, 25).astype(dtype))
    fit = smf.ols(f"y ~ np.{function}(day)", frame).fit()
    np.testing.assert_array_equal(join(fit, frame)[0].fixed, fit.model.exog)
    frame["day"] = frame["day"].to_numpy()[::-1]
    with pytest.raises(DataError, match=r"\(day\) differs"):
        join(fit, frame)


def test_a_numpy_function_of_a_boolean():
    frame = FRAME.assign(late=FRAME.t > 1)
    fit = smf.ols("y ~ np.log1p(late)", frame).fit()
    np.testing.assert_array_equal(join(fit, frame)[0].fixed, fit.model.exog)


def test_a_probit_link_with_another_distribution_is_refused():
    family = families.Binomial(families.links.Probit(dbn=stats.t(2)))
    fit = smf.glm("I(1 * (y > 4)) ~ x", FRAME, family=family).fit()
    with pytest.raises(MixedScoreError, match="another distribution"):
        score_test("(1 | g)", FRAME, fixed=fit)
