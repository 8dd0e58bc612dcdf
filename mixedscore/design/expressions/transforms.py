"""formulaic's transforms of one column. They are given the values that are not missing."""

from typing import Any

import numpy as np
from formulaic import transforms

from mixedscore.design.expressions.bases import fill, known_values, whole_constant
from mixedscore.design.expressions.operators import numbers
from mixedscore.design.expressions.scope import Scope
from mixedscore.design.limits import MAX_FIXED_COLUMNS
from mixedscore.design.syntax.nodes import Constant, Node
from mixedscore.design.tables.values import Categorical, Numeric, Value
from mixedscore.errors import DataError, FormulaError

_TRUE, _FALSE, _ZERO, _ONE = Constant(True), Constant(False), Constant(0.0), Constant(1.0)


def scale(
    scope: Scope, x: Node, center: Node = _TRUE, scale: Node = _TRUE, ddof: Node = _ONE
) -> Numeric:
    values, known = known_values(scope, x)
    present = values if known.all() else values[known]

    def read(node: Node) -> Any:
        value = scope.value(node)
        given = numbers(value, node)
        if given.ndim:
            return given[known]
        is_switch = isinstance(value, Numeric) and value.logical and not value.missing()
        return bool(given) if is_switch else given

    shift, divisor, lost = read(center), read(scale), scope.constant(ddof)
    if divisor is True and not (np.ptp(present[:100]) or np.ptp(present)):
        raise DataError(f"{x} is constant, so it cannot be scaled. Remove it from the formula.")
    if not isinstance(lost, int | float) or (divisor is True and not lost < len(present)):
        raise FormulaError(f"ddof must be a number below the count of {x}'s values, not {ddof}.")
    scaled = transforms.scale(present, center=shift, scale=divisor, ddof=lost)
    return Numeric(fill(scaled[:, None], known).values[:, 0])


def center(scope: Scope, x: Node) -> Numeric:
    return scale(scope, x, scale=_FALSE)


def standardize(
    scope: Scope, x: Node, center: Node = _TRUE, rescale: Node = _TRUE, ddof: Node = _ZERO
) -> Numeric:
    return scale(scope, x, center, rescale, ddof)


def lag(scope: Scope, x: Node, offset: Node = _ONE) -> Value:
    steps = scope.constant(offset)
    if not isinstance(steps, int) or abs(steps) >= scope.table.n_rows:
        raise FormulaError(f"lag() needs a whole number below the number of rows, not {offset}.")
    scope.note(
        f"lag({x}) shifts the whole column, so it reads across the ends of groups. To stay within "
        "them, compute the column with pandas' groupby().shift().",
        warn=True,
    )
    value = scope.variable(x)
    if isinstance(value, Numeric):
        return Numeric(transforms.lag(numbers(value, x), steps), logical=value.logical)
    codes = np.nan_to_num(transforms.lag(value.codes, steps), nan=-1).astype(np.intp)
    return Categorical(codes, value.labels, value.ordered, value.declared)


def hashed(scope: Scope, x: Node, levels: Node) -> Categorical:
    value, n_levels = scope.labels(x), whole_constant(scope, levels, "levels", MAX_FIXED_COLUMNS)
    bins = transforms.hashed(value.labels, n_levels) if len(value.labels) else []
    return Categorical(value.per_row(bins, -1).astype(np.intp), np.arange(n_levels))
