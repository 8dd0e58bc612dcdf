"""Formula functions that set each row against its group or its whole column."""

from typing import Any

import numpy as np
import pandas as pd

from mixedscore._typing import Floats
from mixedscore.design.expressions.bases import known_values, real_constants
from mixedscore.design.expressions.scope import Scope
from mixedscore.design.syntax.nodes import Name, Node
from mixedscore.design.tables.values import Numeric, combine
from mixedscore.errors import DataError, FormulaError, unknown_name

_BY_GROUP: dict[str, Any] = {
    **{name: name for name in ("mean", "median", "min", "max", "sum")},
    "sd": "std",
    "length": "size",
}
_MEAN = Name("mean")


def quantiles(scope: Scope, x: Node, probs: Node | None) -> Floats:
    values, known = known_values(scope, x)
    shares = np.linspace(0, 1, 5) if probs is None else real_constants(scope, probs)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise FormulaError(f"quantile() takes probabilities from 0 to 1, not {probs}.")
    return np.asarray(np.quantile(values[known], shares))


def quantile(scope: Scope, x: Node, probs: Node | None = None) -> Numeric:
    found = quantiles(scope, x, probs)
    if len(found) != 1:
        raise FormulaError(
            f"Give quantile({x}) one probability, such as 0.75. Several serve only as the breaks "
            "of cut()."
        )
    return Numeric(np.asarray(found[0]))


def ave(scope: Scope, x: Node, *groups: Node, fun: Node = _MEAN) -> Numeric:
    """As in R, a missing value spoils its whole group, and a row of no group keeps its value."""
    if str(fun) not in _BY_GROUP:
        raise FormulaError(unknown_name("FUN of ave()", str(fun), _BY_GROUP))
    values = pd.Series(scope.column_of_numbers(x))
    labels = [scope.labels(node) for node in groups]
    codes = combine(labels).codes if labels else np.zeros(len(values), dtype=np.intp)
    summary = values.groupby(codes).transform(_BY_GROUP[str(fun)]).to_numpy(dtype=float)
    incomplete = np.isin(codes, codes[values.isna()]) & (str(fun) != "length")
    return Numeric(np.where(codes < 0, values, np.where(incomplete, np.nan, summary)))


def rank(scope: Scope, x: Node) -> Numeric:
    values = scope.column_of_numbers(x)
    if np.isnan(values).any():
        raise DataError(
            f"{x} has missing values, which R's rank() would count as the largest. Drop those "
            "rows, or compute the ranks as a column of the data."
        )
    return Numeric(np.asarray(pd.Series(values).rank(), dtype=np.float64))
