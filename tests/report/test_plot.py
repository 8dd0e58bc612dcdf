import io
import subprocess
import sys
from pathlib import Path

import matplotlib
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from mixedscore import load_dataset, score_test
from tests.report.cases import CASES, case, flowing, renamed, with_pvalues

ROOT = Path(__file__).parents[2]


def words(artist):
    return flowing(" ".join(text.get_text() for text in artist.findobj(Text)))


def stars(axes):
    return [line.get_xydata()[0] for line in axes.lines if line.get_gid() == "maximum"]


@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_result_renders(name):
    figure = case(name).plot()
    figure.set_dpi(30)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "Null distribution" in words(figure)


@pytest.mark.parametrize("name", ["slopes", "paper", "pedigree"])
def test_a_heat_map_marks_gamma(name):
    result = case(name)
    figure = result.plot("pairwise")
    assert len(figure.axes) == 4  # with the colour bar
    np.testing.assert_allclose(stars(figure.axes[0]), [result.gamma.loc["pairwise"].iloc[:2]])


@pytest.mark.parametrize("name", ["serial", "crossed", "field"])
def test_a_curve_is_the_profile_with_its_maximum(name):
    result = case(name)
    axes = result.plot().axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.profile()["X"])
    np.testing.assert_allclose(stars(axes), [[result.gamma.iloc[0, 0], result.statistic**0.5]])
    assert axes.get_xscale() == ("log" if name == "field" else "linear")


def test_each_slice_passes_through_its_star():
    axes = case("three").plot().axes[0]
    curves = [line for line in axes.lines if line.get_gid() is None]
    assert len(curves) == 5
    for curve, (x, y) in zip(curves, stars(axes), strict=True):
        assert np.interp(x, *curve.get_data()) == pytest.approx(y, rel=1e-5)


def test_a_table_in_many_dimensions_shows_the_best_x_along_each():
    formula, data, _ = CASES["three"]
    table = pd.DataFrame(
        np.random.default_rng(0).random((200, 5)), columns=list(case("three").gamma)
    )
    result = score_test(formula, load_dataset(data), grid=table, n_resamples=1)
    curves = [line for line in result.plot().axes[0].lines if line.get_gid() is None]
    assert [max(c.get_ydata()) ** 2 for c in curves] == pytest.approx([result.statistic] * 5)


def test_without_gamma_the_three_scores_are_bars():
    result = case("herds")
    heights = [bar.get_height() for bar in result.plot().axes[0].patches]
    np.testing.assert_allclose(np.square(heights), result.statistics)


@pytest.mark.parametrize(("compare", "kind"), [(None, "adjusted "), ("paper", "")])
def test_the_value_marked_is_the_one_compared(compare, kind):
    result = case("herds", compare)
    statistic, compared = result.to_frame().loc["pairwise", ["statistic", "compared"]]
    axes = result.plot("pairwise").axes[1]
    assert axes.lines[0].get_xdata()[0] == compared != statistic
    assert axes.get_xlabel() == f"{kind}studentized pairwise statistic"


@pytest.mark.parametrize(("compare", "kind"), [(None, "adjusted "), ("paper", "")])
def test_the_panels_describe_the_test_that_was_made(compare, kind):
    result = case("herds", compare)
    _, null, parts = result.plot().axes
    assert null.get_xlabel() == f"{kind}combined statistic"
    assert parts.get_ylabel() == f"part of {kind}X"
    assert f"of {kind}X = {result.to_frame()['compared'].iloc[0] ** 0.5:.3g}" in words(parts)
    assert f"The {kind}statistic is 0" in words(case("zero", compare).plot().axes[2])


@pytest.mark.parametrize(("compare", "column"), [(None, "compared"), ("paper", "statistic")])
def test_a_far_value_does_not_squash_the_draws(compare, column):
    result = case("crossed", compare)
    axes = result.plot().axes[1]
    assert axes.get_xlim()[1] < 1.1 * result.null_distribution["combined"].max()
    assert f"observed {result.to_frame().loc['combined', column]:.2f}" in words(axes)


def test_one_outlying_cluster_among_thousands_is_drawn_and_named():
    group = np.arange(9000) // 3
    y = np.random.default_rng(0).standard_normal(9000) + 12 * (group == 1234)
    result = score_test("y ~ 1 + (1 | g)", {"y": y, "g": group}, n_resamples=9)
    axes = result.plot().axes[2]
    assert "Largest: g 1234" in words(axes)
    heights = axes.lines[0].get_ydata()
    assert len(heights) <= 1000 and heights.max() == result.contributions()["contribution"].max()


def test_a_missing_test_gives_its_reason():
    assert "absorb any such change" in words(case("batches").plot("overdispersion"))
    assert "no combined information" in words(with_pvalues([None] * 3).plot())


def test_names_stay_text():
    # As mathematics these would not parse, and drawing would fail.
    figure = renamed(r"_$\g$", lambda batch: rf"_$\{batch}x$").plot()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image := io.StringIO(), format="svg")
    assert r">_$\Ex$<" in image.getvalue()


def test_a_legend_keeps_awkward_names():
    data = load_dataset("Penicillin").rename(columns={"plate": "_$p^^$"})
    result = score_test("diameter ~ (1 | `_$p^^$`) + (1 | sample)", data, n_resamples=9)
    figure = result.plot()
    figure.draw_without_rendering()
    assert "_$p^^$" in words(figure.axes[2].get_legend())


def test_no_global_state_changes_until_show(monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams), pyplot.get_fignums()
    figure = case("slopes").plot()
    assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == before
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure.show()
    pyplot.close(figure)
    figure.show()
    pyplot.close(figure)
    assert shown == [figure, figure]


def test_without_matplotlib_only_the_plot_is_missing():
    script = """
import sys
sys.modules["matplotlib"] = None
from mixedscore import load_dataset, score_test
result = score_test("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"))
print(result.summary(), result.contributions())
result.plot()
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert "contribution" in run.stdout
    assert "ImportError: Plots need matplotlib" in run.stderr.splitlines()[-1]


# Starting a kernel draws deprecation and clean-up warnings from Jupyter's own libraries.
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_a_notebook_shows_each_thing_once():
    cells = {
        "from mixedscore import load_dataset, score_test\n"
        "result = score_test('Yield ~ 1 + (1 | Batch)', load_dataset('Dyestuff'))": [],
        "result.summary()": ["text/html"],
        "result": ["text/html"],
        "result.plot()": ["image/png"],
        "%matplotlib inline\nimport matplotlib.pyplot": [],
        "result.plot('pairwise')": ["image/png"],
        "result.plot().show()": ["image/png"],
        "figure = result.plot()": [],
    }
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in cells])
    nbclient.execute(notebook, cwd=str(ROOT), timeout=120)
    for cell, expected in zip(notebook.cells, cells.values(), strict=True):
        kinds = [kind for output in cell.outputs for kind in output.get("data", ())]
        assert [kind for kind in kinds if kind != "text/plain"] == expected, cell.source
