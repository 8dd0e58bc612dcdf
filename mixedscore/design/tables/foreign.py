"""Columns of polars and Arrow as pandas columns, without rounding long integer labels."""

from typing import Any

import numpy as np
import pandas as pd


def from_narwhals(column: Any) -> pd.Series:
    """A polars column is converted without pyarrow, which need not be installed."""
    import narwhals as nw

    if column.implementation.is_pyarrow():
        return from_arrow(column.to_native())
    dtype = column.dtype
    if dtype.is_nested() or dtype in (nw.Int128, nw.UInt128, nw.Unknown):
        return pd.Series(column.to_list(), dtype=object)
    if dtype.is_integer() and column.null_count():
        mask = column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), mask))
    if dtype == nw.Enum:
        text = column.cast(nw.String).to_numpy()
        return pd.Series(pd.Categorical(text, categories=list(dtype.categories), ordered=True))
    if dtype == nw.Categorical:
        # Its order is an accident of appearance, but it was declared a factor.
        return pd.Series(column.cast(nw.String).to_numpy()).astype("category")
    values: pd.Series = pd.Series(column.to_numpy())
    if zone := getattr(dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values


def from_arrow(array: Any) -> pd.Series:
    """Convert a chunked array."""
    import pyarrow as pa  # type: ignore[import-untyped]
    import pyarrow.compute as pc  # type: ignore[import-untyped]

    if pa.types.is_run_end_encoded(array.type):
        array = pc.run_end_decode(array)
    if pa.types.is_dictionary(array.type):
        # A dictionary may hold nulls and repeats, and differ between chunks; categories may not.
        entries = pa.chunked_array([c.dictionary for c in array.chunks], array.type.value_type)
        levels, labels = pd.factorize(from_arrow(entries))
        codes, start = [np.empty(0, dtype=np.intp)], 0
        for chunk in array.chunks:
            own = np.append(levels[start : start + len(chunk.dictionary)], -1)
            codes.append(own[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
            start += len(chunk.dictionary)
        dtype = pd.CategoricalDtype(labels, array.type.ordered)
        return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), dtype=dtype))
    if pa.types.is_integer(array.type) and array.null_count:
        mask = array.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(array.fill_null(0).to_numpy(), mask))
    return pd.Series(array.to_pandas())
