"""The user's own functions and constants, and the values that pass to and from them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixedscore.design.expressions.coercion import as_labels
from mixedscore.design.syntax.nodes import NAME_PATTERN, Call
from mixedscore.design.tables.columns import read_value
from mixedscore.design.tables.frames import Table, as_series
from mixedscore.design.tables.values import Categorical, Numeric, Value, objects
from mixedscore.errors import DataError, FormulaError, MixedScoreError

# These are recognized by name before anything is evaluated.
_SYNTAX = ("c", "cbind", "numFactor", "offset", "Q")


def read_context(context: Any, *texts: Any) -> dict[str, Any]:
    """Keep the entries that the texts name, so that only those travel to a worker."""
    if context is None:
        return {}
    if not isinstance(context, Mapping):
        raise MixedScoreError(
            "context must be a dict of functions and constants by name, such as "
            f"{{'logit': logit, 'k': 3}}, not of type {type(context).__name__}."
        )
    source = " ".join(text for text in texts if isinstance(text, str))
    words = {*re.findall(NAME_PATTERN, source), *re.findall("`([^`]*)`", source)}
    words |= {word.partition(".")[0] for word in words}
    for name in _SYNTAX:
        if callable(context.get(name)) and re.search(rf"(?<![\w.]){name}\s*\(", source):
            raise FormulaError(
                f"{name}() is part of a formula's syntax, so context cannot replace it. Give your "
                "function another name."
            )
    return {name: item for name, item in context.items() if name in words}


def look_up(context: Mapping[str, Any], name: str) -> Any:
    """The entry of that name, or a public attribute of one, such as ``special.logit``; or None."""
    if name in context:
        return context[name]
    root, *path = name.split(".")
    item = context.get(root)
    for attribute in path:
        item = None if item is None or attribute.startswith("_") else getattr(item, attribute, None)
    return item


def as_constant(item: Any, name: str) -> Any:
    """An entry as a formula would write it out: a number, text, a Boolean, or a tuple of them."""
    if isinstance(item, np.ndarray | np.generic | pd.Series | pd.Index):
        item = item.tolist()
    if isinstance(item, list | tuple | range | set | frozenset):
        return tuple(as_constant(part, name) for part in item)
    if not isinstance(item, bool | int | float | str):
        advice = f"Call it, as in {name}(x)." if callable(item) else "Pass one of those."
        raise FormulaError(
            f"{name} in context is of type {type(item).__name__}, where a number, text, a Boolean "
            f"or a list of them is needed. {advice}"
        )
    return int(item) if isinstance(item, float) and item.is_integer() else item


def widened(column: pd.Series) -> pd.Series:
    """A copy in 64 bits, since the square of an int8 overflows unseen, and its log has 3 digits."""
    kind, is_numpy = column.dtype.kind, isinstance(column.dtype, np.dtype)
    if kind == "f":
        return column.astype("float64" if is_numpy else "Float64")
    if kind in "iu" and not (column.astype("Float64") >= 2.0**63).any():
        return column.astype("int64" if is_numpy else "Int64")
    return column.copy()


def to_python(value: Value, table: Table) -> Any:
    """An argument for the user's function: a scalar, or a pandas object that it may change."""
    if isinstance(value, Categorical):
        if value.codes.ndim == 0:
            return value.labels[0]
        levels = pd.Categorical.from_codes(value.codes, pd.Index(value.labels), value.ordered)
        column = pd.Series(levels, table.index, copy=True)
        return column if value.declared else column.astype(object)
    if value.values.ndim == 0:
        return np.nan if value.missing() else as_labels(value).labels[0]
    if len(value.suffixes) > 1:
        return pd.DataFrame(value.values, table.index, list(value.suffixes), copy=True)
    column = pd.Series(value.values.ravel(), table.index, copy=True)
    if value.logical:
        return column.astype("boolean") if column.hasnans else column.astype(bool)
    return column


def from_python(result: Any, call: Call, table: Table) -> Value:
    """Read what the user's function returned, as a column of the data would be read."""
    result = getattr(result, "__wrapped__", result)  # formulaic's transforms return a proxy
    if isinstance(result, str):
        return Categorical(np.array(0), objects([result]), declared=False)
    if isinstance(result, bool | int | float | np.bool_ | np.integer | np.floating):
        return Numeric(np.array(float(result)), logical=isinstance(result, bool | np.bool_))
    if isinstance(result, np.ndarray) and result.ndim == 2:
        result = dict(enumerate(result.T, 1))
    if not isinstance(result, Mapping | pd.DataFrame):
        return _read_column(result, call, table)
    columns = [_read_column(column, call, table) for _, column in result.items()]
    if len(columns) == 1:
        return columns[0]
    numeric = [column.values for column in columns if isinstance(column, Numeric)]
    if not columns or len(numeric) < len(columns):
        raise DataError(f"{call} must return one column, or several that all hold numbers.")
    return Numeric(np.column_stack(numeric), tuple(map(str, result)))


def _read_column(result: Any, call: Call, table: Table) -> Value:
    column = as_series(result, f"What {call} returns")
    if len(column) != table.n_rows:
        raise DataError(
            f"{call} returned {len(column):,} values, but the data have {table.n_rows:,} rows. "
            "Return one for each row, with NaN where it is missing."
        )
    if isinstance(result, pd.Series) and not result.index.equals(table.index):
        raise DataError(
            f"{call} returned a Series whose index differs from the data's. Keep the index of its "
            "argument, or return .to_numpy() to match by position."
        )
    return read_value(Table({str(call): column}).column(str(call)), str(call))
