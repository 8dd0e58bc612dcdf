"""One row mask for everything that a model reads."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.design.expressions.scope import Scope
from mixedscore.design.records import Factor
from mixedscore.design.syntax.algebra import TermList
from mixedscore.design.syntax.nodes import Call, Constant, Name, Node, names_in, walk
from mixedscore.design.syntax.parser import parse
from mixedscore.design.tables.frames import Table, as_series
from mixedscore.design.tables.values import (
    Categorical,
    Numeric,
    Rows,
    Value,
    as_categorical,
    combine,
    label_texts,
    listing,
)
from mixedscore.errors import DataError, FormulaError


class Sample:
    """Variables are first required, on all rows; after `close` they are read on the kept rows."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.table = scope.table
        self.rows: Rows = slice(None)
        self.n_rows = self.table.n_rows
        self.unused_levels: dict[str, tuple[str, ...]] = {}
        self.argument_columns: tuple[str, ...] = ()
        self._values: dict[str, Value] = {}
        self._labels: dict[str, Categorical] = {}
        self._groups: dict[tuple[str, ...], Factor] = {}
        self._missing: dict[str, Bools] = {}
        self._excluded: dict[str, Bools] = {}

    def require(self, node: Node) -> Value:
        if str(node) not in self._values:
            value = self._values[str(node)] = self.scope.variable(node)
            self._record(node, value.missing())
        return self._values[str(node)]

    def require_labels(self, node: Node) -> Categorical:
        if str(node) not in self._labels:
            labels = self._labels[str(node)] = self.scope.labels(node)
            self._record(node, labels.missing())
        return self._labels[str(node)]

    def require_terms(self, terms: TermList) -> None:
        used = set(terms.used())
        for index, node in enumerate(terms.variables):
            if index in used or node in terms.offsets:
                self.require(node)
            else:
                self._record(node, self.scope.unchecked(node).missing())

    def require_argument(self, argument: Any, name: str) -> Floats:
        """Read ``weights`` or ``offset``: a column, an expression, or one value for each row."""
        if isinstance(argument, str):
            node = _argument_node(argument, self.scope)
            self.argument_columns += tuple(names_in(node))
            values = self.scope.column_of_numbers(node)
            self._note_undefined(node, np.isnan(values))
            name = f"{name} ({argument})"
        else:
            column = as_series(argument, name)
            self._check_alignment(column, name, has_index=isinstance(argument, pd.Series))
            scope = Scope(Table({name: column}), {})
            values = scope.column_of_numbers(Name(name))
        if (missing := np.isnan(values)).any():
            self._missing[name] = missing
        return values

    def exclude(self, rows: Bools, reason: str) -> None:
        if rows.any():
            self._excluded[reason] = rows

    def close(self, missing: str) -> Ints:
        """Fix the rows, and return their positions in the table."""
        keep = np.ones(self.n_rows, dtype=bool)
        for reason, rows in self._excluded.items():
            keep &= ~rows
            self.scope.note(f"Dropped {_count(rows.sum())} {reason}.")
        gaps = {name: rows & keep for name, rows in self._missing.items() if (rows & keep).any()}
        counts = ", ".join(f"{name}: {rows.sum():,}" for name, rows in gaps.items())
        if gaps:
            incomplete = np.logical_or.reduce(list(gaps.values()))
            if missing == "raise":
                raise DataError(
                    f"Missing values in {_count(incomplete.sum())} ({counts}), the first in "
                    f"{self.table.describe_row(int(incomplete.argmax()))}. Fill them, or pass "
                    "missing='drop'."
                )
            keep &= ~incomplete
            self.scope.note(f"Dropped {_count(incomplete.sum())} with missing values ({counts}).")
        positions = np.flatnonzero(keep)
        if not len(positions):
            causes = [f"missing values ({counts})"] * bool(gaps)
            causes += [f"rows {reason}" for reason in self._excluded]
            raise DataError(f"No rows are left after dropping {' and '.join(causes)}.")
        if len(positions) < self.n_rows:
            self.rows, self.n_rows = positions, len(positions)
        return positions

    def finite(self, values: Floats, name: object) -> Floats:
        """Return the kept rows of `values`, none of which may be infinite."""
        values = values[self.rows]
        if np.isinf(values).any():
            infinite = np.isinf(values).reshape(len(values), -1).any(axis=1)
            hint = " The log of zero is infinite." if "log" in str(name) else ""
            raise DataError(
                f"{name} is infinite in {_count(infinite.sum())}, first in "
                f"{self.describe_row(int(infinite.argmax()))}.{hint} Correct the values, or set "
                "them to NaN to drop those rows."
            )
        return values

    def describe_row(self, kept_position: int) -> str:
        return self.table.describe_row(int(np.arange(self.table.n_rows)[self.rows][kept_position]))

    def variable(self, node: Node) -> Value:
        """Return a required variable on the kept rows. Booleans are factors, as in R."""
        value = self._values[str(node)]
        if isinstance(value, Numeric):
            if value.logical:
                return as_categorical(value.take(self.rows))
            return Numeric(self.finite(value.values, node), value.suffixes)
        return self._used_levels(value, str(node))

    def _used_levels(self, value: Categorical, name: str) -> Categorical:
        value = value.take(self.rows)
        present = value.present()
        if present.all():
            return value
        if value.labels.dtype != bool:
            unused = self.unused_levels[name] = tuple(label_texts(value.labels[~present]))
            self.scope.note(f"Dropped unused levels of {name}: {listing(unused)}.")
        return value.keep_levels(np.flatnonzero(present))

    def variables(self, terms: TermList) -> dict[int, Value]:
        return {index: self.variable(terms.variables[index]) for index in terms.used()}

    def group(self, nodes: Iterable[Node]) -> Factor:
        """Return the observed combinations of required labels; of none, a single group."""
        names = tuple(map(str, nodes))
        if names not in self._groups:
            if names:
                labels = combine([self._used_levels(self._labels[name], name) for name in names])
                group = Factor(":".join(names), labels.codes, labels.labels)
            else:
                group = Factor("1", np.zeros(self.n_rows, dtype=np.intp), np.array([1]))
            self._groups[names] = group
        return self._groups[names]

    def _record(self, node: Node, missing: Bools) -> None:
        if missing.any():
            self._missing[str(node)] = missing
            self._note_undefined(node, missing)

    def _note_undefined(self, node: Node, missing: Bools) -> None:
        if isinstance(node, Name) or not missing.any():
            return
        undefined = missing.copy()
        for name in names_in(node):
            if name in self.table:
                undefined &= ~self.scope.unchecked(Name(name)).missing()
        if undefined.any():
            self.scope.note(
                f"{node} is undefined in {_count(undefined.sum())} with no missing input, first in "
                f"{self.table.describe_row(int(undefined.argmax()))}. They count as missing.",
                warn=True,
            )

    def _check_alignment(self, column: pd.Series, name: str, has_index: bool) -> None:
        if len(column) != self.table.n_rows:
            raise DataError(
                f"{name} has {len(column):,} values, but the data have {self.table.n_rows:,} rows. "
                "Give one for each row, or the name of a column."
            )
        if has_index and not column.index.equals(self.table.index):
            raise DataError(
                f"{name} is a Series whose index differs from the data's. To match by label, pass "
                f"{name}.reindex(data.index); to match by position, pass {name}.to_numpy()."
            )


def _argument_node(text: str, scope: Scope) -> Node:
    """A column of this very name comes first. Text with nothing known in it is a misspelt name."""

    def is_known(node: Node) -> bool:
        if isinstance(node, Call):
            return node.function in scope.functions or node.function in scope.context
        return node.name in scope.table if isinstance(node, Name) else isinstance(node, Constant)

    if text not in scope.table:
        with suppress(FormulaError):
            left, node = parse(text)
            if left is None and not isinstance(node, Constant) and any(map(is_known, walk(node))):
                return node
    return Name(text, quoted=True)


def argument_name(argument: Any) -> str:
    """The name of a Series is not used, because ``np.log(data.n)`` is still called n."""
    return argument.strip() if isinstance(argument, str) else ""


def _count(n_rows: Any) -> str:
    return f"{n_rows:,} row{'s' * int(n_rows != 1)}"
