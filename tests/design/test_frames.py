"""Frames as they come: each gives the clean frame's design, or a message naming the cause."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixedscore.design.tables.frames import as_frame
from mixedscore.errors import DataError, FormulaError, MixedScoreError
from tests.design.helpers import (
    assert_same_numbers,
    assert_same_partition,
    build,
    notes_of,
    simulated,
    warnings_of,
)

FORMULA = "y ~ x + t + f + flag + (x | g)"
CLEAN = simulated()
DAY = pd.Timestamp("2024-01-01") + pd.to_timedelta(CLEAN.g, unit="D")


def polars_frame(frame):
    import polars as pl

    return pl.from_pandas(frame)


def arrow_table(frame):
    import pyarrow as pa

    return pa.Table.from_pandas(frame)


CONTAINERS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow-backed": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: arrow_table(d.astype({"f": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "objects": lambda d: d.astype(object),
    "categorical": lambda d: d.astype({"f": "category", "g": "category"}),
    "string": lambda d: d.astype({"f": "string", "g": "string"}),
    "float32": lambda d: d.astype({"y": "float32", "x": "float32", "g": "float32"}),
    "sparse": lambda d: d.astype({"x": pd.SparseDtype(float, 0.0)}),
    "decimal": lambda d: d.assign(x=d.x.map(Decimal, na_action="ignore")),
    "duplicated index": lambda d: d.set_axis([0] * len(d)),
    "groups in the index": lambda d: d.set_index(["g", "t"]),
    "group in index and columns": lambda d: d.set_index("g", drop=False),
    "other columns repeat": lambda d: pd.concat([d, DAY.rename("u"), DAY.rename("u")], axis=1),
    "polars": polars_frame,
    "polars categorical": lambda d: polars_frame(d.astype({"f": "category"})),
    "pyarrow": arrow_table,
    "pyarrow dictionary": lambda d: arrow_table(d.astype({"f": "category"})),
    "lists": lambda d: d.to_dict("list"),
    "series": lambda d: dict(d.items()),
    "polars series": lambda d: polars_frame(d).to_dict(),
    "arrow arrays": lambda d: {name: arrow_table(d)[name] for name in d},
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_and_dtypes(kind):
    convert = CONTAINERS[kind]
    assert_same_numbers(build(FORMULA, convert(CLEAN)), build(FORMULA, CLEAN))
    gappy = CLEAN.astype({"flag": object, "t": float, "g": float})
    for row, name in enumerate(gappy):
        gappy.loc[2 * row, name] = np.nan
    design = build(FORMULA, convert(gappy))
    assert design.n_dropped == 6
    assert not warnings_of(design)
    assert_same_numbers(design, build(FORMULA, CLEAN.drop(index=range(0, 12, 2))))
    assert_same_numbers(build(FORMULA, as_frame(convert(gappy))), design)


@pytest.mark.parametrize(
    "labels",
    [
        DAY,
        DAY.dt.date,
        DAY.dt.tz_localize("UTC"),
        DAY.dt.to_period("D"),
        DAY - DAY[0],
        CLEAN.g / 10,
        np.where(CLEAN.t % 2, CLEAN.g / 10, CLEAN.g * 0.1),
        CLEAN.g + 2**62,
        (CLEAN.g + 2**62).astype("Int64"),
        (CLEAN.g * 50 - 125).astype("int8"),
        CLEAN.g.astype("uint64") + np.uint64(2**63),
        CLEAN.g.map({0: 1, 1: "b", 2: 2.5, 3: (1, 2), 4: b"e", 5: DAY[0]}),
        [str(g) if row % 2 else g for row, g in enumerate(CLEAN.g)],
        pd.cut(CLEAN.g, 6),
    ],
)
def test_group_labels_of_any_type(labels):
    design = build("y ~ (1 | g) + (1 | g:f)", CLEAN.assign(g=labels))
    assert_same_partition(design.terms[0].group.codes, CLEAN.g)
    assert_same_partition(design.terms[1].group.codes, CLEAN.g.astype(str) + CLEAN.f)


def test_long_integer_labels():
    labels = (CLEAN.g + 2**62).astype("Int64").mask(CLEAN.index == 0)
    for convert in (polars_frame, arrow_table):
        assert build("y ~ (1 | g)", convert(CLEAN.assign(g=labels))).terms[0].group.n_levels == 6
    assert "merged" in warnings_of(build("y ~ (1 | g)", CLEAN.assign(g=CLEAN.g * 1e3 + 1e18)))


@pytest.mark.parametrize("name", ["größe", "身長", "लंबाई", "pos.x", ".x", "class", "C", "np", "T"])
def test_plain_column_names(name):
    design = build(f"y ~ exp({name}) + ({name} | g)", CLEAN.rename(columns={"x": name}))
    assert_same_numbers(design, build("y ~ exp(x) + (x | g)", CLEAN))


@settings(max_examples=15)
@given(st.permutations(range(24)))
def test_shuffling_rows_shuffles_the_design(order):
    formula = "y ~ f * x + poly(t, 2) + (f | g)"
    design, shuffled = build(formula, CLEAN), build(formula, CLEAN.iloc[order])
    np.testing.assert_allclose(shuffled.fixed, design.fixed[order], atol=1e-12)
    np.testing.assert_array_equal(shuffled.terms[0].columns, design.terms[0].columns[order])
    np.testing.assert_array_equal(shuffled.terms[0].group.codes, design.terms[0].group.codes[order])


def test_the_design_shares_no_memory_with_the_frame():
    frame = CLEAN.assign(w=1.0)
    design = build("y ~ 0 + x + (0 + x | g) + ou(0 + x | g)", frame, weights="w", offset="w")
    arrays = [design.response.values, design.fixed, design.weights, design.offset]
    for array in arrays + [a for term in design.terms for a in (term.columns, term.group.codes)]:
        array[...] = 0
    pd.testing.assert_frame_equal(frame, simulated().assign(w=1.0))


def test_many_rows_are_built_in_blocks():
    frame = simulated(200_001)
    design = build("y ~ x:f + (1 | g)", frame)
    np.testing.assert_array_equal(design.fixed[:, 1:], pd.get_dummies(frame.f).mul(frame.x, axis=0))


def test_one_row_mask():
    frame = CLEAN.assign(w=1.0, o=2.0, h=CLEAN.t.astype(float), unused=np.nan)
    frame.loc[1, "w"], frame.loc[2, "w"], frame.loc[3, "o"] = 0, np.nan, np.nan
    frame.loc[4, "h"] = np.nan
    options = {"weights": "w", "offset": frame.o, "given": "(1 | h)"}
    design = build("y ~ offset(x) + (1 | g)", frame, **options)
    assert design.rows.tolist() == [0, *range(5, 24)]
    np.testing.assert_array_equal(design.offset, CLEAN.x[design.rows] + 2)
    assert_same_partition(design.kept[0].group.codes, CLEAN.t[design.rows])
    assert "3 rows with missing values" in notes_of(design)
    assert "1 row of weight zero" in notes_of(design)
    with pytest.raises(DataError, match="Missing values in 3 rows.*first in row 2"):
        build("y ~ (1 | g)", frame, missing="raise", **options)


def test_singleton_clusters_are_kept():
    assert build("y ~ (1 | g)", CLEAN.assign(g=range(24))).terms[0].group.n_levels == 24


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": CLEAN.x}, "must not be negative"),
        ({"weights": CLEAN.y[::-1]}, "index differs"),
        ({"offset": CLEAN.y.set_axis(range(1, 25))}, "index differs"),
        ({"weights": [1, 2]}, "2 values.*24 rows"),
        ({"weights": 2}, "one-dimensional"),
        ({"weights": "f"}, "needs numbers"),
        ({"weights": np.zeros(24)}, "No rows are left"),
        ({"offset": np.full(24, np.inf)}, "offset is infinite"),
        ({"missing": "omit"}, "drop, raise"),
        ({"given": "x + (1 | g)"}, "random terms only"),
        ({"matrices": {"K": np.eye(6)}}, "no term names a matrix"),
        ({"matrices": np.eye(6)}, "must be a dict"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(MixedScoreError, match=message):
        build("y ~ (1 | g)", CLEAN, **options)


@pytest.mark.parametrize(
    ("right", "data", "message"),
    [
        ("Flag + (1 | g)", CLEAN, "Did you mean 'flag'"),
        ("(1 | g)", CLEAN.rename(columns={"g": " g"}), "spaces round"),
        ("(1 | g)", CLEAN.rename(columns={"y": "\ufeffy"}), "byte-order mark"),
        ("(1 | g)", CLEAN.rename(columns={"y": "ï»¿y"}), "byte-order mark"),
        ("(1 | g)", {"y;x;g": ["1;2;3"]}, "unsplit.*sep=';'"),
        ("(1 | g)", {"Study": [1], "Unnamed: 1": [2]}, "skiprows"),
        ("(1 | g)", CLEAN.rename(columns={"x": "g"}), "2 columns.*named 'g'"),
        ("(1 | g)", CLEAN[:0], "no rows"),
        ("(1 | g)", CLEAN.assign(y=np.nan), r"No rows are left.*y: 24"),
        ("(1 | g)", CLEAN.assign(g="A"), "g has only one level"),
        ("(1 | 1)", CLEAN, "only one level"),
        ("f + (1 | g)", CLEAN.assign(f="a"), "f has only one level"),
        ("x + (1 | g)", CLEAN.assign(x=1 / CLEAN.t), "x is infinite in 6 rows, first in row 0"),
        ("log(t) + (1 | g)", CLEAN, "log of zero"),
        ("scale(log(t)) + (1 | g)", CLEAN, r"log\(t\) is infinite"),
        ("scale(x) + (1 | g)", CLEAN.assign(x=0.1), "x is constant"),
        ("x:y2 + (1 | g)", CLEAN.assign(x=1e200, y2=1e200), "overflows"),
        ("(0 + x | g)", CLEAN.assign(x=0), "zero in every row"),
        ("log(f) + (1 | g)", CLEAN, "needs numbers"),
        ("x + (1 | g)", CLEAN.assign(x=1j), "complex"),
        ("(1 | g)", CLEAN.assign(g=[[1]] * 24), "containers"),
        ("(1 | g)", {"y": [1, 2], "g": [1]}, "one length"),
        ("(1 | g)", {"y": CLEAN.y, "g": CLEAN.g[::-1]}, "different indexes"),
        ("(1 | g)", "data.csv", "read_csv"),
        ("(1 | g)", None, "NoneType"),
    ],
)
def test_data_errors_name_the_cause(right, data, message):
    with pytest.raises(DataError, match=message):
        build(f"y ~ {right}", data)


@pytest.mark.parametrize(
    ("cell", "fix"),
    [("1,5", "decimal=','"), (".", r"na_values=\['.'\]"), ("#DIV/0!", "na_values"), ("<5", "<5")],
)
@pytest.mark.parametrize("formula", ["y ~ x + (1 | g)", "y ~ (x | g)", "x ~ (1 | g)"])
def test_numbers_left_as_text_are_refused(cell, fix, formula):
    text = CLEAN.assign(x=[cell, *CLEAN.x[1:]]).to_csv(index=False)
    with pytest.raises(DataError, match=f"'x' looks numeric.*{fix}.*factor\\(x\\)"):
        build(formula, pd.read_csv(io.StringIO(text)))


def test_text_is_converted_on_request():
    frame = CLEAN.assign(x=[".", *map(str, CLEAN.x[1:])], t=CLEAN.t.astype(str))
    design = build("y ~ as.numeric(x) + factor(t) + (1 | g)", frame)
    assert_same_numbers(design, build("y ~ x + factor(t) + (1 | g)", CLEAN[1:]))
    with pytest.raises(DataError, match="cannot read 'a'"):
        build("y ~ as.numeric(f) + (1 | g)", frame)


def test_factor_drops_unused_levels_before_they_are_numbered():
    frame = CLEAN.assign(f=pd.Categorical(CLEAN.f, list("azbc")))
    design = build("y ~ as.numeric(f) + as.numeric(factor(f)) + (1 | g)", frame)
    assert design.fixed[:3, 1:].tolist() == [[1, 1], [3, 2], [4, 3]]


@pytest.mark.parametrize(
    ("right", "columns", "message"),
    [
        ("(1 | g)", {"g": ["A", "A ", "b"] * 8}, "'A' and 'A '"),
        ("f + (1 | g)", {"f": pd.Categorical(["A", "a", "b"] * 8)}, "'A' and 'a'"),
        ("(1 | g)", {"g": ["é", "e\u0301", "b"] * 8}, "differ only"),
        ("(1 | g)", {"g": ["low", "low.", "b"] * 8}, "'low' and 'low.'"),
        ("(1 | g)", {"g": ["A 1", "A1", "b"] * 8}, "'A 1' and 'A1'"),
        ("(1 | g)", {"g": [1, "01", "b"] * 8}, "'01' and '1'"),
        ("(1 | g)", {"g": [".", "1", "2"] * 8}, "'.' was kept as a level"),
        ("f + (1 | g)", {"f": ["", "a", "b"] * 8}, "'' was kept as a level"),
        ("x + (1 | g)", {"x": [f"{i} kg" for i in range(24)]}, "factor with 24 levels"),
        ("x + (1 | g)", {"x": pd.Categorical([f"{i},5" for i in range(24)])}, "looks numeric"),
        ("sqrt(x) + (1 | g)", {}, r"sqrt(x) is undefined"),
        ("(x | g)", {"x": 3}, "Dropped 'x' from (x | g)"),
        ("(x || g)", {"x": 3}, "slope x is constant"),
        ("as.numeric(factor(t)) + (1 | g)", {}, "as.character"),
    ],
)
def test_doubtful_data_get_a_warning(right, columns, message):
    assert message in warnings_of(build(f"y ~ {right}", CLEAN.assign(**columns)))


def test_shifted_columns_get_a_warning():
    header, *lines = CLEAN.to_csv(index=False).splitlines()
    frame = pd.read_csv(io.StringIO(f"{header}\n" + ",\n".join(lines) + ",\n"))
    assert "index_col=False" in warnings_of(build("y ~ (1 | t)", frame))


def test_response_levels():
    response = build("y ~ (1 | g)", CLEAN.assign(y=["Yes", "no"] * 12)).response
    assert (response.levels, response.values[0]) == (("no", "Yes"), 1)
    graded = pd.Categorical(CLEAN.f, list("czba"), ordered=True)
    design = build("y ~ (1 | g)", CLEAN.assign(y=graded))
    assert (design.response.levels, design.response.ordered) == (("c", "b", "a"), True)
    assert "unused levels of y: 'z'" in notes_of(design)


@pytest.mark.parametrize(
    ("left", "names", "trials"),
    [
        ("new", ("new",), None),
        ("cbind(a, b)", ("a", "b"), None),
        ("cbind(a, t - a)", ("a",), CLEAN.t.tolist()),
        ("cbind(a, 10 - a)", ("a",), [10] * 24),
        ("log(new)", (), None),
        ("", (), None),
    ],
)
def test_a_response_to_be_simulated(left, names, trials):
    design = build(f"{left} ~ x + (1 | g)", CLEAN, needs_response=False)
    assert design.response is None
    assert design.response_names == names
    assert trials == (None if design.trials is None else design.trials.tolist())


def test_a_quoted_name_is_not_a_column():
    with pytest.raises(FormulaError, match="without quotes"):
        build("'y' ~ (1 | g)", CLEAN)
