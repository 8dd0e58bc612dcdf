"""Positions, known matrices and pedigrees."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from mixedscore.design.build import build_design
from mixedscore.design.records import TermSyntax
from mixedscore.errors import DataError, FormulaError, MixedScoreError
from tests.design.helpers import build, notes_of, simulated, warnings_of

FRAME = simulated()


def test_a_lag_is_not_shortened():
    frame = FRAME.assign(
        t=pd.Categorical(FRAME.t.replace(3, 4), range(5)), y=FRAME.y.mask(FRAME.t == 1)
    )
    design = build("y ~ ar1(0 + factor(t) | g)", frame)
    assert design.terms[0].columns[:3, 0].tolist() == [0, 2, 4]
    assert design.terms[0].position_labels == ("0", "1", "2", "3", "4")
    assert not warnings_of(design)


@pytest.mark.parametrize(
    ("levels", "doubt"),
    [
        ([1, 2, 4, 5], "from 2 to 4"),
        (["t1", "t2", "t3", "t10"], "'t10' comes before 't2'"),
        (["week 1", "week 2", "week 3", "week 6"], "from week 3 to week 6"),
        (["Jan", "Feb", "Mar", "Apr"], "only alphabetical"),
        (pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-09"]), "unevenly"),
        (["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-09"], "unevenly"),
        (pd.date_range("2023-01-01", periods=4, freq="MS"), None),
        (np.float32([0.1, 0.2, 0.3, 0.4]), None),
        (pd.Categorical(["Jan", "Feb", "Mar", "Apr"], ["Jan", "Feb", "Mar", "Apr"]), None),
    ],
)
def test_doubtful_levels(levels, doubt):
    frame = FRAME.assign(t=pd.Series(levels).array[FRAME.t.to_numpy()])
    syntax = {"ar1": TermSyntax("positions"), "toep": TermSyntax(counts_lags=True)}
    for name in syntax:
        found = warnings_of(build_design(f"y ~ {name}(0 + factor(t) | g)", frame, syntax=syntax))
        assert doubt in found if doubt else not found


def test_a_gap_between_columns_is_announced():
    frame = FRAME.assign(y=FRAME.y.mask(FRAME.t == 1))
    assert "no rows at '1'" in notes_of(build("y ~ toep(0 + factor(t) | g)", frame))


@pytest.mark.parametrize("left", ["0 + numFactor(x, t)", "0 + x + t", "x + t", "0 + pos"])
def test_coordinates(left):
    frame = FRAME.assign(pos=[f"({x},{t})" for x, t in zip(FRAME.x, FRAME.t, strict=True)])
    design = build(f"y ~ exp(x) + exp({left} | 1)", frame)
    (term,) = design.terms
    np.testing.assert_array_equal(term.columns, FRAME[["x", "t"]])
    np.testing.assert_array_equal(design.fixed[:, 1], np.exp(FRAME.x))
    assert (term.group.n_levels, term.position_labels) == (1, None)


def test_dates_and_durations_are_days():
    span = pd.to_timedelta(FRAME.t * 12, unit="h")
    for times, origin in ((span, 0), (pd.Timestamp("1970-01-11") + span, 10)):
        term = build("y ~ ou(0 + t | g)", FRAME.assign(t=times)).terms[0]
        np.testing.assert_array_equal(term.columns[:, 0], origin + FRAME.t / 2)


def test_a_long_series_has_one_column():
    frame = pd.DataFrame({"y": 0.0, "t": np.arange(100_000)})
    assert build("y ~ ar1(0 + factor(t) | 1)", frame).terms[0].columns.shape == (100_000, 1)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ar1(factor(t) | g)", r"Write ar1\(0 \+ factor\(t\)"),
        ("ar1(1 | g)", "needs a time"),
        ("exp(0 + x:t | g)", "without interactions"),
        ("exp(0 + x + f | g)", "coordinate f"),
        ("propto(1 | g)", "does not name its matrix"),
        ("propto(1 | g, K)", "not in matrices"),
        ("pedigree(t | g, x)", "both parents"),
    ],
)
def test_misused_structures(term, message):
    with pytest.raises(MixedScoreError, match=message):
        build(f"y ~ {term}", FRAME)


IDS = list("dcba")
KNOWN = np.array([[4.0, 1, 0, 2], [1, 5, 3, 0], [0, 3, 6, 0.5], [2, 0, 0.5, 7]])
LABELLED = pd.DataFrame(KNOWN, IDS, IDS)


def row_covariance(term):
    matrix = term.matrix.toarray() if sparse.issparse(term.matrix) else term.matrix
    return matrix[np.ix_(term.members.codes, term.members.codes)]


@pytest.mark.parametrize(
    "matrix",
    [
        LABELLED,
        LABELLED[list("bdac")],
        LABELLED.reset_index(drop=True),
        LABELLED.rename(index="f{}".format, columns="f{}".format),
        LABELLED.astype(pd.SparseDtype(float, 0.0)),
        pd.DataFrame.sparse.from_spmatrix(sparse.csr_matrix(KNOWN), IDS, IDS),
        (KNOWN, IDS),
        (sparse.coo_matrix(KNOWN), np.array(IDS)),
    ],
)
@pytest.mark.parametrize(("bar", "n_groups"), [("1 | f", 1), ("0 + f | g", 6)])
def test_a_matrix_is_matched_by_label(matrix, bar, n_groups):
    term = build(f"y ~ propto({bar}, K)", FRAME, matrices={"K": matrix}).terms[0]
    np.testing.assert_array_equal(row_covariance(term), LABELLED.loc[FRAME.f, FRAME.f])
    assert term.group.n_levels == n_groups


@pytest.mark.parametrize(
    ("ids", "matrix"),
    [
        (FRAME.t, KNOWN),
        (FRAME.t + 1, sparse.csr_array(KNOWN)),
        (FRAME.t + 5.0, pd.DataFrame(KNOWN, [5, 6, 7, 8], ["5", "6", "7.0", "8"])),
        (FRAME.t, pd.DataFrame(KNOWN)[[2, 0, 3, 1]]),
    ],
)
def test_numeric_ids(ids, matrix):
    term = build("y ~ propto(1 | t, K)", FRAME.assign(t=ids), matrices={"K": matrix}).terms[0]
    np.testing.assert_array_equal(row_covariance(term), KNOWN[np.ix_(FRAME.t, FRAME.t)])


def test_numeric_columns_are_matched_by_name():
    matrix = pd.DataFrame([[2.0, 1], [1, 3]], ["t", "x"], ["t", "x"])
    term = build("y ~ propto(0 + x + t | g, K)", FRAME, matrices={"K": matrix}).terms[0]
    assert term.members is None
    assert term.matrix.tolist() == [[3, 1], [1, 2]]


@pytest.mark.parametrize(
    ("bar", "matrix", "message"),
    [
        ("1 | f", KNOWN, r"\(matrix, labels\)"),
        ("1 | g", pd.DataFrame(np.eye(7)), r"\(matrix, labels\)"),
        ("1 | f", LABELLED.drop(index="b", columns="b"), "no row for f = 'b'"),
        ("1 | f", (KNOWN, list("abca")), "duplicate labels: 'a'"),
        ("1 | f", (KNOWN, list("abc")), "4 rows but 3 labels"),
        ("1 | f", LABELLED.rename(columns={"a": "z"}), "'a' of K have no column"),
        ("1 | f", LABELLED.reset_index(), "make it the index"),
        ("1 | f", LABELLED[:3], "square"),
        ("1 | f", LABELLED.replace(0, np.nan), "missing or infinite"),
        ("0 + t | g", LABELLED, r"factor\(id\)"),
    ],
)
def test_bad_matrices(bar, matrix, message):
    with pytest.raises(DataError, match=message):
        build(f"y ~ propto({bar}, K)", FRAME, matrices={"K": matrix})


PEDIGREE = "y ~ pedigree(id | fam, dad, mum)"
PEOPLE = pd.DataFrame(
    {
        "fam": list("AAAABBB"),
        "id": [1, 2, 3, 4, 1, 2, 3],
        "dad": [0, np.nan, 1, 9, 0, 0, 2],
        "mum": ["0", ".", "2", "3.0", None, "0", "1"],
        "y": [np.nan, 1, 2, 3, 4, np.nan, 6],
    }
)
PARENTS = {
    "3 in family A": ("1 in family A", "2 in family A"),
    "4 in family A": ("9 in family A", "3 in family A"),
    "3 in family B": ("2 in family B", "1 in family B"),
}


def known_parents(relatives):
    names = [*relatives.names, None]
    links = zip(relatives.names, relatives.father, relatives.mother, strict=True)
    return {name: (names[f], names[m]) for name, f, m in links if max(f, m) >= 0}


@settings(max_examples=25)
@given(st.permutations(range(7)))
def test_pedigree_links(order):
    frame = PEOPLE.iloc[order]
    design = build(PEDIGREE, frame)
    (term,) = design.terms
    assert known_parents(term.relatives) == PARENTS
    assert len(term.relatives.names) == 8
    assert term.relatives.names[term.members.codes].tolist() == [
        f"{row.id} in family {row.fam}" for row in frame.dropna(subset="y").itertuples()
    ]
    np.testing.assert_array_equal(term.relatives.family[term.members.codes], term.group.codes)
    assert "founders: '9 in family A'" in notes_of(design)
    assert not warnings_of(design)


def test_pedigree_table_serves_repeated_measures():
    visits = pd.DataFrame({"fam": list("AABB"), "id": [4.0, 4, 3, 1], "y": [1, 2, 3, 4]})
    formula = "y ~ pedigree(id | fam, dad, mum, table = P)"
    term = build(formula, visits, matrices={"P": PEOPLE}).terms[0]
    assert known_parents(term.relatives) == PARENTS
    assert term.members.codes.tolist() == [0, 0, 2, 1]
    with pytest.raises(DataError, match="'3 in family B' of id not found in the pedigree table"):
        build(formula, visits, matrices={"P": PEOPLE[:6]})


def test_pedigree_without_families():
    term = build("y ~ pedigree(id | 1, dad, mum)", PEOPLE[:4]).terms[0]
    assert known_parents(term.relatives) == {"3": ("1", "2"), "4": ("9", "3")}
    assert not term.relatives.family.any()


def test_pedigree_faults():
    with pytest.raises(DataError, match="Duplicate id: 1 in family A.*table=P"):
        build(PEDIGREE, PEOPLE.iloc[[0, 0, 1, 2]])
    with pytest.raises(DataError, match="0 marks an unknown parent"):
        build(PEDIGREE, PEOPLE.assign(id=PEOPLE.id - 1))
    with pytest.raises(FormulaError, match="father, mother, table"):
        build("y ~ pedigree(id | fam, sire = dad, dam = mum)", PEOPLE)
    assert "another family" in warnings_of(build(PEDIGREE, PEOPLE[:4].assign(fam=list("AABB"))))
