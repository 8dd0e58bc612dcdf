"""What users of R and pandas plausibly write: it works, or the message says what to write."""

import numpy as np
import pandas as pd
import pytest

from mixedscore import DataError, FormulaError, power, score_test, simulate
from tests.design.helpers import assert_same_numbers, build, notes_of, simulated, warnings_of

FRAME = simulated()
DATES = pd.Timestamp("2024-03-01") + pd.to_timedelta(FRAME.t**2, "D")


@pytest.mark.parametrize("right", ["x + (y | g)", "x:y + (1 | g)", "ou(0 + y | g)"])
def test_the_response_is_no_predictor(right):
    with pytest.raises(FormulaError, match="response y is also a predictor"):
        build(f"y ~ {right}", FRAME)


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y", "%d%b%Y", "%Y-%m-%d %H:%M"]
)
def test_a_few_dates_left_as_text_are_announced(spelling):
    frame = FRAME.assign(day=DATES.dt.strftime(spelling))
    assert "factor with 4 levels" in warnings_of(build("y ~ day + (1 | g)", frame))
    assert not warnings_of(build("y ~ factor(day) + (1 | day)", frame))


def test_a_few_doses_are_a_plain_factor():
    assert not warnings_of(
        build("y ~ dose + (1 | g)", FRAME.assign(dose=FRAME.t.map("{} mg".format)))
    )


@pytest.mark.parametrize("days", [DATES, DATES.dt.date, DATES.dt.to_period("D")])
def test_every_kind_of_date_states_its_unit(days):
    design = build("y ~ day + (1 | g)", FRAME.assign(day=days))
    np.testing.assert_array_equal(design.fixed[:, 1], 19783 + FRAME.t**2)
    assert "days since 1970" in notes_of(design)


def test_numpy_functions_of_two_arguments():
    design = build("y ~ np.power(x, 2) + np.maximum(x, 0) + np.minimum(x, t) + (1 | g)", FRAME)
    assert_same_numbers(design, build("y ~ I(x^2) + pmax(x, 0) + pmin(x, t) + (1 | g)", FRAME))


def test_given_may_be_the_whole_null_model():
    design = build("y ~ x * f + (t | g)", FRAME, given="y ~ 1 + f + x + f:x + (1 | g)")
    assert [term.label for term in design.kept] == ["(1 | g)"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("y ~ (1 | g)", "another response or fixed part"),
        ("y ~ 0 + x + (1 | g)", "another response or fixed part"),
        ("y ~ x + offset(t) + (1 | g)", "another response or fixed part"),
        ("t ~ x + (1 | g)", "another response or fixed part"),
        ("y ~ x", "leave given out"),
    ],
)
def test_a_null_model_differs_in_random_terms_only(given, message):
    with pytest.raises(FormulaError, match=message):
        build("y ~ x + (t | g)", FRAME, given=given)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x)", r"ns\(x"),
        ("lead(x)", "shift"),
        ("quantile(x)", "one probability"),
        ("I(x > quantile(x, 75))", "from 0 to 1"),
        ("ave(x, g, FUN = var)", "Choose from: mean"),
        ("rank(sqrt(x))", "missing values"),
    ],
)
def test_functions_that_cannot_be_served(term, message):
    with pytest.raises((FormulaError, DataError), match=message):
        build(f"y ~ {term} + (1 | g)", FRAME)


def test_an_expression_as_an_argument():
    design = build("y ~ x + (1 | g)", FRAME, offset="log(t + 1)", weights="1 / (g + 2)")
    np.testing.assert_allclose(design.offset, np.log(FRAME.t + 1))
    np.testing.assert_allclose(design.weights, 1 / (FRAME.g + 2))
    named = FRAME.assign(**{"log(t)": 7.0})
    assert (build("y ~ x + (1 | g)", named, offset="log(t)").offset == 7).all()
    assert "sqrt(x) is undefined" in warnings_of(build("y ~ (1 | g)", FRAME, offset="sqrt(x)"))
    with pytest.raises(DataError, match=r"offset log\(t\) is infinite.*log of zero"):
        build("y ~ x + (1 | g)", FRAME, offset="log(t)")
    with pytest.raises(DataError, match="Did you mean 'flag'"):
        build("y ~ x + (1 | g)", FRAME, weights="flags")


def test_columns_of_several_levels():
    means = FRAME.groupby(["g", "f"]).agg({"y": ["mean"]}).reset_index()
    with pytest.raises(DataError, match="several levels"):
        build("y ~ f + (1 | g)", means)


@pytest.mark.parametrize("function", [score_test, simulate, power])
def test_swapped_arguments(function):
    model = {} if function is score_test else {"coefficients": [0], "covariances": 1}
    with pytest.raises(FormulaError, match="formula comes first"):
        function(FRAME, "y ~ 1 + (1 | g)", **model)


def test_the_model_and_its_null_are_spelt_alike():
    text = score_test("y~x*f+(1|g)", FRAME, n_resamples=19, method="multiplier").summary()
    assert " y ~ x * f + (1 | g)\n" in text
    assert " y ~ x * f (no random effects)" in text


@pytest.mark.parametrize(
    ("cell", "advice"),
    [
        ("1,250.5", "thousands=','."),
        ("1,250,000", "thousands=','."),
        ("1.250,5", "thousands='.', decimal=','."),
        ("1,25", "decimal=','."),
        ("1,250", "thousands=',' or decimal=','"),
    ],
)
def test_the_advice_on_a_comma_fits_the_cells(cell, advice):
    with pytest.raises(DataError) as caught:
        build("y ~ x + (1 | g)", FRAME.assign(x=[cell, *map(str, range(23))]))
    assert f"Read the file with {advice}" in str(caught.value)
