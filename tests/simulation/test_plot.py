"""The table's plot()."""

import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

from mixedscore import MixedScoreError, power
from tests.simulation.cases import clustered


@pytest.fixture(scope="module")
def table():
    return power(
        "y ~ (1 | g)",
        clustered(5),
        coefficients=0,
        covariances=0.5,
        effect_sizes=[2, 0, 1],
        n_clusters=[5, 20],
        n_simulations=8,
        n_resamples=19,
        rng=1,
        progress=False,
    )


def test_the_curves_and_bars_are_the_tables(table):
    figure = table.plot()
    titles = [axes.get_title("left") for axes in figure.axes]
    assert titles == ["α = 0.05, 5 clusters", "α = 0.05, 20 clusters"]
    rows = table.query("n_clusters == 20 and test == 'combined'").sort_values("effect_size")
    axes = figure.axes[1]
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), rows[["effect_size", "power"]])
    bars = np.array(axes.collections[0].get_segments())[:, :, 1]
    np.testing.assert_array_equal(bars, rows[["lower", "upper"]])


def test_selected_rows_plot_along_what_varies(table):
    (axes,) = table.query("effect_size == 1").plot().axes
    assert axes.get_xlabel() == "Clusters"
    assert axes.lines[0].get_xdata().tolist() == [5, 20]


def test_a_function_with_no_cluster_count_plots(table):
    rows = table.query("n_clusters == 5 and effect_size == 1")
    (axes,) = rows.assign(n_clusters=pd.array([None] * 3, dtype="Int64")).plot().axes
    assert axes.get_title("left") == "α = 0.05"


def test_it_pickles_and_pandas_plots_still_work(table):
    copy = pickle.loads(pickle.dumps(table))
    assert_frame_equal(copy, table)
    assert isinstance(copy.plot(), Figure)
    axes = Figure().subplots()
    assert table.plot(x="effect_size", y="power", ax=axes) is axes
    assert table.plot.scatter("effect_size", "power", ax=axes) is axes


def test_a_terminal_shows_every_column(table):
    with pd.option_context("display.max_columns", 0):
        words = repr(table).split()
    assert set(table.columns.drop("reason")) <= set(words)
    reasons = set(table["reason"]) - {""}  # which are printed beneath the table
    assert reasons and all(reason in " ".join(words) for reason in reasons)


def test_labels_stay_text(table):
    names = {"combined": r"$\nonsense{$", "pairwise": "_hidden"}
    figure = table.replace({"test": names}).plot()
    figure.savefig(io.BytesIO(), format="png")
    assert [text.get_text() for text in figure.legends[0].get_texts()][:2] == [*names.values()]


def test_what_cannot_be_drawn_is_refused(table):
    with pytest.raises(MixedScoreError, match="one study at a time"):
        pd.concat([table, table]).plot()
    with pytest.raises(MixedScoreError, match="no power to plot"):
        table.assign(power=np.nan).plot()
    with pytest.raises(MixedScoreError, match="limit is 24"):
        pd.concat([table.assign(alpha=k / 20) for k in range(1, 20)]).plot()


def test_without_matplotlib_the_error_says_what_to_install(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "mixedscore.report.plots", raising=False)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        table.plot()
