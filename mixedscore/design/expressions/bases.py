"""Polynomial and spline bases, column for column as R or formulaic defines them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic import transforms

from mixedscore._typing import Bools, Floats
from mixedscore.design.expressions.scope import Scope
from mixedscore.design.limits import MAX_BASIS_COLUMNS, check_cells
from mixedscore.design.syntax.nodes import Constant, Node
from mixedscore.design.tables.values import Numeric
from mixedscore.errors import DataError, FormulaError, SizeError, unknown_name

_FALSE, _ONE, _THREE = Constant(False), Constant(1.0), Constant(3.0)
_BLOCK_ROWS = 2**13  # formulaic makes many temporary columns, which should fit in the cache
_STRIDE = 2_654_435_761  # a prime, so that a sample does not fall in step with the clusters
_EXTRAPOLATIONS = ("raise", "clip", "na", "zero", "extend")


def known_values(scope: Scope, x: Node) -> tuple[Floats, Bools]:
    """Evaluate the argument of a function of a whole column, and mark what is not missing."""
    values = scope.column_of_numbers(x)
    if (known := np.isfinite(values)).all():
        return values, known
    if (infinite := np.isinf(values)).any():
        row = scope.table.describe_row(int(infinite.argmax()))
        raise DataError(f"{x} is infinite in {row}. Correct the value, or set it to NaN.")
    if not known.any():
        raise DataError(f"{x} is missing in every row. Remove it from the formula.")
    return values, known


def whole_constant(scope: Scope, node: Node, name: str, most: int) -> int:
    value = scope.constant(node)
    if not isinstance(value, int) or value < 1:
        raise FormulaError(f"{name} must be a positive whole number, not {node}.")
    if value > most:
        raise SizeError(f"{name} is {node}, but the limit is {most:,}. Choose a smaller one.")
    return value


def real_constants(scope: Scope, node: Node) -> Floats:
    values = scope.constants(node)
    if any(isinstance(value, str) or value != value for value in values):
        raise FormulaError(f"{node} must hold numbers only.")
    return np.array(values, dtype=float)


def orthogonal_polynomials(x: Floats, degree: int) -> Floats:
    low, high = x.min(), x.max()
    x = x - (low + high) / 2
    x *= 4 / (high - low)  # on this range, no power overflows
    with np.errstate(all="ignore"):
        basis = _by_recurrence(x, degree)
    return _by_full_orthogonalization(x, degree) if basis is None else basis


def _by_recurrence(x: Floats, degree: int) -> Floats | None:
    """formulaic's poly(); None if it loses accuracy, as it does at a few dozen levels."""
    state: dict[str, Any] = {}
    sample = (
        x if len(x) <= _BLOCK_ROWS else x[np.arange(_BLOCK_ROWS, dtype=np.int64) * _STRIDE % len(x)]
    )
    basis = np.asarray(transforms.poly(sample, degree, _state=state))
    if not np.abs(basis.T @ basis - np.eye(degree)).max() < 1e-11:
        return None
    if sample is x:
        return basis
    # It is slow on long columns. Polynomials that are orthogonal on a sample are nearly so on all
    # rows, and a triangular map, which keeps their degrees, makes them exactly so.
    columns = np.empty((degree + 1, len(x)))
    columns[0] = _BLOCK_ROWS**-0.5
    for start in range(0, len(x), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        columns[1:, rows] = np.asarray(transforms.poly(x[rows], degree, _state=state)).T
    gram = columns @ columns.T
    if not np.isfinite(gram).all() or np.linalg.cond(gram) > 1e4:
        return None
    return np.asarray(np.linalg.inv(np.linalg.cholesky(gram))[1:] @ columns).T


def _by_full_orthogonalization(x: Floats, degree: int) -> Floats:
    basis = np.full((degree + 1, len(x)), len(x) ** -0.5)
    for k in range(1, degree + 1):
        column = x * basis[k - 1]
        for _ in range(2):
            column -= (basis[:k] @ column) @ basis[:k]
        basis[k] = column / np.linalg.norm(column)
    return basis[1:].T


def fill(columns: Floats, known: Bools) -> Numeric:
    """Spread the columns over the rows that are known, and number them as R does."""
    width, values = columns.shape[1], columns
    if len(columns) < len(known):
        values = np.full((len(known), width), np.nan)
        values[known] = columns
    return Numeric(values, tuple(map(str, range(1, width + 1))) if width > 1 else ("",))


def poly(scope: Scope, x: Node, degree: Node = _ONE, *, raw: Node = _FALSE) -> Numeric:
    values, known = known_values(scope, x)
    order = whole_constant(scope, degree, "The degree of poly()", MAX_BASIS_COLUMNS)
    check_cells(f"poly({x}, {order})", len(values), order)
    values = values if known.all() else values[known]
    if scope.switch(raw):
        return fill(transforms.poly(values, order, raw=True), known)
    if order >= len(np.unique(values[:1000])) and order >= (distinct := len(np.unique(values))):
        raise DataError(
            f"poly({x}, {order}) needs more than {order} different values, but {x} has "
            f"{distinct}. Lower the degree."
        )
    return fill(orthogonal_polynomials(values, order), known)


def bs(
    scope: Scope,
    x: Node,
    df: Node | None = None,
    knots: Node | None = None,
    degree: Node = _THREE,
    intercept: Node = _FALSE,
    boundary_knots: Node | None = None,
    *,
    include_intercept: Node = _FALSE,
    lower_bound: Node | None = None,
    upper_bound: Node | None = None,
    extrapolation: Node | None = None,
) -> Numeric:
    """The last four arguments are formulaic's spelling."""
    values, known = known_values(scope, x)
    values = values[known]
    order = whole_constant(scope, degree, "The degree of bs()", MAX_BASIS_COLUMNS)
    whole = scope.switch(intercept) or scope.switch(include_intercept)
    bounded = lower_bound is not None or upper_bound is not None
    if bounded and boundary_knots is not None:
        raise FormulaError(f"Give the spline of {x} Boundary.knots or bounds, not both.")
    ends = _ends(scope, x, values, boundary_knots, lower_bound, upper_bound)
    beyond = _extrapolation(scope, extrapolation, "raise" if bounded else "extend")
    # R places the knots among the values within the ends, and formulaic's "extend" among all.
    among = values if extrapolation is not None and beyond == "extend" else _within(values, ends)
    inner = _inner_knots(scope, x, among, ends, order + whole, df, knots)
    width = len(inner) + order + 1
    check_cells(f"The spline of {x}", max(len(values), width), width)
    options = {"knots": inner, "degree": order, "include_intercept": whole, "extrapolation": beyond}
    blocks = np.split(values, range(_BLOCK_ROWS, len(values), _BLOCK_ROWS))
    parts = [_spline(transforms.basis_spline, x, block, ends, options) for block in blocks]
    return fill(np.concatenate(parts), known)


def ns(
    scope: Scope,
    x: Node,
    df: Node | None = None,
    knots: Node | None = None,
    intercept: Node = _FALSE,
    boundary_knots: Node | None = None,
) -> Numeric:
    """Cubic splines with no curvature at the boundary knots, and straight beyond them.

    formulaic's cr() spans the same curves with other columns, which matters in a random term.
    """
    from scipy.interpolate import BSpline

    values, known = known_values(scope, x)
    values, skip = values[known], 0 if scope.switch(intercept) else 1
    ends = _ends(scope, x, values, boundary_knots)
    inner = _inner_knots(scope, x, _within(values, ends), ends, 2 - skip, df, knots)
    width = len(inner) + 4
    check_cells(f"The spline of {x}", max(len(values), width), width)
    spline = BSpline(np.concatenate([[ends[0]] * 4, inner, [ends[1]] * 4]), np.eye(width), 3)
    inside = np.clip(values, *ends)
    columns = spline(inside) + (values - inside)[:, None] * spline(inside, 1)
    rotation, _ = np.linalg.qr(spline(ends, 2)[:, skip:].T, mode="complete")
    return fill(columns[:, skip:] @ rotation[:, 2:], known)


def cubic_spline(name: str) -> Callable[..., Numeric]:
    """formulaic's natural splines cr() and cs(), and its cyclic cc()."""

    def spline(
        scope: Scope,
        x: Node,
        df: Node | None = None,
        knots: Node | None = None,
        lower_bound: Node | None = None,
        upper_bound: Node | None = None,
        constraints: Node | None = None,
        *,
        extrapolation: Node | None = None,
    ) -> Numeric:
        if (df is None) == (knots is None):
            raise FormulaError(f"Give {name}({x}) either df or knots, as in {name}({x}, df = 4).")
        values, known = known_values(scope, x)
        ends = _ends(scope, x, values[known], None, lower_bound, upper_bound)
        options: dict[str, Any] = {"extrapolation": _extrapolation(scope, extrapolation, "extend")}
        if df is not None:
            options["df"] = whole_constant(scope, df, "A spline's df", MAX_BASIS_COLUMNS)
        elif knots is not None:
            options["knots"] = real_constants(scope, knots)
        if constraints is not None:
            entry = scope.entry(constraints)
            options["constraints"] = scope.constant(constraints) if entry is None else entry
        width = options.get("df") or len(options["knots"]) + 2
        check_cells(f"The spline of {x}", max(len(values), width), width)
        return fill(_spline(transforms.TRANSFORMS[name], x, values[known], ends, options), known)

    return spline


def _spline(transform: Any, x: Node, values: Floats, ends: Floats, options: Any) -> Floats:
    try:
        columns = transform(values, lower_bound=ends[0], upper_bound=ends[1], **options)
        return np.column_stack(list(columns.values()))
    except (ValueError, TypeError, IndexError) as error:
        raise DataError(f"formulaic cannot make the spline of {x}: {error}") from None


def _extrapolation(scope: Scope, node: Node | None, default: str) -> str:
    choice = default if node is None else str(scope.constant(node))
    if choice not in _EXTRAPOLATIONS:
        raise FormulaError(unknown_name("extrapolation", choice, _EXTRAPOLATIONS))
    return choice


def _ends(scope: Scope, x: Node, values: Floats, both: Node | None, *each: Node | None) -> Floats:
    ends = [np.array([values.min()]), np.array([values.max()])]
    for side, node in enumerate(each):
        ends[side] = ends[side] if node is None else real_constants(scope, node)
    found = np.concatenate(ends) if both is None else real_constants(scope, both)
    if len(found) != 2 or not -np.inf < found[0] < found[1] < np.inf:
        raise DataError(f"A spline of {x} needs two finite, increasing boundary knots.")
    return found


def _within(values: Floats, ends: Floats) -> Floats:
    return values[(values >= ends[0]) & (values <= ends[1])]


def _inner_knots(
    scope: Scope,
    x: Node,
    values: Floats,
    ends: Floats,
    df_without_knots: int,
    df: Node | None,
    knots: Node | None,
) -> Floats:
    if df is not None and knots is not None:
        raise FormulaError(f"Give the spline of {x} either df or knots, not both.")
    inner = np.empty(0) if knots is None else np.sort(real_constants(scope, knots))
    if df is not None:
        n_inner = whole_constant(scope, df, "A spline's df", MAX_BASIS_COLUMNS) - df_without_knots
        if n_inner < 0:
            raise FormulaError(f"The spline of {x} needs df of at least {df_without_knots}.")
        inner = np.quantile(values if len(values) else ends, np.linspace(0, 1, n_inner + 2)[1:-1])
    if ((inner <= ends[0]) | (inner >= ends[1])).any():
        raise DataError(
            f"The knots of the spline of {x} must lie strictly between {ends[0]:g} and "
            f"{ends[1]:g}. Lower df, or choose other knots."
        )
    return inner
