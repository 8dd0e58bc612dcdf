"""The frame that `scan` returns. Pickles name this module and class, so neither may move."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from mixedscore.errors import Note
from mixedscore.report.conclusions import ONLY_A_BOUND
from mixedscore.report.own_plot import OwnPlot
from mixedscore.report.rounding import count
from mixedscore.report.text import WIDTH, without_mathematics, wrap
from mixedscore.screening.scanner import Results


class ScanTable(pd.DataFrame):
    """A DataFrame with a row for each outcome, whose ``plot()`` draws a QQ plot."""

    @property
    def _constructor(self) -> type["ScanTable"]:
        return ScanTable

    def __repr__(self) -> str:
        # To fit a terminal pandas would hide the middle columns, which hold the p-values.
        with pd.option_context("display.max_columns", pd.get_option("display.max_columns") or 20):
            text = super().__repr__()
        footnote = _footnote(self)
        return "\n".join([text, *wrap(footnote, WIDTH)]) if footnote else text

    def _repr_html_(self) -> str | None:
        html = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        if html and (footnote := _footnote(self)):
            html += f"<p>{footnote}</p>"
        return html and without_mathematics(html)

    @property
    def plot(self) -> OwnPlot:
        """With no arguments, a matplotlib figure of the QQ plot; otherwise pandas' plots."""
        return OwnPlot(self, {"pvalue"}, _draw)


def _footnote(table: pd.DataFrame) -> str:
    """Count the bounds, which may be in rows that are not printed, and say what follows."""
    if list(table).count("note") != 1:
        return ""
    notes = table["note"].tolist()
    n_bounds = sum(isinstance(note, str) and note.startswith(ONLY_A_BOUND) for note in notes)
    if not n_bounds:
        return ""
    return (
        f"The p-value is only an upper bound for {count(n_bounds, 'outcome')} (see note), since "
        "no draw was as extreme as the data. That can keep q-values high. To go lower, use more "
        "draws (n_resamples) or a small min_pvalue."
    )


def _draw(table: pd.DataFrame) -> Any:
    from mixedscore.screening.plot import draw_quantiles

    return draw_quantiles(table)


def build_table(results: Results, names: pd.Index) -> ScanTable:
    from scipy.stats import false_discovery_control

    combined, pairwise, overdispersion = results.pvalues.T
    qvalues, is_tested = combined.copy(), ~np.isnan(combined)
    if is_tested.any():
        qvalues[is_tested] = false_discovery_control(combined[is_tested], method="bh")
    columns = {
        "statistic": results.statistics,
        "pvalue": combined,
        "pvalue_error": results.errors,
        "qvalue": qvalues,
        "pairwise_pvalue": pairwise,
        "overdispersion_pvalue": overdispersion,
        "nobs": results.nobs,
        "note": [" ".join(note.text for note in notes) for notes in results.notes],
    }
    is_named = any(name is not None for name in names.names) or names.nlevels > 1
    return ScanTable(columns, index=names if is_named else names.rename("outcome"))


def sum_up(results: Results) -> list[Note]:
    """One warning for all outcomes."""
    warnings = [[note.text for note in notes if note.warn] for notes in results.notes]
    if not (n_warned := sum(map(bool, warnings))):
        return []
    n_untested = int(np.isnan(results.statistics).sum())
    counts = {"could not be tested": n_untested, "had a warning": n_warned - n_untested}
    text, n = Counter(text for texts in warnings for text in texts).most_common(1)[0]
    summary = " and ".join(f"{number:,} {what}" for what, number in counts.items() if number)
    lead = "It says" if n == n_warned else f"The commonest note ({n:,} of them) is"
    return [
        Note(
            f"Of {count(len(warnings), 'outcome')}, {summary}: see the `note` column. "
            f"{lead}: {text}",
            warn=True,
        )
    ]
