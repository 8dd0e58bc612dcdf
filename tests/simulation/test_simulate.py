"""How simulate() reads its arguments and fills the frame."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from mixedscore import MixedScoreError, score_test, simulate
from tests.simulation.cases import W, clustered, family_arguments

DATA = clustered(12).assign(half=lambda frame: frame["t"] // 2, n=lambda frame: 3 * frame["t"])


def draw(formula="y ~ t + (1 | g)", data=DATA, **arguments):
    return simulate(
        formula, data, **{"coefficients": [1, 2], "covariances": 1, "rng": 1} | arguments
    )


def test_the_frame_is_copied_with_its_index_and_incomplete_rows_left_missing():
    data = DATA.assign(y=7.0, t=DATA["t"].where(DATA.index != 5)).set_index(["g", "half"])
    before = data.copy()
    result = draw(data=data, weights=(np.arange(48) != 9) * 1.0)
    assert_frame_equal(result.drop(columns="y"), before.drop(columns="y"))
    assert np.flatnonzero(result["y"].isna()).tolist() == [5, 9]
    result.iloc[0, 0] = 99
    assert_frame_equal(data, before)


def test_a_seed_repeats_and_a_generator_moves_on():
    assert_frame_equal(draw(), draw(rng=np.random.default_rng(1)))
    rng = np.random.default_rng(1)
    assert (draw(rng=rng)["y"] != draw(rng=rng)["y"]).all()


def test_other_tables_give_the_same_response():
    columns = {name: DATA[name].to_numpy() for name in ("g", "t")}
    for table in (columns, pl.DataFrame(columns)):
        np.testing.assert_array_equal(draw(data=table)["y"], draw()["y"])


@settings(max_examples=10)
@given(st.floats(-100, 100), st.floats(1e-6, 1e6))
def test_a_gaussian_response_follows_its_units(shift, scale):
    base = draw("y ~ t + (t | g)", covariances=W)["y"]
    moved = draw(
        "y ~ t + (t | g)",
        coefficients=[scale * (1 + shift), scale * 2],
        covariances=scale**2 * W,
        dispersion=scale**2,
    )["y"]
    np.testing.assert_allclose(moved / scale - shift, base, atol=1e-9)


@pytest.mark.parametrize(
    "coefficients",
    [(1, 2), {"t": 2, "(Intercept)": 1}, pd.Series({"t": 2, "(Intercept)": 1}), pd.Series([1, 2])],
)
def test_coefficients_by_name_or_in_order(coefficients):
    y = draw(coefficients=coefficients, covariances=0, dispersion=1e-20)["y"]
    np.testing.assert_allclose(y, 1 + 2 * DATA["t"], atol=1e-8)


def test_an_aliased_column_cannot_shift_the_coefficients():
    formula = "y ~ t + n + half + (1 | g)"  # n is 3 t
    for coefficients in ([1, 2, 3], [1, 2, 3, 4], {"(Intercept)": 1, "t": 2, "n": 3, "half": 4}):
        with pytest.raises(MixedScoreError, match=r"'t', 'half'\. Dropped aliased.*\bn\b"):
            draw(formula, coefficients=coefficients)
    named = {"(Intercept)": 1, "t": 2, "half": 4}
    y = draw(formula, coefficients=named, covariances=0, dispersion=1e-20)["y"]
    np.testing.assert_allclose(y, 1 + 2 * DATA["t"] + 4 * DATA["half"], atol=1e-8)


AR1 = {"variance": 1, "rho": 0.5}
LABELLED = pd.DataFrame(W, index=["(Intercept)", "t"], columns=["(Intercept)", "t"])


@pytest.mark.parametrize(
    ("terms", "spellings"),
    [
        ("(1 | g)", [2, [2], [[2]], {"g": 2}, {"(1|g)": 2}, {"1 | g": 2}, pd.Series({"g": 2})]),
        ("(t | g)", [W, W.tolist(), [W], {"g": W}, LABELLED.iloc[::-1, ::-1]]),
        ("(t | g)", [[1, 2], np.diag([1, 2]), pd.Series({"t": 2, "(Intercept)": 1})]),
        ("(t | g)", [[1, 2], {"t": 2, "(Intercept)": 1}, {"g": {"t": 2, "(Intercept)": 1}}]),
        ("(t || g)", [[1, 2], np.array([1, 2]), {"g": [1, 2]}, {"(0 + t | g)": 2, "(1 | g)": 1}]),
        ("(1 | g/half)", [[1, 2], {"g:half": 2, "g": 1}, {"half:g": 2, "g": 1}]),
        ("ar1(0 + t | g)", [AR1, [AR1], {"g": AR1}, {"ar1(0 + t | g)": AR1}]),
        ("(1 | g) + ar1(0 + t | g)", [0, [0, 0], {"g": 0}]),
        ("pedigree(person | g, father, mother)", [{"additive": 1}, {"g": {"additive": 1}}]),
    ],
)
def test_spellings_of_the_covariances_agree(terms, spellings):
    first, *others = (draw(f"y ~ t + {terms}", covariances=given) for given in spellings)
    for other in others:
        assert_frame_equal(other, first)


def test_binomial_forms_hold_the_same_counts():
    arguments = {"family": "binomial", "coefficients": [0, 0.1]}
    data = DATA.assign(n=DATA["n"] + 1)
    counts = draw("cbind(s, n - s) ~ t + (1 | g)", data, **arguments)
    pair = draw("cbind(s, r) ~ t + (1 | g)", data.assign(s=1, r=data["n"] - 1), **arguments)
    shares = draw("p ~ t + (1 | g)", data, weights="n", **arguments)
    assert counts["s"].dtype == pair["r"].dtype == np.int64
    assert counts["s"].max() > 1
    np.testing.assert_array_equal(pair["s"], counts["s"])
    np.testing.assert_array_equal(pair["s"] + pair["r"], data["n"])
    np.testing.assert_allclose(shares["p"] * data["n"], counts["s"])
    options = {"family": "binomial", "n_resamples": 19}
    statistics = [
        score_test("cbind(s, n - s) ~ t + (1 | g)", counts, **options).statistic,
        score_test("cbind(s, r) ~ t + (1 | g)", pair, **options).statistic,
        score_test("p ~ t + (1 | g)", shares, weights="n", **options).statistic,
    ]
    assert statistics == pytest.approx([statistics[0]] * 3)


def test_no_trials_give_no_successes_and_missing_trials_a_missing_response():
    data = DATA.assign(s=0, r=DATA["n"].where(DATA.index != 3))
    result = draw("cbind(s, r) ~ t + (1 | g)", data, family="binomial")
    np.testing.assert_array_equal(result["s"] + result["r"], data["r"])
    assert (result.loc[data["r"] == 0, "s"] == 0).all()
    assert result.loc[3, ["s", "r"]].isna().all()


def test_an_ordinal_response_is_ordered_and_keeps_labels_that_fit():
    arguments = family_arguments("ordinal")
    data = DATA.assign(t=DATA["t"].where(DATA.index != 0))
    plain = draw(data=data, **arguments)["y"]
    assert plain.dtype == pd.CategoricalDtype([1, 2, 3], ordered=True)
    assert np.flatnonzero(plain.isna()).tolist() == [0]
    grades = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    named = draw(data=data.assign(y=pd.Categorical(["low"] * 48, dtype=grades)), **arguments)
    assert named["y"].dtype == grades
    np.testing.assert_array_equal(named["y"].cat.codes, plain.cat.codes)
    assert score_test("y ~ t + (1 | g)", named, "ordinal", n_resamples=19).nobs == 47


BINOMIAL = {"family": "binomial", "formula": "cbind(s, n - s) ~ t + (1 | g)"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coefficients": [1]}, r"length 1, not 2.*'\(Intercept\)', 't'"),
        ({"coefficients": {"intercept": 1, "t": 2}}, r"Did you mean '\(Intercept\)'"),
        ({"coefficients": {"t": 2}}, r"lacks '\(Intercept\)'"),
        ({"coefficients": [1, np.nan]}, "finite numbers"),
        ({"coefficients": ["1", "2"]}, "finite numbers"),
        ({"coefficients": [1, [2]]}, "finite numbers"),
        ({"coefficients": [1e308, 1e308]}, "no valid gaussian mean"),
        ({"family": "ordinal", "thresholds": [0]}, "thresholds take the place of"),
        ({"covariances": {"h": 1}}, r"'h', which is no random term.*\(1 \| g\)"),
        ({"covariances": {"g": 1, "(1 | g)": 1}}, "twice"),
        ({"covariances": {}}, "lacks"),
        ({"covariances": -1}, "0 or more"),
        ({"covariances": None}, r"covariance of \(1 \| g\)"),
        ({"formula": "y ~ t + (t || g)"}, r"each of the 2 terms.*\(0 \+ t \| g\)"),
        ({"formula": "y ~ t + (t || g)", "covariances": {"g": W}}, "each of the 2 terms"),
        ({"formula": "y ~ t + (1 | g/half)", "covariances": {"g": 1}}, "lacks.*g:half"),
        ({"formula": "y ~ t + (t | g)", "covariances": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"formula": "y ~ t + ar1(0 + t | g)"}, "'rho'"),
        ({"formula": "y ~ t + ar1(0 + t | g)", "covariances": {"rho": 0.5}}, "'variance'"),
        ({"formula": "log(y) ~ t + (1 | g)"}, r"response log\(y\)"),
        ({"formula": "~ t + (1 | g)"}, "no response"),
        ({"formula": "n ~ t + offset(n) + (1 | g)"}, "'n' is also an input"),
        ({"formula": "n ~ t + (1 | g)", "weights": "n"}, "'n' is also an input"),
        ({"formula": BINOMIAL["formula"]}, 'needs family="binomial"'),
        (BINOMIAL | {"weights": "person"}, "weights cannot be used"),
        (BINOMIAL | {"data": DATA.assign(n=2.5)}, "whole numbers.*row 0 has 2.5"),
        (BINOMIAL | {"data": DATA.assign(n=-1)}, "0 or more"),
        (BINOMIAL | {"formula": "cbind(s, r) ~ t + (1 | g)"}, r"cbind\(s, n - s\)"),
        ({"family": "poisson", "dispersion": 2}, "has no `dispersion`"),
        ({"family": "negative_binomial"}, "needs `shape`"),
        ({"family": "poisson", "link": "identity", "covariances": 100}, "no valid poisson mean"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(MixedScoreError, match=message):
        draw(**arguments)


def test_the_coefficients_of_a_statsmodels_fit_give_its_fitted_values():
    import statsmodels.formula.api as smf

    data = draw().assign(late=DATA["t"] > 1, arm=np.resize(list("abc"), len(DATA)))
    formula = "y ~ t * arm + late + I(t**2) + C(g)"
    fit = smf.ols(formula, data).fit()
    result = draw(
        f"{formula} + (1 | half)", data, coefficients=fit.params, covariances=0, dispersion=1e-20
    )
    np.testing.assert_allclose(result["y"], fit.fittedvalues, atol=1e-8)


def test_a_coefficient_in_two_spellings_is_refused():
    with pytest.raises(MixedScoreError, match="Unknown coefficient 'Intercept'"):
        draw(coefficients={"Intercept": 1, "(Intercept)": 2, "t": 0})


def test_variances_by_column_in_either_spelling():
    formula = "y ~ t + (t | g)"
    named = draw(formula, covariances={"t": 2, "Intercept": 3})
    assert_frame_equal(named, draw(formula, covariances=[3, 2]))
    with pytest.raises(MixedScoreError, match=r"each of its columns \(\(Intercept\), t\)"):
        draw(formula, covariances={"t": 2, "constant": 3})
