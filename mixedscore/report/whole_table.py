"""The frame that `ranova` returns. Pickles name this module and class, so neither may move."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from html import escape
from typing import ClassVar

import pandas as pd

from mixedscore.report.conclusions import ONLY_A_BOUND
from mixedscore.report.rounding import SMALL, format_chance
from mixedscore.report.text import WIDTH, without_mathematics, wrap

BOUNDED_TERMS = "_bounded_terms"  # a private key of `attrs`, which selections of rows keep
_MOST_ROWS = 200  # more than any formula gives; many tables joined together are cut as usual
_CHANCES = ("pvalue", "pvalue_error", "pvalue_holm", "pairwise_pvalue")


class WholeTable(pd.DataFrame):
    """A DataFrame that prints every column in full, where pandas would hide the middle ones."""

    _note_column: ClassVar[str] = "note"
    _note_label: ClassVar[str] = "Note on"

    @property
    def _constructor(self) -> type["WholeTable"]:
        return WholeTable

    def __repr__(self) -> str:
        table, footnotes = _with_small_pvalues(pd.DataFrame(self)), self._bounds()
        # Sentences would make the rows too wide to read, so they go underneath.
        name = self._note_column
        if list(table).count(name) == 1 < table.shape[1] and len(table) <= _MOST_ROWS:
            rows = defaultdict(list)
            for row, note in table[name].dropna().items():
                rows[str(note)].append(row)
            footnotes += [self._footnote(own, note) for note, own in rows.items() if note]
            table = table.loc[:, table.columns != name]
        with _in_full():
            return "\n".join([repr(table), *(x for text in footnotes for x in wrap(text, WIDTH))])

    def _repr_html_(self) -> str | None:
        with _in_full():
            html = _with_small_pvalues(pd.DataFrame(self))._repr_html_()  # type: ignore[operator]
        footnotes = "".join(f"<p>{escape(text)}</p>" for text in self._bounds())
        return html and without_mathematics(html + footnotes)

    def _bounds(self) -> list[str]:
        """These stay out of `note`, by which a program may pick the rows that need a look."""
        if not list(self).count("term") == list(self).count("pvalue") == 1:
            return []
        rows = self.index[self["term"].isin(self.attrs.get(BOUNDED_TERMS, ())).to_numpy()]
        return [self._footnote(list(rows), ONLY_A_BOUND)] if len(rows) else []

    def _footnote(self, rows: Sequence[Hashable], note: str) -> str:
        return f"{self._note_label} row{'s' * (len(rows) > 1)} {', '.join(map(str, rows))}: {note}"


def _with_small_pvalues(table: pd.DataFrame) -> pd.DataFrame:
    """For one small value pandas would write a whole column like 2.030000e-01."""
    if not table.columns.is_unique:
        return table
    columns = {
        name: table[name].to_numpy()
        for name, dtype in table.dtypes.items()
        if name in _CHANCES and dtype == "float64"
    }
    if not any(((values > 0) & (values < SMALL)).any() for values in columns.values()):
        return table
    shown = table.copy()
    for name, values in columns.items():
        # Only `pvalue` has its error beside it. The others get no digits beyond the usual.
        errors = columns.get("pvalue_error", values) if name == "pvalue" else values
        shown[name] = list(map(format_chance, values, errors))
    return shown


def _in_full() -> AbstractContextManager[None]:
    return pd.option_context(
        *("display.max_columns", None, "display.max_colwidth", None),
        *("display.max_rows", _MOST_ROWS, "display.expand_frame_repr", False),
    )
