"""NumPy's elementwise functions, on floats. As in R, a missing operand stays missing."""

from functools import reduce
from typing import Any

import numpy as np

from mixedscore.design.expressions.scope import Function, Scope
from mixedscore.design.syntax.nodes import Node
from mixedscore.design.tables.values import Numeric
from mixedscore.errors import FormulaError

# The functions that are not ufuncs, with the arguments of each. The rest, such as `out`, write.
_ARGUMENTS = {
    "around": ("a", "decimals"),
    "clip": ("a", "a_min", "a_max"),
    "digitize": ("x", "bins", "right"),
    "fix": ("x",),
    "i0": ("x",),
    "interp": ("x", "xp", "fp", "left", "right", "period"),
    "isclose": ("a", "b", "rtol", "atol"),
    "isneginf": ("x",),
    "isposinf": ("x",),
    "nan_to_num": ("x", "nan", "posinf", "neginf"),
    "round": ("a", "decimals"),
    "sinc": ("x",),
}
_CONSTANT_ARGUMENTS = {"decimals", "bins", "right", "xp", "fp", "left", "period"}
_SYNONYMS = {"min": "a_min", "max": "a_max"}
_READ_MISSING = {"isnan", "isfinite", "nan_to_num", "fmax", "fmin"}


def _wrap(name: str, parameters: tuple[str, ...]) -> Function:
    function = getattr(np, name)

    def apply(scope: Scope, *nodes: Node, **keywords: Node) -> Numeric:
        named = {_SYNONYMS.get(key, key): node for key, node in keywords.items()}
        usage = f"np.{name}() takes: {', '.join(parameters)}."
        if not 0 < len(nodes) <= len(parameters) or named.keys() - set(parameters[len(nodes) :]):
            raise FormulaError(f"Cannot read the arguments. {usage}")
        given: dict[str, Any] = dict.fromkeys(parameters) if name == "clip" else {}
        operands = {}
        for key, node in (dict(zip(parameters, nodes, strict=False)) | named).items():
            if key in _CONSTANT_ARGUMENTS:
                given[key] = scope.constant(node)
            elif str(node) != "None":
                given[key] = operands[key] = scope.numbers(node)
        try:
            if isinstance(function, np.ufunc):
                result = _apply_ufunc(function, scope, nodes, list(given.values()))
            else:
                result = np.asarray(function(given.pop(parameters[0]), **given))
        except (TypeError, ValueError, KeyError, OverflowError) as error:
            raise FormulaError(f"NumPy refused the arguments ({error}). {usage}") from None
        missing = name not in _READ_MISSING and reduce(
            np.logical_or, map(np.isnan, operands.values())
        )
        values = np.where(missing, np.nan, result) if np.any(missing) else result
        return Numeric(values.astype(float, copy=False), logical=result.dtype == bool)

    return apply


def _apply_ufunc(
    function: np.ufunc, scope: Scope, nodes: tuple[Node, ...], operands: list[Any]
) -> Any:
    try:
        return np.asarray(function(*operands))
    except TypeError:  # gcd, invert and their like take whole numbers or Booleans only
        known = [np.nan_to_num(operand) for operand in operands]
        if any(((part % 1 != 0) | (np.abs(part) > 2**53)).any() for part in known):
            raise
        kinds = [bool if getattr(scope.value(node), "logical", False) else int for node in nodes]
        return np.asarray(function(*map(np.asarray, known, kinds)))


_UFUNCS = {
    name: ("x",) if item.nin == 1 else ("x1", "x2")
    for name, item in vars(np).items()
    if isinstance(item, np.ufunc) and item.nout == 1 and item.signature is None
}
NUMPY_FUNCTIONS = {
    f"np.{name}": _wrap(name, parameters)
    for name, parameters in (_ARGUMENTS | _UFUNCS).items()
    if name in vars(np)
}
