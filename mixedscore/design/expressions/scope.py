"""Evaluate expressions on a table, with R's meaning. Nothing is handed to Python's eval."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.expressions.operators import apply_infix, apply_prefix, is_in, numbers
from mixedscore.design.syntax.nodes import (
    Brackets,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    unbracket,
)
from mixedscore.design.tables.columns import read_labels, read_value, time_unit
from mixedscore.design.tables.frames import Table
from mixedscore.design.tables.text_checks import check_labels, check_text_variable
from mixedscore.design.tables.values import Categorical, Numeric, Value, as_categorical, objects
from mixedscore.errors import DataError, FormulaError, Note, unknown_name

Function = Callable[..., Value]
# Unlike TRUE and FALSE, these give way to a column of the same name.
_SOFT_CONSTANTS = {"T": True, "F": False, "pi": np.pi, "np.pi": np.pi}
_LONGEST_RANGE = 1_000_000
# Functions whose nearest name would mislead.
_INSTEAD = {
    **dict.fromkeys(("s", "te", "cr"), "For a curve, use a spline such as ns(x, df = 4)."),
    **dict.fromkeys(("paste", "paste0"), "To join labels, write a:b or interaction(a, b)."),
    **dict.fromkeys(("lag", "lead", "diff"), "Compute the column with pandas' shift() or diff()."),
    "standardize": "Write scale(x), which divides by the standard deviation with n - 1.",
}


class Scope:
    """A table, the functions that a formula may call, and the notes gathered on the way."""

    def __init__(self, table: Table, functions: Mapping[str, Function]) -> None:
        self.table = table
        self.functions = functions
        self.notes: list[Note] = []
        self._cache: dict[tuple[str, bool], Value] = {}

    def note(self, text: str, warn: bool = False) -> None:
        self.notes.append(Note(text, warn))

    def value(self, node: Node) -> Value:
        """Evaluate `node`. A constant has no row axis."""
        match node:
            case Brackets(inner):
                return self.value(inner)
            case Constant(str(text)):
                return Categorical(np.array(0), objects([text]), declared=False)
            case Constant(number):
                return Numeric(np.array(float(number)), logical=isinstance(number, bool))
            case Name(name) if name in _SOFT_CONSTANTS and name not in self.table:
                return self.value(Constant(_SOFT_CONSTANTS[name]))
            case Name():
                return self._column(node)
        with np.errstate(all="ignore"):
            if isinstance(node, Prefix):
                return apply_prefix(node.operator, self.value(node.operand), node)
            return self._call(node) if isinstance(node, Call) else self._chain(node)

    def variable(self, node: Node) -> Value:
        """Evaluate something that must have a value for each row."""
        value = self.value(node)
        if (value.values if isinstance(value, Numeric) else value.codes).ndim == 0:
            raise FormulaError(
                f"{node} is a constant, but a value for each row is needed. Write a column name "
                "without quotes, or in backticks."
            )
        return value

    def numbers(self, node: Node) -> Floats:
        return numbers(self.value(node), node)

    def column_of_numbers(self, node: Node) -> Floats:
        return numbers(self.variable(node), node)

    def labels(self, node: Node) -> Categorical:
        """Evaluate `node` as labels, whatever its type."""
        node = unbracket(node)
        if not isinstance(node, Name):
            value = self.variable(node)
            if isinstance(value, Numeric):
                value = Numeric(numbers(value, node), logical=value.logical)
            return as_categorical(value)
        if (node.name, True) not in self._cache:
            column = self.table.column(node.name)
            labels = self._cache[node.name, True] = read_labels(column, node.name)
            self.notes.extend(check_labels(node.name, labels))
            if column.dtype.kind == "f":
                self._check_precision(node.name, labels, column.dtype)
        return as_categorical(self._cache[node.name, True])

    def _check_precision(self, name: str, labels: Categorical, dtype: Any) -> None:
        largest = np.abs(labels.labels.astype(float)).max(initial=0)
        if np.isinf(largest):
            raise DataError(f"Column {name!r} has an infinite label. Replace it, or set it to NaN.")
        if largest > (2.0**24 if dtype.itemsize == 4 else 2.0**53):
            self.note(
                f"The labels in {name!r} are floats too long to be stored exactly, so different "
                "labels may have merged. Read the column as text or as 'Int64'.",
                warn=True,
            )

    def _column(self, node: Name) -> Value:
        if (node.name, False) not in self._cache:
            column = self.table.column(node.name)
            value = read_value(column, node.name)
            if isinstance(value, Numeric) and (unit := time_unit(column, node.name)):
                self.note(f"{node} was read as a number of {unit}.")
            if isinstance(value, Categorical):
                self.notes.extend(check_text_variable(node.name, str(node), value))
                self.notes.extend(check_labels(node.name, value))
            self._cache[node.name, False] = value
        return self._cache[node.name, False]

    def _chain(self, node: Chain) -> Value:
        operator, second = node.rest[0]
        # Text that is only compared with text cannot be a damaged measurement.
        quoted = isinstance(second, Constant) and isinstance(second.value, str)
        if operator == "%in%" or (quoted and operator in ("==", "!=")):
            value: Value = self.labels(node.first)
        else:
            value = self.value(node.first)
        for operator, operand in node.rest:
            if operator == "%in%":
                value = is_in(value, constants(operand))
            else:
                value = apply_infix(operator, value, self.value(operand), node)
        return value

    def _call(self, node: Call) -> Value:
        function = self.functions.get(node.function)
        if function is None:
            if node.function in _INSTEAD:
                raise FormulaError(f"{node.function}() is not offered. {_INSTEAD[node.function]}")
            known = [name for name in self.functions if not name.startswith("np.")]
            message = unknown_name("function", node.function, known)
            raise FormulaError(f"{message} Compute anything else as a column of the data.")
        keywords = {key.replace(".", "_").lower(): value for key, value in node.keywords}
        signature = inspect.signature(function)
        try:
            signature.bind(self, *node.arguments, **keywords)
        except TypeError:
            takes = ", ".join(name.replace("_", ".") for name in list(signature.parameters)[1:])
            raise FormulaError(
                f"Cannot read the arguments of {node}. {node.function}() takes: {takes}."
            ) from None
        return function(self, *node.arguments, **keywords)


def constant(node: Node) -> Any:
    """Read an argument that is written out: a number, text, a Boolean or a list of them."""
    match unbracket(node):
        case Constant(value):
            return int(value) if isinstance(value, float) and value.is_integer() else value
        case Name(name) if name in _SOFT_CONSTANTS:
            return _SOFT_CONSTANTS[name]
        case Prefix("-", operand) if isinstance(number := constant(operand), int | float):
            return -number
        case Call("c", arguments, ()):
            return tuple(item for argument in arguments for item in constants(argument))
        case Chain(first, ((operator, last),)):
            start, stop = constant(first), constant(last)
            if operator == "/" and {type(start), type(stop)} <= {int, float} and stop:
                return start / stop
            whole = isinstance(start, int) and isinstance(stop, int)
            if operator == ":" and whole and abs(stop - start) < _LONGEST_RANGE:
                step = 1 if stop >= start else -1
                return tuple(range(start, stop + step, step))
    raise FormulaError(
        f'{node} must be written out as a constant, such as 2, "a", TRUE or c(1, 2). A formula '
        "does not see Python variables."
    )


def constants(node: Node) -> tuple[Any, ...]:
    value = constant(node)
    return value if isinstance(value, tuple) else (value,)
