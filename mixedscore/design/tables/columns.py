"""One pandas column, of any dtype, as numbers or labels."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from mixedscore._typing import Floats
from mixedscore.design.tables.values import (
    Categorical,
    Numeric,
    Value,
    as_categorical,
    from_floats,
    from_integers,
    from_texts,
    label_texts,
)
from mixedscore.errors import DataError

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def read_value(column: pd.Series, name: str) -> Value:
    """Read a variable: numbers stay numbers, and dates and durations become days."""
    column, kind = _classify(column, name)
    if kind in ("number", "logical"):
        return Numeric(_floats(column), logical=kind == "logical")
    if kind == "time":
        return Numeric(days(column.to_numpy()))
    return _read_levels(column, name)


def time_unit(column: pd.Series, name: str) -> str:
    """Say what a date or a duration becomes as a number; nothing for any other column."""
    column, kind = _classify(column, name)
    return "" if kind != "time" else "days since 1970" if column.dtype.kind == "M" else "days"


def read_labels(column: pd.Series, name: str) -> Categorical:
    """Read a column as labels. Integers never pass through floats, which would merge long ones."""
    column, kind = _classify(column, name)
    if kind == "logical":
        return as_categorical(Numeric(_floats(column), logical=True))
    if kind == "number" and column.dtype.kind == "f":
        return from_floats(_floats(column))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        return from_integers(column.to_numpy())
    if kind in ("number", "time"):
        codes, labels = pd.factorize(column, sort=True)
        return Categorical(codes, np.asarray(labels.tolist() if kind == "number" else labels))
    return _read_levels(column, name)


def days(times: Any) -> Floats:
    """Convert durations to days, and dates to days since 1970."""
    if times.dtype.kind == "M":
        times = times - np.datetime64("1970-01-01")
    return np.asarray(times / np.timedelta64(1, "D"))


def _floats(column: pd.Series) -> Floats:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return np.asarray(column.to_numpy(), dtype=np.float64)
    if column.dtype == object:
        return np.where(column.isna(), np.nan, column.to_numpy()).astype(np.float64)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _classify(column: pd.Series, name: str) -> tuple[pd.Series, str]:
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(np.asarray(column))
    elif isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "iufb":
        column = column.array.__arrow_array__().to_pandas()  # type: ignore[attr-defined]
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    kind = column.dtype.kind
    inferred = infer_dtype(column, skipna=True) if column.dtype == object else ""
    if kind == "c" or inferred == "complex":
        raise DataError(f"Column {name!r} holds complex numbers. Use its real part or its modulus.")
    if kind == "b" or inferred == "boolean":
        return column, "logical"
    if kind in "iuf" or inferred in _NUMBERS:
        return column, "number"
    if kind == "M" or inferred in ("date", "datetime", "datetime64"):
        if not isinstance(column.dtype, np.dtype) or kind != "M":
            column = pd.to_datetime(column, utc=True).dt.tz_localize(None)
        return column, "time"
    if kind == "m" or inferred in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column), "time"
    return column, "levels"


def _read_levels(column: pd.Series, name: str) -> Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        array = pd.Categorical(column)
        codes = array.codes.astype(np.intp)
        return Categorical(codes, array.categories.to_numpy(), bool(array.ordered))
    try:
        codes, labels = pd.factorize(column)
    except TypeError:
        raise DataError(
            f"Column {name!r} holds lists or other containers. Each cell must be one number or "
            "one label."
        ) from None
    return from_texts(codes, label_texts(labels.to_numpy(dtype=object)))
