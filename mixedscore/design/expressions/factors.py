"""Formula functions that make or rearrange factors."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixedscore._typing import Bools, Floats
from mixedscore.design.expressions.bases import known_values, real_constants, whole_constant
from mixedscore.design.expressions.coercion import is_boolean, match, r_text, r_texts
from mixedscore.design.expressions.scope import Scope
from mixedscore.design.expressions.summaries import quantiles
from mixedscore.design.limits import MAX_FIXED_COLUMNS, check_cells
from mixedscore.design.syntax.nodes import Call, Constant, Node, unbracket
from mixedscore.design.tables.values import (
    Categorical,
    Numeric,
    combine,
    from_texts,
    listing,
    objects,
)
from mixedscore.errors import DataError, FormulaError

_TRUE, _FALSE = Constant(True), Constant(False)


def from_row_texts(texts: NDArray[Any], missing: Bools) -> Categorical:
    codes, labels = pd.factorize(texts)
    return from_texts(np.where(missing, -1, codes), list(labels)).drop_unused()


def as_character(scope: Scope, x: Node) -> Categorical:
    labels = scope.labels(x).drop_unused()
    if all(map(is_boolean, labels.labels)):  # left as Booleans, to match "TRUE" and "True" alike
        return replace(labels.keep_levels(np.argsort(labels.labels)), ordered=False, declared=False)
    return from_texts(labels.codes, r_texts(labels))


def as_factor(scope: Scope, x: Node) -> Categorical:
    labels = scope.labels(x)
    return labels if labels.declared else replace(labels.drop_unused(), declared=True)


def factor(
    scope: Scope,
    x: Node,
    levels: Node | None = None,
    labels: Node | None = None,
    *,
    ordered: Node | None = None,
) -> Categorical:
    """Unused levels are kept for now, since they still count as positions in time."""
    result = as_factor(scope, x)
    if levels is not None:
        chosen = [level for level in scope.constants(levels) if level == level]
        if len(set(map(r_text, chosen))) < len(chosen):
            raise FormulaError(f"The levels {levels} repeat. List each once.")
        codes = result.per_row(match(result.labels, chosen), -1)
        result = replace(result, codes=codes.astype(np.intp), labels=objects(chosen))
    if labels is not None:
        result = _relabel(scope, result if levels is not None else result.drop_unused(), labels)
    return result if ordered is None else replace(result, ordered=scope.switch(ordered))


def droplevels(scope: Scope, x: Node) -> Categorical:
    return as_factor(scope, x).drop_unused()


def counted_levels(value: Categorical, x: Node) -> Categorical:
    """Finish what R's factor() does, before levels are counted."""
    match unbracket(x):
        case Call("factor" | "ordered", (_,), keywords) if "levels" not in dict(keywords):
            return value.drop_unused()
    return value


def _relabel(scope: Scope, value: Categorical, labels: Node) -> Categorical:
    names = [r_text(name) for name in scope.constants(labels)]
    if len(names) != len(value.labels):
        raise FormulaError(f"{labels} must give one label for each of {len(value.labels)} levels.")
    merged, distinct = pd.factorize(objects(names))
    return replace(value, codes=value.per_row(merged, -1), labels=np.asarray(distinct))


def ordered(
    scope: Scope, x: Node, levels: Node | None = None, labels: Node | None = None
) -> Categorical:
    return factor(scope, x, levels, labels, ordered=_TRUE)


def find_level(value: Categorical, level: Any, x: Node) -> int:
    position = int(match([level], value.labels)[0])
    if position < 0:
        levels = listing(r_texts(value), 10)
        raise DataError(f"{level!r} is not a level of {x}. Its levels are {levels}.")
    return position


def put_first(value: Categorical, first: int) -> Categorical:
    return value.keep_levels(np.append(first, np.delete(np.arange(len(value.labels)), first)))


def relevel(scope: Scope, x: Node, ref: Node) -> Categorical:
    """As in R, text names a level and a number counts levels."""
    value, level = counted_levels(as_factor(scope, x), x), scope.constant(ref)
    if isinstance(level, str):
        return put_first(value, find_level(value, level, x))
    first = whole_constant(scope, ref, "ref", len(value.labels)) - 1
    if match([level], value.labels)[0] not in (-1, first):
        scope.note(
            f"As in R, relevel({x}, {ref}) counts levels, and so chooses "
            f'{r_texts(value)[first]!r}. To name a level, write "{ref}".',
            warn=True,
        )
    return put_first(value, first)


def interaction(
    scope: Scope, x: Node, *more: Node, drop: Node = _TRUE, sep: Node | None = None
) -> Categorical:
    """Combinations that never occur are dropped in any case, as unused levels."""
    scope.switch(drop)
    parts = [scope.labels(node) for node in (x, *more)]
    parts = [replace(part, labels=objects(r_texts(part))) for part in parts]
    result = combine(parts, "." if sep is None else str(scope.constant(sep)))
    # In R the first factor varies fastest.
    row_of_level = np.zeros(len(result.labels) + 1, dtype=np.intp)
    row_of_level[result.codes] = np.arange(len(result.codes))
    order = np.lexsort([part.codes[row_of_level[:-1]] for part in parts])
    return replace(result.keep_levels(order), declared=True, ordered=False)


def dummy(scope: Scope, f: Node, levelstokeep: Node | None = None) -> Numeric:
    """lme4's indicator columns: of the chosen levels, or of all but the first."""
    value = counted_levels(as_factor(scope, f), f)
    if levelstokeep is None:
        levels = list(range(1, len(value.labels)))
    else:
        chosen = scope.constants(levelstokeep)
        levels = [find_level(value, level, f) for level in chosen]
        if any(
            is_boolean(level) or (not isinstance(level, str) and level != found + 1)
            for level, found in zip(chosen, levels, strict=True)
        ):
            scope.note(
                f"In dummy({f}, {levelstokeep}), levels were found by name, where lme4 would go "
                "by position. Put the levels in quotes to get the same in both.",
                warn=True,
            )
    if not levels:
        raise DataError(f"dummy({f}) has no columns. It needs a factor with two levels or more.")
    check_cells(f"dummy({f})", len(value.codes), len(levels))
    columns = np.where(value.missing()[:, None], np.nan, value.codes[:, None] == levels)
    texts = r_texts(value)
    return Numeric(columns, tuple(texts[i] for i in levels) if len(levels) > 1 else ("",))


def _break_texts(edges: Floats) -> list[str]:
    """Use three digits, or as many as tell the breaks apart."""
    for digits in range(3, 18):
        texts = [f"{edge:4.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    return [text if "Inf" in text else text.strip() for text in texts]


def cut(
    scope: Scope,
    x: Node,
    breaks: Node,
    labels: Node | None = None,
    include_lowest: Node = _FALSE,
    right: Node = _TRUE,
) -> Categorical:
    values, known = known_values(scope, x)
    match unbracket(breaks):
        case Call("quantile", (column,), ()):
            edges = quantiles(scope, column, None)
        case Call("quantile", (column, probs), ()) | Call(
            "quantile", (column,), (("probs", probs),)
        ):
            edges = np.sort(quantiles(scope, column, probs))
        case _:
            edges = np.sort(real_constants(scope, breaks))
    if len(edges) == 1:
        low, high = values[known].min(), values[known].max()
        edges = np.linspace(
            low, high, whole_constant(scope, breaks, "breaks", MAX_FIXED_COLUMNS) + 1
        )
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise DataError(f"cut({x}, {breaks}) needs two or more different breaks.")
    closed_right = scope.switch(right)
    codes = np.searchsorted(edges, values, side="left" if closed_right else "right") - 1
    ends = "(]" if closed_right else "[)"
    names = [f"{ends[0]}{low},{high}{ends[1]}" for low, high in pairwise(_break_texts(edges))]
    if scope.switch(include_lowest):
        end = 0 if closed_right else -1
        codes[values == edges[end]] = end % len(names)
        names[end] = f"[{names[end][1:-1]}]"
    result = Categorical(np.where(codes < len(names), codes, -1), objects(names))
    return result if labels is None else _relabel(scope, result, labels)
