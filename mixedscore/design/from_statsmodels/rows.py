"""Find the rows of a fitted statsmodels model in the user's table, and prove that they match."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.design.expressions.coercion import row_texts
from mixedscore.design.expressions.scope import Scope
from mixedscore.design.syntax.nodes import Name
from mixedscore.design.tables.columns import read_labels
from mixedscore.design.tables.frames import Table
from mixedscore.design.tables.values import Numeric, listing
from mixedscore.errors import DataError, MixedScoreError

_FIX = "Pass the frame that the model was fitted to, or fit it again."
_ROW_WISE = re.compile(r"np\.(\w+)\((\w+)\)")


def find_fit_rows(model: Any, scope: Scope, random_inputs: Iterable[str]) -> Ints:
    """Return the position in the table of each row that `model` used."""
    fitted = Table(model.data.frame, "the fit's data")
    rows, fitted_rows = _positions(model, scope.table), _positions(model, fitted)
    formula = str(model.formula)
    in_formula = [
        name for name in fitted.names if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formula)
    ]
    shared = [n for n in (*in_formula, *random_inputs) if n in fitted and n in scope.table]
    differences = dict(_against_matrices(model, scope.table, rows, fitted))
    for name in shared:
        if name not in differences:
            differences[name] = _differ(scope.table, rows, fitted, fitted_rows, name)
    for name, different in differences.items():
        if different.any():
            row = scope.table.describe_row(int(rows[different.argmax()]))
            raise DataError(f"The data are not those of the fit: {name} differs in {row}. {_FIX}")
    if not differences:
        scope.note(
            "The data share no column with the fit, so their rows were matched by index alone.",
            warn=True,
        )
    return rows


def _positions(model: Any, table: Table) -> Ints:
    labels = model.data.row_labels
    dropped = list(getattr(model.data, "missing_row_idx", ()))
    if table.n_rows == len(model.endog) + len(dropped):
        rows = np.delete(np.arange(table.n_rows), dropped)
        if labels is None or table.index[rows].equals(labels):
            return rows
    if labels is None or not (table.index.is_unique and labels.is_unique):
        raise DataError(
            f"The fit's rows cannot be found in {table.title}, whose index repeats or is missing. "
            "Call reset_index(drop=True) on the frame, and fit the model again."
        )
    rows = table.index.get_indexer(labels)
    if (rows < 0).any():
        raise DataError(
            f"The fit used rows that are not in {table.title}: {listing(labels[rows < 0])}. {_FIX}"
        )
    return rows


def _against_matrices(
    model: Any, table: Table, rows: Ints, fitted: Table
) -> Iterator[tuple[str, Bools]]:
    """The fit's frame may have been sorted in place since; its matrices have not."""
    for matrix in (model.data.orig_endog, model.data.orig_exog):
        for label, column in pd.DataFrame(matrix).items():
            call = _ROW_WISE.fullmatch(str(label))
            function, name = call.groups() if call else ("positive", str(label))
            ufunc = getattr(np, function, None)
            if not (name.isidentifier() and name in table and isinstance(ufunc, np.ufunc)):
                continue
            try:
                value = Scope(table, {}).variable(Name(name, quoted=True))
            except MixedScoreError:
                continue  # not ours to read; the frames are still compared
            if isinstance(value, Numeric):
                # numpy works in the column's own type: the log of an int8 has three digits.
                own = fitted.column(name).dtype if name in fitted else float
                values = value.values[rows]
                agree = _agrees(ufunc, values, float, column)
                if call:
                    agree |= _agrees(ufunc, values, getattr(own, "numpy_dtype", own), column)
                yield str(label), ~agree


def _agrees(ufunc: np.ufunc, values: Floats, dtype: Any, column: pd.Series) -> Bools:
    is_number = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    with np.errstate(all="ignore"):
        computed = ufunc(values.astype(dtype if is_number else float)).astype(float)
    return np.isclose(computed, column.to_numpy(), rtol=1e-6, atol=0)


def _differ(table: Table, rows: Ints, other: Table, other_rows: Ints, name: str) -> Bools:
    first, second = table.column(name).iloc[rows], other.column(name).iloc[other_rows]
    if first.dtype == second.dtype and first.array.equals(second.array):
        return np.zeros(len(rows), dtype=bool)
    texts = [row_texts(read_labels(column, name)) for column in (first, second)]
    return np.asarray(texts[0] != texts[1])
