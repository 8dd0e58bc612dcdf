"""C(): a factor with one of formulaic's contrasts, in R's, formulaic's or patsy's spelling."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import contrasts as offered

from mixedscore._typing import Floats
from mixedscore.design.expressions.bases import real_constants, whole_constant
from mixedscore.design.expressions.coercion import match
from mixedscore.design.expressions.factors import factor, find_level, put_first
from mixedscore.design.expressions.scope import Scope
from mixedscore.design.syntax.nodes import Call, Node
from mixedscore.design.tables.values import Categorical, Numeric, Value, listing
from mixedscore.errors import DataError, FormulaError, unknown_name

# The arguments of each kind, in formulaic's order.
_KINDS = {
    "treatment": ("base",),
    "sum": (),
    "helmert": ("reverse", "scale"),
    "poly": ("scores",),
    "SAS": ("base",),
    "diff": ("backward",),
    "custom": ("contrasts", "names"),
}


def with_contrast(
    scope: Scope,
    x: Node,
    contr: Node | None = None,
    *,
    contrasts: Node | None = None,
    levels: Node | None = None,
    base: Node | None = None,
) -> Value:
    value = factor(scope, x, levels)
    if contr is not None and contrasts is not None:
        raise FormulaError(f"Give C({x}) its contrasts once.")
    contr = contrasts if contr is None else contr
    if contr is None and base is None:
        return value
    spelling = contr.function if isinstance(contr, Call) else str(contr or "treatment").strip('"')
    plain = spelling.lower().removeprefix("contr.")
    kind = next((kind for kind in _KINDS if kind.lower() == plain), None)
    if base is not None and kind != "treatment":
        raise FormulaError(f"In C({x}), base goes only with contr.treatment.")
    if contr is not None and not isinstance(contr, Call) and scope.entry(contr) is not None:
        return _from_context(value, scope.entry(contr), x)
    if kind is None:
        raise FormulaError(unknown_name("contrast", spelling, [f"contr.{c}" for c in _KINDS]))

    arguments, counts_levels = _arguments(scope, contr, kind, value)
    if base is not None:
        arguments, counts_levels = {"base": base}, True
    if "base" in arguments:
        level = scope.constant(arguments["base"])
        if counts_levels and not isinstance(level, str):
            first = whole_constant(scope, arguments["base"], "base", len(value.labels)) - 1
        else:
            first = find_level(value, level, x)
        return replace(put_first(value, first), contrast=offered.TreatmentContrasts())
    if kind == "custom":
        return _custom_columns(scope, value, x, arguments)
    options = {
        key: real_constants(scope, node).tolist() if key == "scores" else scope.switch(node)
        for key, node in arguments.items()
    }
    return replace(value, contrast=getattr(offered.ContrastsRegistry, kind)(**options))


def _arguments(
    scope: Scope, contr: Node | None, kind: str, value: Categorical
) -> tuple[dict[str, Node], bool]:
    """Name a contrast's arguments, and say whether they are R's, which start with a count."""
    if not isinstance(contr, Call):
        return {}, False
    nodes, names = contr.arguments, _KINDS[kind]
    named = {"base" if key == "reference" else key: node for key, node in contr.keywords}
    from_r = bool(nodes) and contr.function.startswith("contr.") and kind != "custom"
    from_r = from_r and type(n := scope.constant(nodes[0])) is int and n == len(value.labels)
    if from_r:
        if names == ("base",) and len(nodes) + len(named) == 1 and match([n], value.labels) >= 0:
            raise FormulaError(
                f"In {contr}, R reads {n} as the number of levels and formulaic as the reference. "
                f"Write {contr.function} alone, or {contr.function}(base = {n})."
            )
        nodes = nodes[1:]
    if len(nodes) > len(names) * (not from_r) or named.keys() - set(names[len(nodes) :]):
        raise FormulaError(
            f"Cannot read the arguments of {contr}. {contr.function}() takes: "
            f"{', '.join(names) or 'none'}."
        )
    return dict(zip(names, nodes, strict=False)) | named, from_r


def _from_context(value: Categorical, entry: Any, x: Node) -> Categorical:
    if isinstance(entry, type) and issubclass(entry, offered.Contrasts):
        entry = entry()
    if isinstance(entry, offered.TreatmentContrasts) and entry.base is not offered.UNSET:
        value, entry = put_first(value, find_level(value, entry.base, x)), None
        return replace(value, contrast=offered.TreatmentContrasts())
    if not isinstance(entry, offered.Contrasts):
        entry = offered.CustomContrasts(*_matrix(entry, value, x))
    return replace(value, contrast=entry)


def _custom_columns(
    scope: Scope, value: Categorical, x: Node, arguments: dict[str, Node]
) -> Numeric:
    """As in formulaic, the matrix is used whatever its width, with or without an intercept."""
    match node := arguments.get("contrasts"):
        case None:
            raise FormulaError("contr.custom() needs a matrix, with a row for each level.")
        case Call("c", rows, ()):
            entry = [scope.constants(row) for row in rows]
        case _:
            entry = scope.constant(node) if scope.entry(node) is None else scope.entry(node)
    matrix, names = _matrix(entry, value, x)
    if "names" in arguments:
        names = list(map(str, scope.constants(arguments["names"])))
        if len(names) != matrix.shape[1]:
            raise FormulaError(f"{arguments['names']} must name {matrix.shape[1]} contrasts.")
    return Numeric(np.where(value.missing()[:, None], np.nan, matrix[value.codes]), tuple(names))


def _matrix(entry: Any, value: Categorical, x: Node) -> tuple[Floats, list[str]]:
    try:
        frame = pd.DataFrame(entry).astype(float)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty or len(frame) != len(value.labels) or not np.isfinite(frame.to_numpy()).all():
        raise DataError(
            f"The contrasts of {x} must be a matrix of numbers, with a row for each of its "
            f"{len(value.labels)} levels ({listing(value.labels)})."
        )
    if not isinstance(frame.index, pd.RangeIndex):
        labelled = match(value.labels, frame.index.tolist())
        if (labelled < 0).any():
            raise DataError(
                f"The contrasts of {x} have no row labelled {listing(value.labels[labelled < 0])}."
            )
        frame = frame.iloc[labelled]
    named = isinstance(entry, Mapping | pd.DataFrame)
    return frame.to_numpy(), list(map(str, frame if named else range(1, frame.shape[1] + 1)))
