"""Operators and functions on every pair of types, against what r_coercion.R stored."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mixedscore import MixedScoreError
from mixedscore.design.build import open_sample
from mixedscore.design.expressions.coercion import r_texts, row_texts
from mixedscore.design.syntax.parser import parse
from mixedscore.design.tables.values import Categorical
from tests.design.helpers import build, simulated, warnings_of

LINES = Path(__file__).with_name("r_coercion.tsv").read_text().splitlines()
FRAME = pd.DataFrame(
    {
        "b": pd.array([True, False, True, False, True, None], dtype="boolean"),
        "k": [1, 0, 0, 1, np.nan, 1],
        "x": [2.5, 1, 0, np.nan, -1, 2],
        "s": ["TRUE", "1", None, "A", "YES", "FALSE"],
        "o": pd.Categorical(["1", None, "TRUE", "0", "1", "0"], ["TRUE", "0", "1"], ordered=True),
    }
)
FACTOR = r"(\bo\b|factor\([bk]\))"
# R answers these by the alphabet, by level numbers or with NA, and ranks NA last. We refuse.
REFUSED = re.compile(
    rf"""rank|(?=.*({FACTOR}|\bs\b|"))(.*\s([<>]=?|%/%)\s(?!0)|pm(in|ax)|ave|cbind|offset|ifelse\([^x]
    |median|min|max|sd|as\.(numeric|integer|logical)|poly|bs|ns)""",
    re.VERBOSE,
)
# R refuses these, though their meaning is plain.
ACCEPTED = re.compile(rf"{FACTOR} [=!<>]=? {FACTOR}|droplevels\(\w\)|cut\(b, 2\)")


def evaluate(text, frame=FRAME):
    scope = open_sample(frame, "drop").scope
    return scope.value(parse(text)[1]), scope.notes


def agrees(text, kind, values=""):
    try:
        value, notes = evaluate(text)
    except MixedScoreError:
        return kind == "error" or set(values.split()) == {"NA"} or bool(REFUSED.match(text))
    if kind == "error":
        return bool(ACCEPTED.fullmatch(text))
    if re.match(rf"ifelse\(x > 0, .*{FACTOR}", text):
        return any(note.warn and "where R would number" in note.text for note in notes)
    if isinstance(value, Categorical):
        found = np.where(value.missing(), "NA", row_texts(value)).tolist()
        return found == values.split() and kind.split() == ["labels", *r_texts(value.drop_unused())]
    expected = np.array(values.replace("NA", "nan").split(), dtype=float)
    if text == "TRUE %/% b":  # R's integers have no Inf
        expected[[1, 3]] = np.inf
    if text.startswith(("cbind", "offset", "median")):  # these serve only as numbers
        kind = "numeric"
    close = np.allclose(np.ravel(value.values, "F"), expected, rtol=1e-9, equal_nan=True)
    return close and kind == ("logical" if value.logical else "numeric")


def test_every_pair_of_types_equals_r():
    assert len(LINES) > 3000
    assert [line for line in LINES if not agrees(*line.split("\t"))] == []


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "category"])
@pytest.mark.parametrize(
    "term",
    [
        'I(flag == "TRUE")',
        'I("True" == flag)',
        "I(factor(flag) == TRUE)",
        "I(flag %in% c(TRUE))",
        'I(as.character(flag) == "True")',
        "I(as.numeric(as.logical(flag)) %in% c(TRUE))",
        'I(relevel(factor(flag), ref = "TRUE") != "FALSE")',
        'dummy(flag, "TRUE")',
        'dummy(flag, "True")',
        "factor(flag, levels = c(FALSE, TRUE))",
    ],
)
def test_a_boolean_of_any_dtype_has_both_spellings(term, dtype):
    frame = simulated()
    design = build(f"y ~ {term} + (1 | g)", frame.astype({"flag": dtype}))
    np.testing.assert_array_equal(design.fixed[:, 1], frame.flag)


def test_dates_and_long_integers_are_compared_exactly():
    frame = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=2), "id": [2**60, 2**60 + 1]})
    for text in ('"2024-01-02" == day', 'day %in% c("2024-01-02")', f'"{2**60 + 1}" == id'):
        assert evaluate(text, frame)[0].values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("relevel(factor(flag), ref = TRUE)", "chooses 'FALSE'"),
        ("relevel(factor(t), ref = 2)", "chooses '1'"),
        ("dummy(t, 2)", "lme4 would go by position"),
    ],
)
def test_a_number_that_could_name_or_count_a_level_is_reported(term, message):
    assert message in warnings_of(build(f"y ~ {term} + (1 | g)", simulated()))
