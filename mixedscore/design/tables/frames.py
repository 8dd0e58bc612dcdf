"""The user's table, whatever its library. Columns are converted only when they are asked for."""

from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from mixedscore.design.tables.foreign import from_arrow, from_narwhals
from mixedscore.errors import DataError

_SEPARATORS = {";": "';'", "\t": "'\\t'", ",": "','", "|": "'|'", " ": "r'\\s+'"}
_BYTE_ORDER_MARKS = ("\ufeff", "ï»¿", "ÿþ", "þÿ")


class Table:
    """Read-only access by name to the columns and named index levels of a table."""

    def __init__(self, data: Any, title: str = "the data") -> None:
        self.title = title
        self._frame: Any = data if isinstance(data, pd.DataFrame) else _wrap(data, title)
        self._is_pandas = isinstance(self._frame, pd.DataFrame)
        self.n_rows = len(self._frame)
        self.index: pd.Index = self._frame.index if self._is_pandas else pd.RangeIndex(self.n_rows)
        self.names = [str(name) for name in self._frame.columns]
        self._levels = ["" if name is None else str(name) for name in self.index.names]

    def __contains__(self, name: str) -> bool:
        return name in self.names or (bool(name) and name in self._levels)

    def column(self, name: str) -> pd.Series:
        if name not in self:
            raise DataError(self._not_found(name))
        names = self.names if name in self.names else self._levels
        if names.count(name) > 1:
            raise DataError(
                f"{names.count(name)} columns of {self.title} are named {name!r}. Rename or drop "
                "all but one."
            )
        if names is self._levels:
            return _plain(pd.Series(self.index.get_level_values(names.index(name))))
        try:
            if self._is_pandas:
                return _plain(self._frame.iloc[:, names.index(name)])
            return from_narwhals(self._frame.get_column(name))
        except (NotImplementedError, OverflowError, TypeError, ValueError) as error:
            raise DataError(
                f"Column {name!r} cannot be read ({error}). Convert it to numbers, text or dates."
            ) from None

    def to_pandas(self) -> pd.DataFrame:
        if isinstance(self._frame, pd.DataFrame):
            return self._frame
        return pd.DataFrame({name: self.column(name) for name in self.names})

    def looks_shifted(self) -> bool:
        """If rows end in a separator that the header lacks, read_csv moves every column left."""
        if not self.names or any(self._levels) or self.names[-1].startswith("Unnamed: "):
            return False
        if not self._is_pandas or isinstance(self.index, pd.RangeIndex):
            return False
        is_empty = bool(self._frame.iloc[:, -1].isna().all())
        return is_empty and not (self.index.dtype.kind == "i" and self.index.is_unique)

    def describe_row(self, position: int) -> str:
        """Name a row as the user would look it up."""
        label = self.index[position : position + 1].tolist()[0]
        if isinstance(label, int) and label == position:
            return f"row {position}"
        return f"row {label!r} (position {position})"

    def _not_found(self, name: str) -> str:
        message = f"Column {name!r} is not in {self.title}."
        known = self.names + [level for level in self._levels if level]
        if self._is_pandas and self._frame.columns.nlevels > 1:
            return (
                f"{message} The columns have several levels, as after agg() or pivot(). Give them "
                f"plain names in place of {', '.join(self.names[:3])}, ..."
            )
        for other in known:
            if other.startswith(_BYTE_ORDER_MARKS) and name in other:
                return (
                    f"{message} The header {other!r} starts with a byte-order mark: read the file "
                    "with encoding='utf-8-sig'."
                )
            for separator, spelling in _SEPARATORS.items():
                parts = [part.strip("\"' ") for part in other.strip().split(separator)]
                if name in parts and len(parts) > 1 and (separator != " " or len(known) == 1):
                    return (
                        f"{message} The header {other[:80]!r} looks unsplit: read the file with "
                        f"sep={spelling}."
                    )
        folded = {other.strip().casefold(): other for other in known}
        near = [folded[key] for key in get_close_matches(name.casefold(), folded, n=1)]
        if near and near[0].strip() != near[0]:
            message += f" Did you mean {near[0]!r}? Remove the spaces round the column names."
        elif near:
            plain = near[0].replace(".", "_").isidentifier()
            message += f" Did you mean {near[0]!r}{'' if plain else ' (in backticks)'}?"
        elif any(other.startswith("Unnamed: ") for other in known[1:]):
            message += " The header may be on a later line of the file: read it with skiprows=."
        listed = ", ".join(repr(other[:40]) for other in known[:12]) or "none"
        return f"{message} The columns are: {listed}{', ...' if len(known) > 12 else '.'}"


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas, polars or pyarrow table, or a dict of columns, as a pandas frame.

    A pandas frame is returned itself, so copy the result before changing it.
    """
    return Table(data).to_pandas()


def _wrap(data: Any, title: str) -> Any:
    if isinstance(data, Mapping):
        return _from_columns(data, title)
    import narwhals as nw

    try:
        return nw.from_native(data, eager_only=True)
    except TypeError:
        hint = ""
        if isinstance(data, PathLike) or (isinstance(data, str) and "." in data):
            hint = " Read the file first, with pandas.read_csv."
        elif isinstance(data, pd.Series):
            hint = " Call .reset_index() first."
        elif isinstance(data, list | np.ndarray):
            hint = " Call pandas.DataFrame() on it first."
        hint = " Call .collect() first." if hasattr(data, "collect") else hint
        raise DataError(
            f"Cannot read {title} from an object of type {type(data).__name__}. Pass a pandas, "
            f"polars or pyarrow table, or a dict of columns.{hint}"
        ) from None
    except nw.exceptions.DuplicateError as error:
        raise DataError(f"Column names in {title} repeat; rename them. {error}") from None


def as_series(values: Any, what: str) -> pd.Series:
    """Convert one column of any library."""
    if isinstance(values, pd.Series):
        return values
    if type(values).__module__.startswith("pyarrow"):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    if type(values).__module__.startswith("polars") and len(values.shape) == 1:
        import narwhals as nw

        return from_narwhals(nw.from_native(values, series_only=True))
    if not isinstance(values, list | tuple | range) and np.ndim(values) != 1:
        raise DataError(f"{what} must be one-dimensional, with one value for each row.")
    try:
        return pd.Series(values)
    except UnicodeEncodeError:  # Arrow, in which pandas keeps text, holds no lone surrogate
        return pd.Series(values, dtype=object)


def _from_columns(data: Mapping[Any, Any], title: str) -> pd.DataFrame:
    columns = {name: as_series(values, f"Column {name!r}") for name, values in data.items()}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise DataError(f"The columns of {title} must have one length, but {lengths}.")
    indexed = [name for name, values in data.items() if isinstance(values, pd.Series)]
    for name in indexed[1:]:
        if not data[name].index.equals(data[indexed[0]].index):
            raise DataError(
                f"Columns {indexed[0]!r} and {name!r} are Series with different indexes. Align "
                "them in a DataFrame, or pass .to_numpy() to match by position."
            )
    bare = {name: pd.Series(c.array, dtype=c.dtype, copy=False) for name, c in columns.items()}
    frame = pd.DataFrame(bare, copy=False)
    if indexed:
        frame.index = data[indexed[0]].index
    return frame


def _plain(column: pd.Series) -> pd.Series:
    """Undo storage that changes no value."""
    if column.dtype == object and infer_dtype(column, skipna=True) == "period":
        return column.infer_objects()
    if isinstance(column.dtype, pd.SparseDtype):
        return pd.Series(np.asarray(column), column.index)
    if isinstance(column.dtype, pd.ArrowDtype):
        return from_arrow(column.array.__arrow_array__()).set_axis(column.index)  # type: ignore[attr-defined]
    return column
