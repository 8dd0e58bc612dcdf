"""Random terms whose covariance is a multiple of a matrix that the user supplies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mixedscore._typing import Floats, Ints
from mixedscore.design.records import RandomTerm
from mixedscore.design.syntax.nodes import Name, Node
from mixedscore.design.tables.values import Categorical, label_texts, listing
from mixedscore.design.terms.bars import Bar
from mixedscore.design.terms.inputs import distinct_keys, input_name, look_up, match_key, unpack
from mixedscore.design.terms.sample import Sample
from mixedscore.design.terms.slopes import slope_columns
from mixedscore.errors import DataError, FormulaError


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
    matrix, labels, column_order = unpack(look_up(bar, bar.inputs["K"], matrices), name)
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
    distinct_keys(wanted, member)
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
