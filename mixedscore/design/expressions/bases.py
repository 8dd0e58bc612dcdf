"""Polynomial and spline bases, column for column as R defines them."""

from typing import Any

import numpy as np

from mixedscore._typing import Bools, Floats
from mixedscore.design.expressions.scope import Scope, constant, constants
from mixedscore.design.limits import MAX_BASIS_COLUMNS, check_cells
from mixedscore.design.syntax.nodes import Constant, Node
from mixedscore.design.tables.values import Numeric
from mixedscore.errors import DataError, FormulaError, SizeError

_FALSE, _ONE, _THREE = Constant(False), Constant(1.0), Constant(3.0)


def known_values(scope: Scope, x: Node) -> tuple[Floats, Bools]:
    """Evaluate the argument of a function of a whole column, and mark what is not missing."""
    values = scope.column_of_numbers(x)
    if (infinite := np.isinf(values)).any():
        row = scope.table.describe_row(int(infinite.argmax()))
        raise DataError(f"{x} is infinite in {row}. Correct the value, or set it to NaN.")
    known = ~np.isnan(values)
    if not known.any():
        raise DataError(f"{x} is missing in every row. Remove it from the formula.")
    return values, known


def whole_constant(node: Node, name: str, most: int) -> int:
    value = constant(node)
    if not isinstance(value, int) or value < 1:
        raise FormulaError(f"{name} must be a positive whole number, not {node}.")
    if value > most:
        raise SizeError(f"{name} is {node}, but the limit is {most:,}. Choose a smaller one.")
    return value


def real_constants(node: Node) -> Floats:
    values = constants(node)
    if any(isinstance(value, str) or value != value for value in values):
        raise FormulaError(f"{node} must hold numbers only.")
    return np.array(values, dtype=float)


def orthogonal_polynomials(x: Floats, degree: int) -> Floats:
    """Orthogonalize in full: the usual three-term recurrence fails at a few dozen levels."""
    x = (x - x.mean()) / np.ptp(x)
    basis = np.empty((degree + 1, len(x)))
    basis[0] = len(x) ** -0.5
    for k in range(1, degree + 1):
        column = x * basis[k - 1]
        for _ in range(2):
            column -= (basis[:k] @ column) @ basis[:k]
        basis[k] = column / np.linalg.norm(column)
    return basis[1:].T


def _fill(columns: Floats, known: Bools) -> Numeric:
    width = columns.shape[1]
    values = np.full((len(known), width), np.nan)
    values[known] = columns
    return Numeric(values, tuple(map(str, range(1, width + 1))) if width > 1 else ("",))


def poly(scope: Scope, x: Node, degree: Node = _ONE, *, raw: Node = _FALSE) -> Numeric:
    values, known = known_values(scope, x)
    order = whole_constant(degree, "The degree of poly()", MAX_BASIS_COLUMNS)
    check_cells(f"poly({x}, {order})", len(values), order)
    if constant(raw):
        return _fill(values[known, None] ** np.arange(1, order + 1), known)
    if order >= (distinct := len(np.unique(values[known]))):
        raise DataError(
            f"poly({x}, {order}) needs more than {order} different values, but {x} has "
            f"{distinct}. Lower the degree."
        )
    return _fill(orthogonal_polynomials(values[known], order), known)


def bs(
    scope: Scope,
    x: Node,
    df: Node | None = None,
    knots: Node | None = None,
    degree: Node = _THREE,
    intercept: Node = _FALSE,
    boundary_knots: Node | None = None,
) -> Numeric:
    values, known = known_values(scope, x)
    order = whole_constant(degree, "The degree of bs()", MAX_BASIS_COLUMNS)
    skip = 0 if constant(intercept) else 1
    spline = _splines(x, values[known], order, order + 1 - skip, df, knots, boundary_knots)
    return _fill(spline(values[known])[:, skip:], known)


def ns(
    scope: Scope,
    x: Node,
    df: Node | None = None,
    knots: Node | None = None,
    intercept: Node = _FALSE,
    boundary_knots: Node | None = None,
) -> Numeric:
    """Cubic splines with no curvature at the boundary knots, and straight beyond them."""
    values, known = known_values(scope, x)
    skip = 0 if constant(intercept) else 1
    spline = _splines(x, values[known], 3, 2 - skip, df, knots, boundary_knots)
    ends = spline.t[[0, -1]]
    inside = np.clip(values[known], *ends)
    columns = spline(inside) + (values[known] - inside)[:, None] * spline(inside, 1)
    rotation, _ = np.linalg.qr(spline(ends, 2)[:, skip:].T, mode="complete")
    return _fill(columns[:, skip:] @ rotation[:, 2:], known)


def _splines(
    x: Node,
    values: Floats,
    degree: int,
    df_without_knots: int,
    df: Node | None,
    knots: Node | None,
    boundary: Node | None,
) -> Any:
    from scipy.interpolate import BSpline

    ends = np.array([values.min(), values.max()]) if boundary is None else real_constants(boundary)
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise DataError(f"A spline of {x} needs two finite, increasing boundary knots.")
    if df is not None and knots is not None:
        raise FormulaError(f"Give the spline of {x} either df or knots, not both.")
    inner = np.empty(0) if knots is None else np.sort(real_constants(knots))
    within = values[(values >= ends[0]) & (values <= ends[1])]
    if df is not None:
        n_inner = whole_constant(df, "A spline's df", MAX_BASIS_COLUMNS) - df_without_knots
        if n_inner < 0:
            raise FormulaError(f"The spline of {x} needs df of at least {df_without_knots}.")
        inner = np.quantile(within if len(within) else ends, np.linspace(0, 1, n_inner + 2)[1:-1])
    if ((inner <= ends[0]) | (inner >= ends[1])).any():
        raise DataError(
            f"The knots of the spline of {x} must lie strictly between {ends[0]:g} and "
            f"{ends[1]:g}. Lower df, or choose other knots."
        )
    width = len(inner) + degree + 1
    check_cells(f"The spline of {x}", max(len(values), width), width)
    sequence = np.concatenate([[ends[0]] * (degree + 1), inner, [ends[1]] * (degree + 1)])
    return BSpline(sequence, np.eye(width), degree)
