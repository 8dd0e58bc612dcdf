"""R's arithmetic, comparisons and three-valued logic. A missing operand stays missing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixedscore._typing import Floats
from mixedscore.design.syntax.nodes import Node
from mixedscore.design.tables.values import (
    Categorical,
    Numeric,
    Value,
    as_categorical,
    label_text,
    listing,
    objects,
)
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
_COMPARISONS: dict[str, np.ufunc] = {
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
    if operator in _COMPARISONS and Categorical in (type(left), type(right)):
        truth = _COMPARISONS[operator](*_comparable(operator, left, right, node))
        return logical(truth, left.missing() | right.missing())
    a, b = numbers(left, node), numbers(right, node)
    if operator in _ARITHMETIC:
        return Numeric(np.asarray(_ARITHMETIC[operator](a, b)))
    missing = np.isnan(a) | np.isnan(b)
    if operator in _COMPARISONS:
        return logical(_COMPARISONS[operator](a, b), missing)
    if operator == "&":
        false = (a == 0) | (b == 0)
        return logical(~false, missing & ~false)
    true = (np.abs(a) > 0) | (np.abs(b) > 0)
    return logical(true, missing & ~true)


def is_in(value: Value, choices: tuple[Any, ...]) -> Numeric:
    """As in R, a missing value is in no set."""
    labels = as_categorical(value)
    wanted = set(map(label_text, choices))
    return logical(labels.per_row([text in wanted for text in labels.texts()], False), False)


def row_texts(value: Value) -> NDArray[Any]:
    if isinstance(value, Numeric) and value.values.ndim == 0:
        return np.array(label_text(float(value.values)), dtype=object)
    labels = as_categorical(value)
    return labels.per_row(objects(labels.texts()), "")


def _comparable(operator: str, left: Value, right: Value, node: Node) -> tuple[Any, Any]:
    if operator in ("==", "!="):
        return row_texts(left), row_texts(right)
    for factor in (left, right):
        if isinstance(factor, Categorical) and factor.ordered:
            rank = {text: index for index, text in enumerate(factor.texts())} | {"": -1}
            sides = row_texts(left), row_texts(right)
            if all(text in rank for side in sides for text in side.flat):
                position = np.vectorize(rank.__getitem__, otypes=[int])
                return position(sides[0]), position(sides[1])
    raise DataError(
        f"In {node}, {operator} compares numbers, or an ordered factor with one of its levels. "
        "Make the comparison a column of the data."
    )
