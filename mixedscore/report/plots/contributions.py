"""Each cluster's part of X, with the largest named."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mixedscore._typing import Floats, Ints
from mixedscore.report.plots.canvas import (
    MARK,
    PLAIN,
    QUIET,
    SERIES,
    SMALL,
    add_legend,
    fitted,
    label_axes,
    name_panel,
    say_instead,
)
from mixedscore.report.record import Clusters, Record

_TITLE = "Contributions"
_MOST_STEMS = 1_000  # a term; more could not be told apart


def draw_contributions(axes: Axes, record: Record, test: str) -> None:
    terms = record.tests[test].contributions()
    if not terms:
        say_instead(axes, _TITLE, "The statistic is 0, so there is nothing to share out.")
        return
    sizes = [len(term.values) for term in terms]
    starts = np.cumsum([1, *sizes])
    handles = []
    for i, term in enumerate(terms):
        shown, color = _visible(term.values), SERIES[i % len(SERIES)]
        x, y = starts[i] + shown, term.values[shown]
        axes.vlines(x, 0, y, color=color, linewidth=1 if sum(sizes) <= 100 else 0.5)
        handles += axes.plot(x, y, "o", color=color, markersize=4 if sum(sizes) <= 100 else 1.5)
    axes.axhline(0, color=QUIET, linewidth=0.8)
    axes.margins(y=0.14)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))

    owner = int(np.argmax([abs(term.values).max() for term in terms]))
    place = int(np.argmax(abs(terms[owner].values)))
    name, value = _name(terms[owner], place), float(terms[owner].values[place])
    _point_out(axes, name, int(starts[owner]) + place, value, sum(sizes))
    total = sum(term.values.sum() for term in terms)
    name_panel(axes, _TITLE, f"The largest is {value:.3g} of X = {total:.3g}, from {name}")
    units = {term.unit for term in terms}
    label_axes(axes, f"{units.pop() if len(units) == 1 else 'clusters'}, in order", "part of X")
    if len(terms) > 1:
        add_legend(axes, handles[: len(SERIES)], [term.term for term in terms[: len(SERIES)]])


def _visible(values: Floats) -> Ints:
    """Every cluster, or the highest and lowest of each run of neighbours."""
    if len(values) <= _MOST_STEMS:
        return np.arange(len(values))
    runs = np.array_split(np.arange(len(values)), _MOST_STEMS // 2)
    return np.unique([run[pick(values[run])] for run in runs for pick in (np.argmin, np.argmax)])


def _name(term: Clusters, place: int) -> str:
    label = term.labels[place]
    if isinstance(label, np.datetime64):
        label = np.datetime_as_string(label, unit="auto")
    elif isinstance(label, float):
        label = f"{label:.10g}"
    elif isinstance(label, tuple):
        label = ":".join(map(str, label))
    return f"{term.unit} {label}"


def _point_out(axes: Axes, name: str, x: int, y: float, n_clusters: int) -> None:
    axes.plot(x, y, "o", color=MARK, markersize=6)
    on_left = x > n_clusters / 2
    axes.annotate(
        fitted(name, 24, 1),
        (x, y),
        (-3 if on_left else 3, 5 if y > 0 else -5),
        textcoords="offset points",
        ha="right" if on_left else "left",
        va="bottom" if y > 0 else "top",
        color=MARK,
        fontsize=SMALL,
        **PLAIN,
    )
