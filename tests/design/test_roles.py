"""The summary shows how variables were read, and doubtful roles are pointed out in time."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf

from mixedscore import (
    FormulaError,
    MixedScoreWarning,
    load_dataset,
    power,
    ranova,
    score_test,
    simulate,
)
from mixedscore.driver.prepared import PreparedDesign
from tests.design.helpers import build, notes_of, simulated, warnings_of

FRAME = simulated()
SLEEP = load_dataset("sleepstudy")


def stop(*args, **kwargs):
    raise InterruptedError


def summary(formula, data=FRAME, **options):
    result = score_test(formula, data, n_resamples=19, rng=1, **options)
    return " ".join(pickle.loads(pickle.dumps(result)).summary().split())


@pytest.mark.parametrize(
    ("right", "line"),
    [
        ("t * f", "t (numeric), f (factor of 3 levels); 6 coefficients"),
        ("ordered(t)", "ordered(t) (ordered factor of 4 levels); 4 coefficients"),
        ("flag + x + I(2 * x)", "flag (factor of 2 levels), x (numeric), I(2 * x) (numeric); 3 c"),
        ("1", "intercept only; 1 coefficient "),
        ("0", "no terms; 0 coefficients"),
    ],
)
def test_the_fixed_line(right, line):
    assert f"Fixed: {line}" in summary(f"y ~ {right} + (1 | g)")


def test_the_fixed_line_of_a_fit():
    fit = smf.ols("y ~ x + C(t) + f", FRAME).fit()
    text = summary("(1 | g)", fixed=fit)
    for part in ("x (numeric)", "C(t) (factor of 4 levels)", "f (factor of 3 levels)", "; 7 coef"):
        assert part in text


def test_weights_and_offsets_are_named():
    text = summary("y ~ offset(log(t + 1)) + (1 | g)", offset="x", weights="1 / (t + 1)")
    assert "Weights: 1 / (t + 1) Offset: log(t + 1) + x" in text
    assert "Response" not in text
    assert "Offset: an array" in summary("y ~ (1 | g)", offset=np.log(FRAME.t + 1))
    fit = smf.poisson("t ~ x", FRAME, exposure=FRAME.g + 1.0).fit(disp=0)
    assert "Offset: log(exposure)" in summary("(1 | g)", fixed=fit)


def test_simulation_sees_the_columns_of_an_expression():
    model = {"coefficients": [0], "covariances": 1, "rng": 1}
    drawn = simulate("y ~ (1 | g)", FRAME, offset="2 * x", **model)
    np.testing.assert_allclose(drawn.y, simulate("y ~ (1 | g)", FRAME, **model).y + 2 * FRAME.x)
    with pytest.raises(FormulaError, match="also an input"):
        simulate("y ~ (1 | g)", FRAME, offset="log(y + 1)", **model)
    with pytest.raises(FormulaError, match="also reads its values"):
        power("y ~ (1 | g)", FRAME, weights="g + 1", n_clusters=12, **model)


def test_a_number_that_also_groups_is_noted():
    design = build("y ~ t + (1 | g:t)", FRAME)
    assert "t groups a random term, but is a number" in notes_of(design)
    assert not warnings_of(design)
    assert not build("y ~ factor(t) + (1 | g:t)", FRAME).notes


@pytest.mark.parametrize(
    ("fixed", "dtype"), [("Days", "category"), ("1", "category"), ("Days", int)]
)
@pytest.mark.parametrize("function", [score_test, ranova, power])
def test_a_reversed_bar_warns_before_any_test(function, fixed, dtype, monkeypatch):
    monkeypatch.setattr(PreparedDesign, "__init__", stop)
    data = SLEEP.astype({"Subject": dtype})
    coefficients = [0] if fixed == "1" else [0, 1]
    model = {"coefficients": coefficients, "covariances": 1} if function is power else {}
    with (
        pytest.warns(MixedScoreWarning, match=r"reversed.*\(Days \| Subject\)"),
        pytest.raises(InterruptedError),
    ):
        function(f"Reaction ~ {fixed} + (Subject | Days)", data, **model)


@pytest.mark.parametrize(
    "right", ["(f | g)", "g + (x | g)", "x + g + (x | g)", "log(t + 1) + g + (t | g)"]
)
def test_ordinary_bars_are_not_called_reversed(right):
    assert not warnings_of(build(f"y ~ {right}", FRAME))
