"""The frame that `variance_components` returns. Pickles name this module and class."""

from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from mixedscore.design.records import Design
from mixedscore.intervals.components import VarianceComponents
from mixedscore.report.own_plot import OwnPlot
from mixedscore.report.text import WIDTH, without_mathematics, wrap
from mixedscore.report.whole_table import WholeTable

_PLOTTED = {"term", "parameter", "estimate", "lower", "upper"}
_SHARES = ["share", "share_lower", "share_upper"]
_SHARE = "A share is a term's part of the variance that the fixed effects leave."


class VarianceTable(WholeTable):
    """Estimates and intervals, which ``plot()`` draws. ``attrs`` describes the fit."""

    @property
    def _constructor(self) -> type["VarianceTable"]:
        return VarianceTable

    def __repr__(self) -> str:
        return "\n".join([*wrap(self._heading(), WIDTH), repr(self._rounded())]).lstrip("\n")

    def _repr_html_(self) -> str | None:
        html = self._rounded()._repr_html_()
        return html and without_mathematics(f"<p>{escape(self._heading())}</p>") + html

    @property
    def plot(self) -> OwnPlot:
        """With no arguments, a matplotlib figure of the intervals; otherwise pandas' plots."""
        return OwnPlot(self, _PLOTTED, partial(_draw, self.attrs.get("level")))

    def _heading(self) -> str:
        if not {"method", "level"} <= set(self.attrs) or "estimate" not in self:
            return ""
        text = f"{self.attrs['method']} estimates with {100 * self.attrs['level']:.10g}% intervals."
        if dropped := self.attrs.get("n_dropped"):
            text += f" They rest on {self.attrs['nobs']:,} rows ({dropped:,} dropped)."
        if "share" in self:
            text += f" {_SHARE} {self.attrs.get('shares', '')}"
        return text.rstrip()

    def _rounded(self) -> WholeTable:
        """Four digits in each cell, since variances differ too much in size to share a format."""
        shown = WholeTable(self.copy())
        for position, (name, column) in enumerate(self.items()):
            if is_float_dtype(column):
                shown.isetitem(position, [*map(_share if name in _SHARES else _number, column)])
        return shown


def build_table(found: VarianceComponents, level: float, design: Design) -> VarianceTable:
    rows = [(e.term, e.parameter, *e.value, *e.share, " ".join(e.notes)) for e in found.entries]
    columns = ["term", "parameter", "estimate", "lower", "upper", *_SHARES, "note"]
    table = VarianceTable(rows, columns=columns)
    table.attrs.update(
        method=found.method, level=level, loglik=found.loglik, shares=found.convention
    )
    table.attrs.update(nobs=len(design.rows), n_dropped=design.n_dropped)
    return table


def _number(value: float) -> str:
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e9 else f"{value:.4g}".replace("nan", "NaN")


def _share(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


def _draw(level: float | None, table: pd.DataFrame) -> Any:
    from mixedscore.report.plots.intervals import draw_intervals

    return draw_intervals(table, level)
