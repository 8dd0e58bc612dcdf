"""R's arithmetic, comparisons and three-valued logic. A missing operand stays missing."""

from typing import Any

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.expressions.coercion import as_labels, is_boolean, match, r_texts
from mixedscore.design.syntax.nodes import Node
from mixedscore.design.tables.values import Categorical, Numeric, Value, listing
from mixedscore.errors import DataError, FormulaError

_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
COMPARISONS: dict[str, np.ufunc] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def numbers(value: Value, where: object) -> Floats:
    if isinstance(value, Categorical):
        raise DataError(
            f"{where} needs numbers, but got labels ({listing(value.labels, 3)}). Convert the "
            "column to numbers or dates."
        )
    if value.values.ndim == 2:
        if value.values.shape[1] > 1:
            raise FormulaError(f"{where} has several columns, where one is needed.")
        return value.values[:, 0]
    return value.values


def one_column(value: Value, where: object) -> Value:
    if isinstance(value, Categorical):
        return value
    return Numeric(numbers(value, where), logical=value.logical)


def logical(truth: Any, missing: Any) -> Numeric:
    return Numeric(np.where(missing, np.nan, truth), logical=True)


def apply_prefix(operator: str, value: Value, node: Node) -> Value:
    operand = numbers(value, node)
    if operator == "!":
        return logical(operand == 0, np.isnan(operand))
    return Numeric(-operand if operator == "-" else operand)


def apply_infix(operator: str, left: Value, right: Value, node: Node) -> Value:
    if operator == ":":
        raise FormulaError(f"In {node}, ':' is inside a function. Use * or interaction(a, b).")
    if operator in COMPARISONS and Categorical in (type(left), type(right)):
        truth = COMPARISONS[operator](*_comparable(operator, left, right, node))
        return logical(truth, left.missing() | right.missing())
    a, b = numbers(left, node), numbers(right, node)
    if operator in _ARITHMETIC:
        return Numeric(np.asarray(_ARITHMETIC[operator](a, b)))
    missing = np.isnan(a) | np.isnan(b)
    if operator in COMPARISONS:
        return logical(COMPARISONS[operator](a, b), missing)
    if operator == "&":
        false = (a == 0) | (b == 0)
        return logical(~false, missing & ~false)
    true = (np.abs(a) > 0) | (np.abs(b) > 0)
    return logical(true, missing & ~true)


def is_in(labels: Categorical, choices: tuple[Any, ...], numeric: bool) -> Numeric:
    """As in R, a missing value is in no set but one that holds NA."""
    known, wanted = labels.labels, [choice for choice in choices if choice == choice]
    if numeric and not any(isinstance(choice, str) for choice in wanted):
        known = known.astype(int) if known.dtype == bool else known
        wanted = [int(choice) if is_boolean(choice) else choice for choice in wanted]
    return logical(labels.per_row(match(known, wanted) >= 0, len(wanted) < len(choices)), False)


def _comparable(operator: str, left: Value, right: Value, node: Node) -> tuple[Any, Any]:
    """Number the labels of both sides alike."""
    sides = [as_labels(one_column(value, node)) for value in (left, right)]
    if operator in ("==", "!="):
        levels = [*sides[0].labels, *sides[1].labels]
    else:
        orders = [side for side in sides if side.ordered]
        agree = bool(orders) and r_texts(orders[0]) == r_texts(orders[-1])
        levels = list(orders[0].labels) if agree else []
    first, second = (side.per_row(match(side.labels, levels), 0) for side in sides)
    if not levels or (first < 0).any() or (second < 0).any():
        raise DataError(
            f"In {node}, {operator} compares numbers, or an ordered factor with one of its levels. "
            "Make the comparison a column of the data."
        )
    return first, second
