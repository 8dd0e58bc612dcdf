"""The null draws, with the value that they were compared with."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mixedscore.driver.findings import Findings
from mixedscore.report.plots.canvas import MAIN, MARK, SMALL, label_axes, name_panel
from mixedscore.report.rounding import count, format_pvalue, format_statistic

_BINS = 40
_FAR = 2  # an observed value this many times the draws' range would squash them


def draw_null(axes: Axes, findings: Findings, test: str) -> None:
    part = findings.tests[test]
    observed, positive = part.compared, part.draws[part.draws > 0]
    largest = float(positive.max(initial=0.0))
    # A few wild draws would squash the rest as well.
    reach = min(largest, 3 * float(np.quantile(positive, 0.99))) if largest else 1.0
    is_far = observed > _FAR * reach
    end = 1.05 * (reach if is_far else max(reach, observed))
    heights, edges = np.histogram(positive, _BINS, (0, end))
    axes.stairs(heights, edges, fill=True, color=MAIN, alpha=0.75)
    axes.set(xlim=(-0.01 * end, end), ylim=(0, 1.2 * heights.max(initial=1)))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    _mark(axes, observed, largest, end, is_far)

    pvalue = format_pvalue(part)
    remark = f"p {pvalue}" if part.at_floor else f"p = {pvalue}"
    source = "by splitting, beyond" if part.is_beyond_draws else "from"
    remark += f" {source} {count(len(part.draws), 'draw')}"
    hidden = {"at 0": len(part.draws) - len(positive), "off the scale": np.sum(positive > end)}
    left_out = ", ".join(f"{n:,} {where}" for where, n in hidden.items() if n)
    name_panel(axes, "Null distribution", remark, left_out and f"Not shown: {left_out}")
    kind = "adjusted " * (findings.compare != "paper")
    kind += "studentized " * findings.is_studentized(test)
    label = "likelihood ratio" if findings.is_ratio(test) else f"{kind}{test} statistic"
    label_axes(axes, label, "draws")


def _mark(axes: Axes, observed: float, largest: float, end: float, is_far: bool) -> None:
    label = f"observed {format_statistic(observed)}"
    if is_far:
        axes.annotate(
            f"{label}\nlargest draw {format_statistic(largest)}",
            (1, 0.92),
            (0.85, 0.92),
            xycoords="axes fraction",
            ha="right",
            va="center",
            color=MARK,
            fontsize=SMALL,
            arrowprops={"arrowstyle": "-|>", "color": MARK, "relpos": (1, 0.5)},
        )
        return
    axes.axvline(observed, color=MARK)
    on_left = observed > 0.6 * end
    axes.annotate(
        label,
        (observed, 0.92),
        (-5 if on_left else 5, 0),
        xycoords=("data", "axes fraction"),
        textcoords="offset points",
        ha="right" if on_left else "left",
        color=MARK,
        fontsize=SMALL,
    )
