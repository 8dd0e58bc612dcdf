"""Power curves. Importing this module imports matplotlib."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixedscore.errors import MixedScoreError, SizeError
from mixedscore.report.plots.canvas import PLAIN, QUIET, SERIES, SMALL, fitted, new_figure

MAX_PANELS = 24
_PANELS_ACROSS = 3
_MARKERS = "os^Dv"
_AXES = {"effect_size": "Effect size (multiple of the covariances)", "n_clusters": "Clusters"}


def draw_power(table: pd.DataFrame) -> Figure:
    """A curve for each test, along the setting with more values; a panel for the rest."""
    tests = list(table["test"].unique())
    shown = table[table["power"].notna()]
    if shown.empty:
        raise MixedScoreError("The table has no power to plot. See its `reason` column.")
    if shown.duplicated([*_AXES, "alpha", "test"]).any():
        raise MixedScoreError(
            "The table has several rows for one setting and test. Plot one study at a time."
        )
    along = max(_AXES, key=lambda name: shown[name].nunique(dropna=False))
    if shown[along].isna().any():
        raise MixedScoreError(f"Some rows have no {along}. Plot one study at a time.")
    (other,) = set(_AXES) - {along}
    panels = list(shown.groupby(["alpha", other], dropna=False, sort=True))
    if len(panels) > MAX_PANELS:
        raise SizeError(
            f"The plot needs {len(panels)} panels, and the limit is {MAX_PANELS}. Select some "
            "rows first, as in table.query('alpha == 0.05').plot()."
        )

    across = 2 if len(panels) == 4 else min(len(panels), _PANELS_ACROSS)
    down = -(-len(panels) // across)
    figure = new_figure(1.6 + 3.4 * across, 0.6 + 3.0 * down)
    handles = {}
    for position, (_, panel) in enumerate(panels):
        axes = figure.add_subplot(down, across, position + 1)
        for test, curve in panel.sort_values(along).groupby("test", sort=False, observed=True):
            handles[tests.index(test)] = _draw_curve(axes, curve, along, tests.index(test))
        _dress(axes, panel, along, other)

    order = sorted(handles)
    legend = figure.legend(
        [handles[i] for i in order],
        ["label"] * len(order),
        loc="outside lower center",
        ncols=3,
        fontsize=SMALL,
        frameon=False,
        title="Bars: 95% intervals. Dotted line: α.",
        title_fontsize=SMALL,
    )
    for text, i in zip(legend.get_texts(), order, strict=True):
        text.set(text=fitted(str(tests[i]), 24), **PLAIN)
    return figure


def _draw_curve(axes: Axes, curve: pd.DataFrame, along: str, number: int) -> Artist:
    x, rate, lower, upper = curve[[along, "power", "lower", "upper"]].to_numpy(float).T
    colour = SERIES[number % len(SERIES)]
    # Open markers of different shapes, since two tests often have the same rate.
    (line,) = axes.plot(
        x, rate, color=colour, marker=_MARKERS[number % len(_MARKERS)], fillstyle="none"
    )
    axes.vlines(x, lower, upper, color=colour, linewidth=1.2)
    axes.plot([*x, *x], [*lower, *upper], color=colour, marker="_", linestyle="none")
    return line


def _dress(axes: Axes, panel: pd.DataFrame, along: str, other: str) -> None:
    alpha, held = panel["alpha"].iloc[0], panel[other].iloc[0]
    title = f"α = {alpha:g}"
    if pd.notna(held):
        title += f", {held:,} clusters" if other == "n_clusters" else f", effect size {held:g}"
    axes.set_title(title, loc="left", fontsize=11, **PLAIN)
    axes.axhline(alpha, color=QUIET, linestyle=":", linewidth=1)
    axes.set_ylim(-0.03, 1.03)
    axes.set_xlabel(_AXES[along], fontsize=10, **PLAIN)
    axes.set_ylabel("Rejection rate", fontsize=10, **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL)
    axes.grid(axis="y", alpha=0.25)
    if panel[along].nunique() == 1:
        axes.set_xticks([float(panel[along].iloc[0])])
    elif along == "n_clusters":
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
