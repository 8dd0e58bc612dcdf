"""A figure that pyplot does not know, and labels that stay text."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import AutoLocator
from matplotlib.transforms import ScaledTranslation

from mixedscore.report.text import wrap

# For every call that draws a user's words.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
MAIN, MARK, QUIET = "#0072b2", "#d55e00", "#777777"
SERIES = (MAIN, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
SMALL = 9


class StandaloneFigure(Figure):
    """A pyplot figure that is also returned shows twice in a notebook, and is never freed."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and show it."""
        from matplotlib import pyplot

        if self.canvas.manager is None or not pyplot.fignum_exists(self.canvas.manager.num):
            pyplot.figure(FigureClass=lambda *_, **__: self)  # type: ignore[arg-type]
        pyplot.show()


def new_figure(width: float, height: float) -> Figure:
    layout = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.08)
    return StandaloneFigure(figsize=(width, height), layout=layout)


def fitted(text: str, columns: int, n_lines: int = 2) -> str:
    """Wrap a label, and cut what would crowd out the plot."""
    lines = wrap(text, columns)
    return "\n".join(lines[:n_lines]) + "…" * (len(lines) > n_lines)


def name_panel(axes: Axes, title: str, *remarks: str) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL)
    if isinstance(locator := axes.xaxis.get_major_locator(), AutoLocator):
        locator.set_params(nbins=6)
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold", pad=31, **PLAIN)
    remark = axes.annotate(
        "\n".join(fitted(text, 46, 2 // len(remarks)) for text in remarks),
        (0, 1),
        (0, 27),
        xycoords="axes fraction",
        textcoords="offset points",
        va="top",
        fontsize=SMALL,
        **PLAIN,
    )
    remark.set_in_layout(False)  # the title's padding makes room for it


def label_axes(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(fitted(x, 44), fontsize=10, **PLAIN)
    axes.set_ylabel(fitted(y, 34), fontsize=10, **PLAIN)


def say_instead(axes: Axes, title: str, message: str) -> None:
    name_panel(axes, title)
    axes.set_axis_off()
    axes.text(0, 1, fitted(message, 44, 10), va="top", transform=axes.transAxes, **PLAIN)


def add_legend(
    axes: Axes, handles: Sequence[Artist], labels: Sequence[str], below: float = 36
) -> None:
    """`below` is in points. Labels are set last, since one starting with "_" would be dropped."""
    drop = ScaledTranslation(0, -below / 72, axes.figure.dpi_scale_trans)
    legend = axes.legend(
        handles,
        ["label"] * len(labels),
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=axes.transAxes + drop,
        borderaxespad=0,
        ncols=2 if max(map(len, labels)) <= 21 else 1,
        fontsize=8,
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=fitted(label, 50), **PLAIN)
