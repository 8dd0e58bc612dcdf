"""`scan` against `score_test`, one outcome at a time."""

import pickle
import tracemalloc
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib.externals.loky import get_reusable_executor
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from statsmodels.stats.multitest import multipletests

from mixedscore import MixedScoreError, MixedScoreWarning, scan, score_test
from tests.designs import clustered, uneven, with_response

FORMULA = "~ x + (1 | g)"
BOUND = "The p-value is only an upper bound."
QUICK = {"n_resamples": 39, "rng": 1, "progress": False}
DATA = uneven(np.random.default_rng(1), [3, 4, 4, 5, 6, 8, 18]).assign(w=np.resize([4, 5, 8], 48))


def outcomes(family, n=3):
    rng = np.random.default_rng(2)
    return np.column_stack([with_response(rng, DATA, family, 0.4)["y"] for _ in range(n)])


@pytest.mark.filterwarnings("ignore::mixedscore.MixedScoreWarning")
@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("~ x + (z | g)", "gaussian", {"weights": "w", "offset": "z"}),
        ("~ poly(x, 2) + (1 | g) + (1 | h)", "gaussian", {"compare": "paper"}),
        ("~ x + ar1(0 + t | g)", "gaussian", {"grid": 5}),
        (FORMULA, "gaussian", {"known_dispersion": 0.2}),
        (FORMULA, "gaussian", {"frequencies": "w"}),
        (FORMULA, "gaussian", {"dispformula": "~ x"}),
        (FORMULA, "gaussian", {"method": "multiplier"}),
        (FORMULA, "gaussian", {"method": "large_sample"}),
        (FORMULA, "gaussian", {"compare": "likelihood_ratio"}),
        ("~ x + (z | g)", "gaussian", {"given": "(1 | g)"}),
        (FORMULA, "poisson", {"ziformula": "~ 1"}),
        (FORMULA, "negative_binomial", {}),
        (FORMULA, "gamma", {"link": "log"}),
        (FORMULA, "ordinal", {"threshold": "equidistant"}),
    ],
)
def test_each_outcome_has_score_tests_statistic_and_pvalues(formula, family, options):
    y = outcomes(family, 2).astype(float)
    y[[0, 20], 1] = np.nan
    table = scan(formula, DATA, family, outcomes=y, n_resamples=99, rng=1, **options)
    for column, (_, row) in zip(y.T, table.iterrows(), strict=True):
        frame = DATA.assign(y=column)
        alone = score_test(f"y {formula}", frame, family, n_resamples=199, rng=2, **options)
        assert row["statistic"] == pytest.approx(alone.statistic, rel=1e-6, abs=1e-9)
        assert row["nobs"] == alone.nobs
        ours = row[["pvalue", "pairwise_pvalue", "overdispersion_pvalue"]].to_numpy(float)
        # Four standard errors of the logarithm, with ten draws beyond the value.
        assert_allclose(np.log(ours + 0.03), np.log(alone.pvalues + 0.03), atol=1.3)


def test_gaussian_pvalues_are_the_f_tests_and_qvalues_are_statsmodels():
    rng, g = np.random.default_rng(1), np.repeat(range(8), 4)
    y = rng.normal(size=(32, 600)) + rng.normal(size=(8, 600))[g] * np.linspace(0, 1.5, 600)
    exact = stats.f_oneway(*y.reshape(8, 4, -1)).pvalue
    table = scan("~ (1 | g)", {"g": g}, outcomes=y, n_resamples=9999, min_pvalue=1e-7, rng=1)
    inside = (exact > 1e-6) & (exact < 0.3)
    assert (exact[inside] < 1e-5).any()
    assert (abs(table["pvalue"] - exact) < 4 * table["pvalue_error"])[inside].all()
    assert (table["pvalue"][exact < 1e-8] == 1e-7).all()
    assert (table["note"] == BOUND).equals(table["pvalue"] == 1e-7)
    assert table.sort_values("statistic")["pvalue"][lambda p: p < 0.3].is_monotonic_decreasing
    assert_allclose(table["qvalue"], multipletests(table["pvalue"], method="fdr_bh")[1])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(-20, 20), st.floats(-1e3, 1e3))
def test_units_of_a_gaussian_outcome_do_not_matter(power, shift):
    y = outcomes("gaussian", 1)
    table = scan("~ x + (z | g)", DATA, outcomes=np.hstack([y, (y + shift) * 10.0**power]), **QUICK)
    assert_allclose(*table.drop(columns="note").to_numpy(), rtol=1e-7)


def test_bad_outcomes_get_notes_and_one_warning():
    y = pd.DataFrame(outcomes("gaussian", 2)).assign(
        constant=3.0, fitted=DATA["x"], empty=np.nan, infinite=np.inf, huge=DATA["z"] * 1e200
    )
    y = y.assign(
        text=np.resize(list("abc"), 48), dates=pd.Timestamp(0), partial=y[0].where(DATA["g"] > 0)
    )
    before = y.copy()
    with pytest.warns(MixedScoreWarning, match="Of 10 outcomes, 7 could not be tested") as caught:
        table = scan(FORMULA, DATA, outcomes=y, **QUICK)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert table["qvalue"].dropna().index.tolist() == [0, 1, "partial"]
    assert table["nobs"][["empty", "partial"]].tolist() == [0, 45]
    words = {"constant": "constant", "fitted": "perfectly", "empty": "No rows", "text": "labels"}
    for name, word in (words | {"infinite": "infinite", "huge": "units"}).items():
        assert word in table["note"][name]
    assert_frame_equal(y, before)


def test_separated_and_labelled_binary_outcomes():
    noise = DATA["z"] > 0
    data = DATA.assign(
        whole=DATA["x"] > 0, plain=noise, text=noise.map({True: "yes", False: None}).fillna("no")
    )
    with pytest.warns(MixedScoreWarning, match="1 could not be tested"):
        table = scan(FORMULA, data, "binomial", outcomes=["whole", "plain", "text"], **QUICK)
    assert "separation" in table["note"]["whole"]
    assert table["statistic"]["plain"] == table["statistic"]["text"]


def test_outcomes_that_miss_the_same_rows_share_their_draws():
    y = np.random.default_rng(1).normal(size=(48, 40))
    y[5] = np.nan
    options = {"n_resamples": 999, "rng": 1}
    table = scan(FORMULA, DATA, outcomes=y, **options)
    expected = scan(FORMULA, DATA.drop(5), outcomes=np.delete(y, 5, axis=0), **options)
    assert_frame_equal(table.drop(columns="note"), expected.drop(columns="note"))


def test_numbers_held_as_objects_share_their_draws_too():
    y = pd.DataFrame(outcomes("gaussian")).mask(np.eye(48, 3, 2, dtype=bool))
    objects = y.astype(object).mask(y.isna(), pd.NA)
    assert_frame_equal(*(scan(FORMULA, DATA, outcomes=each, **QUICK) for each in (y, objects)))


@pytest.mark.parametrize("formula", ["~ `a b` + (1 | g)", "~ x + (`a b` | g)"])
def test_an_outcome_that_is_a_predictor_is_not_tested(formula):
    data = DATA.join(pd.DataFrame(outcomes("poisson", 2), columns=["a b", "c"]))
    with pytest.warns(
        MixedScoreWarning, match="1 could not be tested.*It says: It is also a predictor"
    ):
        table = scan(formula, data, "poisson", outcomes=["a b", "c"], **QUICK)
    assert table["pvalue"].isna().tolist() == [True, False]


def test_a_dot_never_stands_for_an_outcome_named_by_a_number():
    y = pd.DataFrame(outcomes("gaussian"))
    table = scan("~ . - g + (1 | g)", DATA[["x", "g"]].join(y), outcomes=[0, 1, 2], **QUICK)
    assert_allclose(table["statistic"], scan(FORMULA, DATA, outcomes=y, **QUICK)["statistic"])


def test_a_min_pvalue_above_the_floor_changes_nothing():
    y = outcomes("gaussian", 1) + 10 * DATA[["g"]].to_numpy()
    assert scan(FORMULA, DATA, outcomes=y, min_pvalue=0.1, **QUICK)["pvalue"].item() == 1 / 40


def test_every_container_gives_one_table(tmp_path):
    y, names = np.random.default_rng(1).poisson(1, (48, 3)), list("abc")
    expected = scan(FORMULA, DATA, outcomes=y, **QUICK).to_numpy()
    np.save(tmp_path / "y.npy", y)
    frame, columns = pd.DataFrame(y, columns=names), dict(zip(names, y.T, strict=True))
    tables = frame, frame.astype("Int64"), pl.DataFrame(columns), pa.table(columns), columns
    tables += frame.astype(object), dict(frame.items())
    matrices = sparse.csr_matrix(y), sparse.coo_array(y), np.load(tmp_path / "y.npy", "r")
    for each in (*tables, *matrices, np.ma.masked_less(y, 0)):
        assert (
            scan(FORMULA, DATA, outcomes=each, **QUICK).fillna(0)
            == pd.DataFrame(expected).fillna(0).to_numpy()
        ).all(axis=None)
    joined = DATA[["x", "g"]].join(frame)
    for data in (joined, pl.from_pandas(joined), joined.to_dict("list")):
        table = scan("~ . - g + (1 | g)", data, outcomes=names, **QUICK)
        assert table.index.tolist() == names
        assert table["pvalue"].tolist() == expected[:, 1].tolist()


@pytest.mark.parametrize(("family", "n"), [("gaussian", 1100), ("poisson", 20)])
def test_any_workers_give_the_same_table(family, n, tmp_path):
    y = np.random.default_rng(1).poisson(4, (48, n))

    def run(**options):
        return scan(FORMULA, DATA, family, outcomes=y, **QUICK, **options)

    serial = run()
    with joblib.parallel_config(backend="threading"):
        assert_frame_equal(run(n_jobs=2), serial, check_exact=True)
    cluster = LocalCluster(
        n_workers=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        assert_frame_equal(run(n_jobs=-1), serial, check_exact=True)
    if family == "gaussian":
        try:
            assert_frame_equal(run(n_jobs=2), serial, check_exact=True)
        finally:
            get_reusable_executor(reuse=True).shutdown()


def test_a_sparse_matrix_is_never_made_dense_whole():
    rng = np.random.default_rng(1)
    data, y = clustered(rng, 100, 5), sparse.random(500, 10_000, 0.05, "csc", random_state=rng)
    scan(FORMULA, data, outcomes=y[:, :2], **QUICK)
    tracemalloc.start()
    try:
        scan(FORMULA, data, outcomes=y, **QUICK)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 500 * 10_000 * 8


def test_counts_are_split_only_at_the_floor():
    rng = np.random.default_rng(1)
    y = rng.poisson(np.column_stack([np.full(48, 5), 5 * 3.0 ** (DATA["g"] % 3)]))
    plain, finer = (
        scan(FORMULA, DATA, "poisson", outcomes=y, min_pvalue=m, **QUICK) for m in (None, 5e-3)
    )
    assert plain["pvalue"][0] == finer["pvalue"][0]
    assert (plain["pvalue"][1], finer["pvalue"][1]) == (1 / 40, 5e-3)


@pytest.mark.parametrize("min_pvalue", [None, 5e-3])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_bound_is_noted_and_counted_without_a_warning(family, min_pvalue):
    rng = np.random.default_rng(1)
    y = rng.poisson(np.column_stack([np.full(48, 5), 5 * 3.0 ** (DATA["g"] % 3)]))
    table = scan(FORMULA, DATA, family, outcomes=y, min_pvalue=min_pvalue, **QUICK)
    assert table["pvalue"][0] > table["pvalue"][1] == (min_pvalue or 1 / 40)
    assert table["note"].str.startswith(BOUND).tolist() == [False, True]
    many = pickle.loads(pickle.dumps(table.iloc[[0] * 50 + [1, 1] + [0] * 50]))
    for show in (repr, type(table)._repr_html_):
        assert "upper bound for 1 outcome " in show(table)
        assert "upper bound for 2 outcomes " in show(many)  # in rows that are not printed
        for part in (table[:1], table[:0], table[["nobs"]], table.isna()):
            assert "upper bound" not in show(part)


def test_the_table_plots_and_pickles():
    table = pickle.loads(
        pickle.dumps(scan(FORMULA, DATA, outcomes=outcomes("gaussian", 9), **QUICK))
    )
    lines = {line.get_label(): line for line in table.plot().axes[0].lines}
    assert "overdispersion" not in lines
    assert_allclose(10 ** -lines["combined"].get_xdata(), np.arange(1, 10) / 10)
    assert_allclose(10 ** -lines["combined"].get_ydata(), np.sort(table["pvalue"]))
    with pytest.raises(MixedScoreError, match="no p-value"):
        table[:0].plot()


def test_the_bar_counts_outcomes(capsys):
    scan(FORMULA, DATA, outcomes=outcomes("gaussian"), n_resamples=9, progress=True)
    assert "0/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "z ~ x + (1 | g)"}, r"Write '~ x \+ \(1 \| g\)'"),
        ({"outcomes": np.ones((3, 48))}, "Transpose it"),
        ({"outcomes": np.ones(48)}, "use score_test"),
        ({"outcomes": np.ones((48, 2), dtype=complex)}, "real numbers"),
        ({"outcomes": []}, "empty"),
        ({"outcomes": ["zz"]}, "Did you mean 'z'"),
        ({"outcomes": ["z", "z"]}, "twice"),
        ({"outcomes": DATA[::-1]}, "index differs"),
        ({"outcomes": {"y": DATA["z"][::-1]}}, "index differs"),
        ({"outcomes": DATA[::-1], "data": dict(DATA.items())}, "index differs"),
        ({"outcomes": SimpleNamespace(shape=(48, 2))}, "not this SimpleNamespace"),
        ({"outcomes": pl.LazyFrame({"y": DATA["z"].to_numpy()})}, "collect"),
        ({"family": "cox"}, "family='cox'"),
        ({"n_jobs": 0}, "n_jobs"),
        (
            {"outcomes": ["t"], "family": "poisson", "given": "(1 | h)", "min_pvalue": 1e-6},
            "min_pvalue",
        ),
    ],
)
def test_bad_calls_name_the_fix(options, message):
    defaults = {"formula": "~ x + (1 | g) + (1 | h)", "data": DATA, "outcomes": ["z"]}
    with pytest.raises(MixedScoreError, match=message):
        scan(**defaults | options)
