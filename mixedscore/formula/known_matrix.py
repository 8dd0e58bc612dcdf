"""Random terms whose covariance is a multiple of a matrix that the user supplies."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mixedscore._typing import Floats, Ints
from mixedscore.errors import DataError, FormulaError
from mixedscore.formula.bars import Bar
from mixedscore.formula.design import RandomTerm
from mixedscore.formula.frames import as_series
from mixedscore.formula.nodes import Constant, Name, Node
from mixedscore.formula.sample import Sample
from mixedscore.formula.slopes import slope_columns
from mixedscore.formula.values import Categorical, label_text, label_texts, listing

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


def _member_factor(bar: Bar, sample: Sample) -> Node | None:
    """Return the factor of glmmTMB's form, ``0 + id | g``, if that is what was written."""
    if bar.left.intercept or [len(term) for term in bar.left.terms] != [1]:
        return None
    node = bar.left.variables[bar.left.terms[0][0]]
    if isinstance(node, Name) and sample.table.column(node.name).dtype.kind in "OUS":
        return node
    return node if isinstance(sample.require(node), Categorical) else None


def require_known_matrix(bar: Bar, sample: Sample) -> None:
    if "K" not in bar.inputs:
        raise FormulaError(
            f"{bar.label} does not name its matrix. Write {bar.structure}(1 | id, K) and pass "
            "matrices={'K': ...}."
        )
    if not bar.left.terms and not bar.group:
        raise FormulaError(f"{bar.label} needs the matrix's labels right of the bar: (1 | id, K).")
    if (member := _member_factor(bar, sample)) is not None:
        sample.require_labels(member)
    else:
        sample.require_terms(bar.left)


def read_known_matrix(bar: Bar, sample: Sample, matrices: Mapping[str, Any]) -> RandomTerm:
    name = input_name(bar.inputs["K"])
    matrix, labels, column_order = _unpack(look_up(bar, bar.inputs["K"], matrices), name)
    member = _member_factor(bar, sample)
    group = sample.group(bar.group)
    if bar.left.terms and member is None:
        members = None
        columns, names = slope_columns(bar, sample)
        rows = _match_columns(bar, name, names, labels, matrix.shape[0], sample)
    else:
        if member is None:
            members, group = group, sample.group(())
        else:
            members = sample.group([member])
        columns, names = np.ones((sample.n_rows, 1)), ("(Intercept)",)
        wanted = [match_key(text) for text in label_texts(members.labels)]
        if labels is None:
            nodes = bar.group if member is None else (member,)
            everyone = sample.require_labels(nodes[0]).texts() if len(nodes) == 1 else wanted
            labels = _row_numbers(name, members.name, everyone, matrix.shape[0], sample)
        rows = _match_members(name, members.name, wanted, labels)
    block = _submatrix(matrix, rows, column_order[rows], name)
    return RandomTerm(
        bar.label, bar.structure, group, columns, names, bar.options, members=members, matrix=block
    )


def _unpack(given: Any, name: str) -> tuple[Any, list[str] | None, Ints]:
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
    rows = _distinct_keys(row_labels, name)
    if len(rows) != size:
        raise DataError(f"{name} has {size:,} rows but {len(rows):,} labels. Give one for each.")
    columns = rows if column_labels is None else _distinct_keys(column_labels, name)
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


def _distinct_keys(labels: list[Any], name: str) -> list[str]:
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
        if np.iscomplexobj(given) if not isinstance(given, pd.DataFrame) else False:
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


def _row_numbers(name: str, member: str, ids: list[str], size: int, sample: Sample) -> list[str]:
    """Label a bare matrix, which is safe only when the ids can be nothing but its row numbers."""
    keys = set(map(match_key, ids))
    for first in (0, 1):
        labels = [str(number) for number in range(first, first + size)]
        if keys == set(labels):
            sample.scope.note(
                f"{name} has no labels, so its rows were taken as {member} = {first} to "
                f"{first + size - 1}, in order."
            )
            return labels
    raise DataError(
        f"{name} has no labels, so its {size:,} rows cannot be matched to {member} "
        f"({listing(ids, 3)}). Pass matrices={{{name!r}: (matrix, labels)}}, or a DataFrame with "
        "the labels as index and columns."
    )


def _match_members(name: str, member: str, wanted: list[str], labels: list[str]) -> Ints:
    _distinct_keys(wanted, member)
    index = pd.Index(labels)
    rows = index.get_indexer(pd.Index(wanted))
    if (rows < 0).all():
        # glmmTMB labels the matrix like the model matrix: the factor's name, then the level.
        prefixed = index.get_indexer(pd.Index([member + key for key in wanted]))
        rows = prefixed if (prefixed >= 0).any() else rows
    if (rows < 0).any():
        absent = [wanted[i] for i in np.flatnonzero(rows < 0)]
        raise DataError(
            f"{name} has no row for {member} = {listing(absent)}. Its labels are "
            f"{listing(labels)}. Add the rows, or drop those data."
        )
    return rows


def _match_columns(
    bar: Bar, name: str, names: tuple[str, ...], labels: list[str] | None, size: int, sample: Sample
) -> Ints:
    if labels is None and size == len(names):
        sample.scope.note(f"{name} has no labels, so its rows were taken as {listing(names)}.")
        return np.arange(size)
    rows = pd.Index(labels or [], dtype=object).get_indexer(
        pd.Index([column.strip("`") for column in names])
    )
    if (rows < 0).any():
        raise DataError(
            f"In {bar.label}, {name} must have a row for each column left of the bar, labelled "
            f"{listing(names)}. If its rows are individuals, write {bar.structure}(1 | id, {name}) "
            f"or {bar.structure}(0 + factor(id) | g, {name})."
        )
    return rows


def _submatrix(matrix: Any, rows: Ints, columns: Ints, name: str) -> Floats | sparse.csr_array:
    is_sparse = sparse.issparse(matrix)
    block = matrix[rows][:, columns] if is_sparse else matrix[np.ix_(rows, columns)]
    if not np.isfinite(block.data if is_sparse else block).all():
        raise DataError(f"{name} has missing or infinite entries. Use 0 for unrelated pairs.")
    return sparse.csr_array(block) if is_sparse else np.asarray(block)
