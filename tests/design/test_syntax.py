"""The parser, the term algebra, and what they refuse."""

import itertools
import pickle
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixedscore.design.syntax.algebra import expand
from mixedscore.design.syntax.parser import parse
from mixedscore.errors import FormulaError, MixedScoreError, SizeError
from tests.design.helpers import assert_same_numbers, build, notes_of, simulated, warnings_of

FRAME = simulated()


def expressions(leaves, operators, wrappers):
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: st.one_of(
            st.tuples(inner, st.sampled_from(operators), inner).map(" ".join),
            st.tuples(st.sampled_from(wrappers), inner).map(lambda p: p[0].format(p[1])),
        ),
        max_leaves=7,
    )


def terms_of(text):
    terms = expand(parse(text)[1])
    return {frozenset(str(terms.variables[i]) for i in term) for term in terms.terms}


SUMS = expressions(list("abcde"), ["+", ":", "*", "/"], ["({})", "({})^2"])
ANYTHING = expressions(
    ["x", "t", "f", "g", "flag", "0", "1", "2", ".", "'a'", "TRUE", "NA", "`y`", "-1", "c(1, 2)"],
    ["+", "-", "*", "/", ":", "^", "|", "||", "&", ">", "==", "%in%", "%%", ","],
    [
        f"{name}({{}})"
        for names in (
            ("", "I", "log", "factor", "scale", "poly", "ns", "bs", "offset", "cut", "ifelse"),
            ("cbind", "diag", "ar1", "rr", "propto", "pedigree", "numFactor", "C", "relevel"),
            ("mean", "sd", "as.numeric", "is.na", "dummy", "interaction", "round", "!"),
        )
        for name in names
    ],
)


@given(ANYTHING)
def test_printing_a_tree_and_reading_it_again_changes_nothing(text):
    tree = parse(f"f({text.replace('`', '')})")[1]
    assert parse(str(tree))[1] == tree


@settings(max_examples=300)
@given(ANYTHING, st.sampled_from(["y ~ {} + (1 | g)", "y ~ ({} | g)", "{} ~ (1 | g)", "y ~ {}"]))
def test_any_formula_gives_finite_matrices_or_our_own_error(text, template):
    try:
        design = build(template.format(text), FRAME)
    except MixedScoreError:
        return
    assert design.fixed.shape == (design.n_rows, len(design.fixed_names))
    assert np.isfinite(design.fixed).all()
    assert np.isfinite(design.response.values).all()
    for term in design.terms:
        assert term.columns.shape == (design.n_rows, len(term.column_names))
        assert np.isfinite(term.columns).all()


@given(st.text(alphabet="xy1.e~|+-*^:()[]{}`'\"\\%,=#$ \né−", max_size=15))
def test_any_text_is_parsed_or_pointed_at(text):
    try:
        tree = parse(text)[1]
    except FormulaError as error:
        assert str(error).endswith("^")
    else:
        assert str(parse(str(tree))[1]) == str(tree)


@given(SUMS, SUMS)
def test_operators_obey_their_definitions(left, right):
    a, b = terms_of(left), terms_of(right)
    products = {x | y for x, y in itertools.product(a, b)}
    assert terms_of(f"({left}):({right})") == products
    assert terms_of(f"({left}) * ({right})") == a | b | products
    assert terms_of(f"({left}) - ({right})") == a - b
    assert terms_of(f"({left})^3") == terms_of(f"({left}):({left}):({left})")


@given(expressions(["x", "t", "2.0"], ["+", "-", "*"], ["({})", "-{}", "({})**2", "abs({})"]))
def test_arithmetic_agrees_with_python(text):
    expected = eval(f"x + {text}", {"x": FRAME.x, "t": FRAME.t.astype(float)})
    design = build(f"I(x + {text}) ~ (1 | g)", FRAME)
    np.testing.assert_allclose(design.response.values, expected, rtol=1e-12)


@settings(max_examples=40)
@given(st.text(min_size=1, max_size=8).filter(lambda name: name not in FRAME))
def test_any_column_name_works_in_backticks(name):
    quoted = "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"
    design = build(f"y ~ {quoted} + ({quoted} | g)", FRAME.rename(columns={"x": name}))
    assert_same_numbers(design, build("y ~ x + (x | g)", FRAME))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("np.square(x) + C(t)", "I(x^2) + factor(t)"),
        ("{x ** 2} + Q('t')", "I(x^2) + t"),
        ("C(f, Treatment(reference='b'))", "relevel(f, 'b')"),
        ("C(f, levels=['c', 'a', 'b'])", "relevel(f, 3)"),
        ("splines::ns(x, 2L)  # a comment\n", "ns(x, df = 2)"),
        (". - g", "x + t + f + flag"),
        ("factor(poly(t, 1))", "factor(t)"),
        ("(. - g - f - flag)^2", "x * t"),
        ("(x + t)^1000000000", "x * t"),
    ],
)
def test_other_spellings(written, meant):
    assert_same_numbers(*(build(f"y ~ {text} + (1 | g)", FRAME) for text in (written, meant)))


def test_or_keeps_what_is_known():
    frame = FRAME.assign(a=np.resize([1, np.nan, np.nan, 0], 24), b=np.resize([0, 1, 0, 0], 24))
    design = build("y ~ I(a > 0 | b > 0) + (1 | g)", frame)
    assert design.rows[:3].tolist() == [0, 1, 3]
    assert design.fixed[:3, 1].tolist() == [1, 1, 0]


def test_labels_and_options():
    design = build("y ~ x - 1 + (x || g/f) + rr(0 + f | g, 2) + (1 | g) + offset(t)", FRAME)
    assert [term.label for term in design.terms] == [
        "(1 | g)",
        "(1 | g:f)",
        "(0 + x | g)",
        "(0 + x | g:f)",
        "rr(0 + f | g, 2)",
    ]
    assert design.terms[-1].options == {"d": 2}
    assert design.fixed_formula == "y ~ x - 1 + offset(t)"
    assert "more than once" in notes_of(design)


def test_surprising_readings_are_announced():
    assert "diag(" in notes_of(build("y ~ (f || g)", FRAME))
    assert "(x + 1 | g)" in warnings_of(build("y ~ x + 1 | g", FRAME))
    assert ". - g" in warnings_of(build("y ~ . + (1 | g)", FRAME))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + (1 | g", "Unbalanced bracket: this '\\(' is never closed"),
        ("y ~ x + 1 | g)", "Unbalanced bracket: this '\\)'"),
        ("y ~ x", r"no random term.*y ~ x \+ \(1 \| group\)"),
        ("x + (1 | g)", "no response"),
        ("", "empty"),
        (None, "must be text"),
        ("y ~ x (1 | g)", "Unknown covariance structure 'x'"),
        ("y ~ my col + (1 | g)", "backticks"),
        ("y ~ x + (1 | g) +", "ends where"),
        ("y ~ x ~ (1 | g)", "one ~"),
        ("y = x + (1 | g)", "Write ~"),
        ("y ∼ x + (1 | g)", "plain ASCII"),
        ("y ~ d$x + (1 | g)", "not data\\$x"),
        ("y ~ daig(x | g)", "Did you mean 'diag'"),
        ("y ~ AR1(0 + t | g)", "Did you mean 'ar1'"),
        ("y ~ ar1(t)", "has no bar"),
        ("y ~ lgo(x) + (1 | g)", "Did you mean 'log'"),
        ("y ~ __import__('os') + (1 | g)", "Unknown function"),
        ("y ~ x * (1 | g)", "must be added with"),
        ("y ~ x - (1 | g)", "cannot be subtracted"),
        ("y ~ (1 | g | f)", "more than one bar"),
        ("y ~ (0 | g)", "nothing left of the bar"),
        ("y ~ (x | g - 1)", "does not name groups"),
        ("y ~ diag(x || g)", "Write \\| for"),
        ("y ~ diag(x | g, 2)", "takes no arguments"),
        ("y ~ rr(x | g, rank = 2)", "takes d"),
        ("y ~ rr(x | g, d = k)", "written out as a constant"),
        ("y ~ (offset(x) | g)", "fixed part"),
        ("y ~ x:offset(t) + (1 | g)", "only be added"),
        ("y ~ x - offset(t) + (1 | g)", "only be added"),
        ("y ~ 2 * x + (1 | g)", "inside I"),
        ("y ~ x^0.5 + (1 | g)", "I\\(x\\^0.5\\)"),
        ("y ~ scale(x, centre = FALSE) + (1 | g)", "takes: x, center, scale"),
        ("y ~ y + (1 | g)", "also a predictor"),
        ("cbind(y, x, t) ~ (1 | g)", "two columns"),
        ("y | trials(t) ~ (1 | g)", "cbind"),
    ],
)
def test_formula_errors_name_the_cause(formula, message):
    with pytest.raises(FormulaError, match=message):
        build(formula, FRAME)


def test_names_and_values_are_never_evaluated():
    frame = FRAME.assign(**{"1/0": FRAME.f.map({"a": "{1/0}", "b": "`", "c": "exit()"})})
    assert build("y ~ `1/0` + (1 | g)", frame).fixed.shape == (24, 3)
    named = FRAME.assign(**{"x + t": 1.0})
    assert (build("y ~ (1 | g)", named, offset="x + t").offset == 1).all()


WIDE = " + ".join(f"x{i}" for i in range(300))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(" * 5000 + "x" + ")" * 5000 + " + (1 | g)", "nests more than"),
        ("log(" * 5000 + "x" + ")" * 5000 + " + (1 | g)", "nests more than"),
        ("-" * 5000 + "x + (1 | g)", "nests more than"),
        ("I(" + "x^" * 5000 + "x) + (1 | g)", "nests more than"),
        (f"({WIDE})^40 + (1 | g)", "too many terms"),
        (WIDE.replace("+", "*") + " + (1 | g)", "too many terms"),
        (f"({WIDE} || g)", "random terms"),
        ("(1 | " + "/".join(f"x{i}" for i in range(3000)) + ")", "nests or crosses"),
        ("factor(a):factor(b) + (1 | g)", "4,000,001 columns"),
        ("factor(a) + (1 | g)", "250,000 x 2,000"),
        ("(factor(c) | g)", "200 columns"),
        ("poly(a, 1000000) + (1 | g)", "limit is 200"),
        ("dummy(a) + (1 | g)", "cells"),
    ],
    ids=lambda text: text[:20],
)
def test_sizes_are_refused_before_allocating(right, message):
    rows = np.arange(250_000)
    frame = pd.DataFrame(
        {"y": rows, "a": rows % 2000, "b": rows // 125, "c": rows % 200, "g": rows % 7}
    )
    start = time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises(SizeError, match=message):
            build(f"y ~ {right}", frame)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert time.process_time() - start < 5


@pytest.mark.parametrize("wrapper", ["({})", "abs({})", "I(0 + 1 * {})", "ifelse(t < 9, {}, 0)"])
def test_deep_nesting_within_the_limit_is_served(wrapper):
    text = "t"
    for _ in range(24):
        text = wrapper.format(text)
    assert_same_numbers(build(f"y ~ {text} + (1 | g)", FRAME), build("y ~ t + (1 | g)", FRAME))


def test_a_long_sum_is_not_deep():
    design = build("y ~ I(" + " + ".join(["x"] * 3000) + ") + (1 | g)", FRAME)
    np.testing.assert_array_equal(design.fixed[:, 1], 3000 * FRAME.x)


def test_a_tree_with_na_equals_a_copy_of_itself():
    tree = parse("ifelse(x > 0, x, NA)")[1]
    copy = pickle.loads(pickle.dumps(tree))  # whose NaN is another object
    assert copy == tree and hash(copy) == hash(tree)
    assert tree != parse('ifelse(x > 0, x, "NA")')[1]
