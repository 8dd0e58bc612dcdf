"""Figures. Importing this package imports matplotlib, so do it inside a function."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib, which is optional. Install it with `pip install matplotlib`. "
        "The numbers behind every plot are available as frames without it."
    ) from error

from mixedscore.report.plots.canvas import PLAIN, new_figure
from mixedscore.report.plots.overview import draw

__all__ = ["PLAIN", "draw", "new_figure"]
