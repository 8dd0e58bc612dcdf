"""X over gamma: bars when there is no gamma, then a curve, a heat map, or slices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from mixedscore._typing import Floats
from mixedscore.driver.findings import Findings, Outcome, Profile
from mixedscore.errors import SizeError
from mixedscore.report.plots.canvas import (
    MAIN,
    MARK,
    QUIET,
    SERIES,
    SMALL,
    add_legend,
    label_axes,
    name_panel,
    say_instead,
)
from mixedscore.scores.statistics import TESTS

_TITLE = "Score X(γ)"
_PEAK: dict[str, Any] = {
    "marker": "*",
    "markersize": 14,
    "linestyle": "none",
    "color": MARK,
    "markeredgecolor": "white",
    "markeredgewidth": 0.7,
    "clip_on": False,
    "zorder": 5,
    "gid": "maximum",
}
_MOST_SCATTERED = 20_000
_BANDS = 12
_FINE_ENOUGH = 8  # points an axis; contours between fewer would be invented
_FLAT = 1e-6
_ENVELOPE_BINS = 40


def draw_profile(axes: Axes, findings: Findings, test: str) -> None:
    part = findings.tests[test]
    try:
        profile = part.profile()
    except SizeError:
        say_instead(axes, _TITLE, "γ has too many dimensions to draw.")
        return
    if profile is None or not np.isfinite(profile.x).any():
        say_instead(axes, _TITLE, "X is not defined on this grid of γ.")
        return
    free = list(profile.axes) or _free_columns(profile)
    if not free:
        _bars(axes, findings, test)
        return
    one_term = len({term for term, _ in findings.gamma_columns}) == 1
    names = [name for _, name in findings.gamma_columns] if one_term else findings.gamma_names
    if names == ["gamma1", "gamma2"] and findings.gamma_columns[0][0].startswith(("(", "us(")):
        names = ["gamma1 (sin² of it is the slope's share)", "gamma2 (correlation)"]
    if len(profile.varied) or len(free) > 2:
        _slices(axes, profile, part, names, free)
    elif len(free) == 1:
        _curve(axes, profile, part, names, free[0])
    else:
        _heat_map(axes, profile, part, names, free)
    name_panel(axes, _TITLE, _remark(part, one_term))


def _remark(part: Outcome, one_term: bool) -> str:
    if not part.statistic:
        return "X is nowhere above 0, so the statistic is 0"
    words = "; ".join(line.rpartition("): ")[2] for line in part.direction) if one_term else ""
    return f"Maximum {np.sqrt(part.statistic):.2f}" + (f": {words}" if words else "")


def _free_columns(profile: Profile) -> list[int]:
    """The columns that vary, less those that earlier ones fix, as the last of some shares is."""
    if len(profile.varied):
        return np.unique(profile.varied).tolist()
    spread = np.ptp(profile.gamma, axis=0)
    scaled = (profile.gamma - profile.gamma[0]) / np.where(spread > 0, spread, 1)
    products = scaled.T @ scaled
    free: list[int] = []
    for j in range(len(spread)):
        block = products[np.ix_([*free, j], [*free, j])]
        if np.linalg.matrix_rank(block, tol=1e-9 * len(scaled)) > len(free):
            free.append(j)
    return free


def _is_geometric(values: Floats) -> bool:
    """Whether the values are spread more evenly on a log scale, as a range's are."""
    steps = np.unique(values)
    if steps[0] <= 0 or steps[-1] < 10 * steps[0]:
        return False
    plain, logged = (np.diff(each).max() / np.ptp(each) for each in (steps, np.log(steps)))
    return bool(logged < plain)


def _bars(axes: Axes, findings: Findings, test: str) -> None:
    for place, name in enumerate(TESTS):
        profile = findings.tests[name].profile()
        if profile is None or np.isnan(profile.x[0]):
            axes.text(place, 0, "no test", ha="center", va="bottom", color=QUIET, fontsize=SMALL)
        else:
            bar = axes.bar(place, profile.x[0], 0.55, color=MARK if name == test else MAIN)
            axes.bar_label(bar, fmt="%.2f", padding=2, fontsize=SMALL)
    axes.axhline(0, color=QUIET, linewidth=0.8)
    axes.set_xticks(range(len(TESTS)), TESTS)
    axes.set_xlim(-0.6, len(TESTS) - 0.4)
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    name_panel(axes, "Score X", "With no γ to search, each test has one X")
    label_axes(axes, "", "X")


def _curve(axes: Axes, profile: Profile, part: Outcome, names: Sequence[str], column: int) -> None:
    order = np.argsort(profile.gamma[:, column])
    values = profile.gamma[order, column]
    axes.plot(values, profile.x[order], ".-" if len(order) < 30 else "-", color=MAIN)
    if _is_geometric(values):
        axes.set_xscale("log")
    if np.nanmin(profile.x) < 0:
        axes.axhline(0, color=QUIET, linewidth=0.8)
    if part.statistic:
        axes.plot(part.gamma[column], np.sqrt(part.statistic), **_PEAK)
    label_axes(axes, names[column], "X")


def _heat_map(
    axes: Axes, profile: Profile, part: Outcome, names: Sequence[str], free: list[int]
) -> None:
    x, y = profile.gamma[:, free].T
    shape = _lattice_shape(profile, x, y)
    image: Any
    if shape and min(shape) >= _FINE_ENOUGH and np.nanmax(profile.x) - np.nanmin(profile.x) > _FLAT:
        heights = np.ma.masked_invalid(profile.x.reshape(shape))
        # Bands narrow toward the top, where X is usually flat.
        levels = heights.max() - np.ptp(heights.compressed()) * np.linspace(1, 0, _BANDS + 1) ** 2
        levels[0] = heights.min()
        colors = colormaps["viridis"](np.linspace(0, 1, _BANDS))
        image = axes.contourf(x.reshape(shape), y.reshape(shape), heights, levels, colors=colors)
    else:
        order = np.argsort(profile.x)[:: 1 + len(x) // _MOST_SCATTERED]
        size = 14 if len(x) > 100 else 80
        image = axes.scatter(x[order], y[order], size, profile.x[order], cmap="viridis")
    for values, set_scale in ((x, axes.set_xscale), (y, axes.set_yscale)):
        if _is_geometric(values):
            set_scale("log")
    bar = axes.figure.colorbar(image, ax=axes, pad=0.03, format="%.2f")
    bar.ax.set_title("X", fontsize=10)
    bar.ax.tick_params(labelsize=SMALL)
    if part.statistic:
        # A term without variance has no parameters of its own: any value would do.
        peak = np.where(np.isnan(part.gamma[free]), np.median([x, y], axis=1), part.gamma[free])
        axes.plot(*peak, **_PEAK)
    label_axes(axes, names[free[0]], names[free[1]])


def _lattice_shape(profile: Profile, x: Floats, y: Floats) -> tuple[int, int] | None:
    """Rows and columns, if the points run through y in order for each x in turn."""
    run = int(np.argmax(x != x[0]))
    if run < 2 or len(x) % run:
        return None
    across, down = x.reshape(-1, run), y.reshape(-1, run)
    regular = (across == across[:, :1]).all() and (down == down[0]).all()
    ordered = (np.diff(across[:, 0]) > 0).all() and (np.diff(down[0]) > 0).all()
    return (len(across), run) if profile.axes or (regular and ordered) else None


def _slices(
    axes: Axes, profile: Profile, part: Outcome, names: Sequence[str], free: list[int]
) -> None:
    lines = {column: _slice(profile, column) for column in free}
    spreads = {
        column: np.ptp(heights[np.isfinite(heights)])
        for column, (values, heights) in lines.items()
        if np.ptp(values) > 0 and np.isfinite(heights).any()
    }
    shown = sorted(sorted(spreads, key=lambda column: -spreads[column])[: len(SERIES)])
    handles, labels = [], []
    for column, color in zip(shown, SERIES, strict=False):
        values, heights = lines[column]
        low, high = values.min(), values.max()
        scale = np.log if _is_geometric(values) else np.asarray
        start, length = scale(low), scale(high) - scale(low)
        handles += axes.plot((scale(values) - start) / length, heights, color=color)
        labels.append(f"{names[column]} ({low:.3g} to {high:.3g})")
        if part.statistic and np.isfinite(part.gamma[column]):
            place = (scale(np.clip(part.gamma[column], low, high)) - start) / length
            axes.plot(place, np.sqrt(part.statistic), **_PEAK)[0].set_color(color)
    if handles:
        add_legend(axes, handles, labels)
    axes.set_xticks([0, 1], ["lowest", "highest"])
    axes.margins(y=0.08)
    others = "held" if len(profile.varied) else "at their best"
    label = f"one parameter varied, the others {others}"
    if len(shown) < len(spreads):
        label = f"one varied, the rest {others} ({len(shown)} of {len(spreads)})"
    label_axes(axes, label, "X")


def _slice(profile: Profile, column: int) -> tuple[Floats, Floats]:
    """One parameter's slice, or from a plain list of points the highest X along it."""
    values, heights = profile.gamma[:, column], profile.x
    if len(profile.varied):
        return values[profile.varied == column], heights[profile.varied == column]
    steps, bins = np.unique(values, return_inverse=True)
    bins = bins * min(len(steps), _ENVELOPE_BINS) // len(steps)
    order = np.lexsort((-heights, bins))
    best = order[np.unique(bins[order], return_index=True)[1]]
    return values[best], heights[best]
