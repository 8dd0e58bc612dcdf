"""formulaic's transforms and contrasts, NumPy's functions and the context, against formulaic."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from formulaic import model_matrix
from formulaic.transforms import contrasts, stateful_transform
from scipy import special

from mixedscore import MixedScoreError, ranova, score_test, simulate
from tests.design.helpers import build, simulated, warnings_of

FRAME = simulated().set_axis(np.arange(24)[::-1])
GAPPY = FRAME.assign(x=FRAME.x.mask(FRAME.index == 5))


@stateful_transform
def from_lowest(x, _state=None):
    return x - _state.setdefault("lowest", x.min())


CONTEXT = {
    "k": 3,
    "inner": np.array([-0.5, 0.5]),
    "base": "b",
    "weights": [[1, 0], [-1, 2], [0, -2]],
    "named": {"first": [1, 0, -1]},
    "backward": contrasts.DiffContrasts(),
    "special": special,
    "np": np,
    "from_lowest": from_lowest,
    "twice": lambda x, by=2: x * by,
    "waves": lambda x: np.column_stack([np.sin(x), np.cos(x)]),
    "initial": lambda f: f.str.upper(),
    "t": 99,  # the column comes first
}
TERMS = [
    *("cr(x, df=3)", "cs(x, df=4)", "cc(x, df=3)", "cr(x, df=3, constraints='center')"),
    *("cc(x, knots=[0, 1], lower_bound=-3, upper_bound=3)", "cr(x, knots=inner)"),
    *("bs(x, df=5, include_intercept=True)", "bs(x, knots=inner, degree=k - 1)", "poly(x, k)"),
    *(
        f"bs(x, df=4, lower_bound=-2, upper_bound=2, extrapolation='{beyond}')"
        for beyond in ("clip", "zero", "extend")
    ),
    *("standardize(x)", "standardize(x, rescale=False)", "scale(x, ddof=0)", "center(x)"),
    *("exp2(x)", "np.clip(x, 0, 1)", "np.clip(x, None, k / 2)", "np.where(x > 0, x, 0)"),
    *("np.arctan2(x, t)", "np.cbrt(x)", "np.round(x, 1)", "np.digitize(x, [0, 1])"),
    *("np.interp(x, [0, 1], [2, 5])", "np.gcd(t, 2)", "I(x - np.mean(x))", "I(x / np.std(x))"),
    *("I(x * k + t)", "twice(x)", "twice(x + 1, by=k)", "waves(x)", "special.expit(x)"),
    *("from_lowest(x)", "hashed(g, levels=2)"),
]
FACTORS = [
    *(f"C(f, contr.{kind})" for kind in ("diff", "SAS", "sum", "helmert", "poly", "treatment")),
    *("C(f, Diff)", "C(f, contr.diff(backward=False))", "C(f, contr.treatment(base))"),
    *("C(f, contr.helmert(reverse=False, scale=True))", "C(f, contr.poly(scores=[1, 2, 5]))"),
    *("C(t, contr.SAS(base=1))", "C(t, contr.treatment(2))", "C(f, weights)", "C(f, backward)"),
    *("C(f, contr.custom(named))", "C(f, contr.custom([[1, 0], [0, 1], [-1, -1]]))"),
    "initial(f)",
]


def fixed(term, frame=FRAME, context=CONTEXT):
    return build(f"y ~ {term} + (1 | g)", frame, context=context).fixed


@pytest.mark.parametrize("term", TERMS)
def test_transforms_equal_formulaics_on_the_complete_rows(term):
    frame = FRAME if term.startswith(("np.gcd", "hashed")) else GAPPY  # these do not read x
    expected = model_matrix(f"0 + {term}", frame.dropna(), context=CONTEXT)
    np.testing.assert_allclose(fixed(f"0 + {term}", frame), expected, atol=1e-12)


@pytest.mark.parametrize("term", FACTORS)
def test_contrasts_equal_formulaics(term):
    expected = model_matrix(term, FRAME, context=CONTEXT)
    np.testing.assert_allclose(fixed(term), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("term", "same"),
    [
        ("C(t, contr.treatment(4, base = 2))", 'relevel(factor(t), "1")'),
        ("C(t, contr.treatment, base = 2)", 'relevel(factor(t), "1")'),
        ("C(f, contr.sum(3))", "C(f, Sum)"),
        ("exp10(x)", "I(10^x)"),
        ("np.invert(flag)", "I(!flag)"),
        ("np.greater(x, 0)", "I(x > 0)"),
        ("I(f %in% base)", 'I(f == "b")'),
    ],
)
def test_spellings_of_one_term(term, same):
    np.testing.assert_allclose(fixed(term, GAPPY), fixed(same, GAPPY), atol=1e-12)


def test_polynomial_contrasts_of_many_levels_stay_orthonormal():
    frame = simulated(140).assign(t=np.arange(140) % 70)
    columns = fixed("ordered(t)", frame)[:70, 1:]
    np.testing.assert_allclose(columns.T @ columns, np.eye(69), atol=1e-10)


@pytest.mark.parametrize("kind", ["normal", "skewed", "rare"])
def test_long_columns_give_formulaics_bases(kind):
    frame = simulated(20_000)
    draws = np.random.default_rng(1).normal(size=len(frame))
    rare = np.append(np.arange(2.0, 5), np.arange(len(frame) - 3) % 2)  # a sample misses these
    frame["x"] = {"normal": draws, "skewed": np.exp(2 * draws), "rare": rare}[kind]
    term = "0 + poly(x, 4)"
    expected = model_matrix(term, frame, context={})
    np.testing.assert_allclose(fixed(term, frame), expected, atol=1e-11)
    if kind != "rare":
        expected = model_matrix("0 + bs(x, df=5)", frame, context={})
        np.testing.assert_allclose(fixed("0 + bs(x, df=5)", frame), expected, atol=1e-11)


def test_lag_warns_that_it_crosses_groups():
    design = build("y ~ lag(x) + (1 | g)", FRAME)
    np.testing.assert_array_equal(design.fixed[:, 1], FRAME.x[:-1])
    assert "across the ends of groups" in warnings_of(design)


@pytest.mark.parametrize(
    ("term", "context", "message"),
    [
        ("x", ["k"], "context must be a dict"),
        ("own(x)", None, "Pass any other function in context"),
        ("poly(x, k)", None, "passed in context"),
        ("own(x)", {"own": lambda x: 1 / 0}, r"own\(x\) raised ZeroDivisionError"),
        ("own(x)", {"own": lambda x: x[1:]}, "returned 23 values"),
        ("own(x)", {"own": lambda x: x.sort_values()}, "index differs"),
        ("own(x)", {"own": lambda x: None}, "one value for each row"),
        ("I(x * w)", {"w": np.ones(24)}, "a column of the data"),
        ("I(x * own)", {"own": abs}, "Call it"),
        ("offset(x)", {"offset": abs}, "cannot replace it"),
        ("special._ufuncs.expit(x)", CONTEXT, "Unknown function"),
        ("np.add(x, t, y)", None, "takes: x1, x2"),
        ("np.gcd(x, 2)", None, "NumPy refused"),
        ("np.cumsum(x)", None, "Unknown function"),
        ("cr(x)", None, "either df or knots"),
        ("cr(x, df = 1)", None, "cannot make the spline of x"),
        ("bs(x, lower_bound = 0)", None, "beyond upper and/or lower"),
        ("C(f, named)", CONTEXT, "3 x 2 matrix"),
        ("C(t, weights)", CONTEXT, "each of its 4 levels"),
        ("C(f, contr.poly(scores = c(1, 1, 2)))", None, "3 different scores"),
        ("C(t + 1, contr.treatment(4))", None, "R reads 4 as the number of levels"),
    ],
)
def test_misuse_is_named(term, context, message):
    with pytest.raises(MixedScoreError, match=message):
        fixed(term, context=context)


def test_names_and_values_are_not_evaluated_and_the_frame_is_not_changed():
    calls = []

    def overwrite(x):
        calls.append(x.name)
        x.iloc[0] = 100.0
        return x

    frame = FRAME.assign(**{"own(y)": FRAME.t, "f": "own(" + FRAME.f + ")"})
    before = frame.copy()
    columns = fixed("`own(y)` + f + own(x) + x", frame, {"own": overwrite})
    assert calls == ["x"]
    np.testing.assert_array_equal(columns[:, [1, -1]], frame[["t", "x"]])
    pd.testing.assert_frame_equal(frame, before)


def test_a_constant_serves_as_a_structures_option():
    design = build("y ~ rr(0 + f | g, d = k - 1)", FRAME, context=CONTEXT)
    assert design.terms[0].options == {"d": 2}


@pytest.mark.filterwarnings("ignore::mixedscore.MixedScoreWarning")
def test_the_public_functions_take_a_context():
    def results(slope, **context):
        formula, options = f"y ~ x + (0 + {slope} | g)", {"n_resamples": 19, "rng": 1, **context}
        fit = smf.ols("y ~ x", FRAME).fit()
        return [
            score_test(formula, FRAME, **options).statistic,
            score_test(f"(0 + {slope} | g)", FRAME, fixed=fit, **options).statistic,
            *ranova(formula, FRAME, **options)["statistic"],
            *simulate(formula, FRAME, coefficients=[0, 1], covariances=1, rng=1, **context)["y"],
        ]

    assert results("twice(x + k)", context=CONTEXT) == results("I(2 * (x + 3))")
