"""What the user passes in `matrices`: finding it by name, and reading its labels."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mixedscore._typing import Ints
from mixedscore.design.syntax.nodes import Constant, Name, Node
from mixedscore.design.tables.frames import as_series
from mixedscore.design.tables.values import label_text, listing
from mixedscore.design.terms.bars import Bar
from mixedscore.errors import DataError, FormulaError

_WHOLE_FLOAT = re.compile(r"(-?\d+)\.0+")


def match_key(label: Any) -> str:
    """Spell a label for matching across columns and files, where 1, 1.0 and "1.0" agree."""
    text = label_text(label)
    whole = _WHOLE_FLOAT.fullmatch(text)
    return whole[1] if whole else text


def input_name(node: Node) -> str:
    if isinstance(node, Constant) and isinstance(node.value, str):
        return node.value
    if isinstance(node, Name):
        return node.name
    raise FormulaError(f"{node} must be a plain name, to be looked up in matrices={{...}}.")


def look_up(bar: Bar, node: Node, matrices: Mapping[str, Any]) -> Any:
    name = input_name(node)
    if name not in matrices:
        given = f" It holds {listing(matrices)}." if matrices else ""
        raise DataError(
            f"{bar.label} names {name!r}, which is not in matrices.{given} Pass "
            f"matrices={{{name!r}: ...}}."
        )
    return matrices[name]


def unpack(given: Any, name: str) -> tuple[Any, list[str] | None, Ints]:
    """Return the numbers, the row labels if there are any, and the column of each row."""
    row_labels = column_labels = None
    if isinstance(given, tuple) and len(given) == 2 and len(getattr(given[0], "shape", "")) == 2:
        given, row_labels = given[0], as_series(given[1], f"The labels of {name}").tolist()
    elif isinstance(given, pd.DataFrame):
        axes = [axis for axis in given.axes if not _is_default(axis)]
        row_labels, column_labels = (axes[0].tolist(), axes[-1].tolist()) if axes else (None, None)
        if len(axes) == 1 and Counter(map(match_key, axes[0])) == Counter(
            map(str, range(len(given)))
        ):
            row_labels, column_labels = given.index.tolist(), given.columns.tolist()
    matrix = _numbers(given, name)
    size = matrix.shape[0]
    if row_labels is None:
        return matrix, None, np.arange(size)
    rows = distinct_keys(row_labels, name)
    if len(rows) != size:
        raise DataError(f"{name} has {size:,} rows but {len(rows):,} labels. Give one for each.")
    columns = rows if column_labels is None else distinct_keys(column_labels, name)
    column_order = pd.Index(columns).get_indexer(pd.Index(rows))
    if (column_order < 0).any():
        unmatched = [rows[i] for i in np.flatnonzero(column_order < 0)]
        raise DataError(
            f"The rows {listing(unmatched)} of {name} have no column with the same label. Its "
            f"columns are {listing(columns)}. Label rows and columns alike."
        )
    return matrix, rows, column_order


def _is_default(axis: pd.Index) -> bool:
    return (
        isinstance(axis, pd.RangeIndex) and axis.name is None and axis.start == axis.step - 1 == 0
    )


def distinct_keys(labels: list[Any], name: str) -> list[str]:
    keys = [
        ":".join(map(match_key, label)) if isinstance(label, tuple) else match_key(label)
        for label in labels
    ]
    if repeated := [key for key, count in Counter(keys).items() if count > 1]:
        raise DataError(f"{name} has duplicate labels: {listing(repeated)}. Each must occur once.")
    return keys


def _numbers(given: Any, name: str) -> Any:
    if isinstance(given, pd.DataFrame) and all(
        isinstance(dtype, pd.SparseDtype) for dtype in given.dtypes
    ):
        given = _stored_entries(given)
    try:
        if np.iscomplexobj(given):
            raise TypeError
        if sparse.issparse(given):
            matrix = sparse.csr_array(given, dtype=float)
        else:
            matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(
            f"{name} must be a matrix of real numbers: a labelled DataFrame, or a pair (matrix, "
            "labels). If the labels are in a column, make it the index."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise DataError(
            f"{name} must be square, but its shape is {matrix.shape}. If the labels are in a "
            "column, make it the index."
        )
    return matrix


def _stored_entries(frame: pd.DataFrame) -> Any:
    """What is not stored is zero: pandas 3 fills a frame made from scipy with NaN."""
    if any(dtype.fill_value == dtype.fill_value != 0 for dtype in frame.dtypes):
        return frame.sparse.to_dense()  # type: ignore[attr-defined]
    arrays: list[Any] = [column.array for _, column in frame.items()]
    if not arrays:
        return frame
    values = np.concatenate([array.sp_values for array in arrays])
    rows = np.concatenate([array.sp_index.to_int_index().indices for array in arrays])
    starts = np.cumsum([0, *(array.npoints for array in arrays)])
    return sparse.csc_array((values, rows, starts), shape=frame.shape)
