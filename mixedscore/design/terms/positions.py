"""Random terms whose left side is a time or a place. No indicator matrix is built."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.expressions.operators import numbers
from mixedscore.design.records import RandomTerm
from mixedscore.design.syntax.nodes import Call, Name, Node
from mixedscore.design.tables.columns import time_unit
from mixedscore.design.tables.text_checks import to_number
from mixedscore.design.tables.times import count_steps
from mixedscore.design.tables.values import Categorical, as_categorical
from mixedscore.design.terms.bars import Bar
from mixedscore.design.terms.sample import Sample
from mixedscore.design.terms.spacing import doubt_about_levels
from mixedscore.errors import FormulaError


def _axes(bar: Bar, sample: Sample) -> list[Node]:
    if not bar.left.terms or any(len(term) > 1 for term in bar.left.terms):
        raise FormulaError(
            f"{bar.label} needs a time or coordinates left of the bar, without interactions, as "
            f"in {bar.structure}(0 + time | group)."
        )
    axes: list[Node] = []
    for (index,) in bar.left.terms:
        match node := bar.left.variables[index]:
            case Call("numFactor", arguments, ()) if arguments:
                axes.extend(arguments)
            case Name() if _holds_coordinates(node, sample):
                axes.append(Call("factor", (node,)))
            case _:
                axes.append(node)
    return axes


def _holds_coordinates(node: Name, sample: Sample) -> bool:
    """Plain text such as "(1,2)" would otherwise be refused as a damaged number."""
    if sample.table.column(node.name).dtype.kind not in "OU":
        return False
    value = sample.scope.unchecked(node)
    return isinstance(value, Categorical) and _written_coordinates(value.texts()) is not None


def _stepped_time(bar: Bar, sample: Sample) -> Name | None:
    """The column of dates or durations in which a structure counts lags, if it has one."""
    match _axes(bar, sample):
        case [Name(name) as node] if bar.counts_lags and name in sample.table:
            return node if time_unit(sample.table.column(name), name) else None
    return None


def _plain_name(node: Node) -> str:
    match node:
        case Call("factor" | "as.factor", (inner,), _):
            return str(inner)
    return str(node)


def require_positions(bar: Bar, sample: Sample) -> None:
    if time := _stepped_time(bar, sample):
        sample.require_labels(time)
        return
    for node in _axes(bar, sample):
        sample.require(node)


def read_positions(bar: Bar, sample: Sample) -> RandomTerm:
    axes, group = _axes(bar, sample), sample.group(bar.group)
    names = tuple(map(str, axes))
    if time := _stepped_time(bar, sample):
        column = sample.table.column(time.name)
        steps, length = count_steps(column, time.name, sample.rows, group.codes)
        sample.scope.note(f"In {bar.label}, a step of {time} is {length}.")
        columns = steps.astype(float)[:, None]
        return RandomTerm(bar.label, bar.structure, group, columns, names, bar.options)
    values = [sample.require(node) for node in axes]
    labels = None
    if len(axes) > 1 or not isinstance(values[0], Categorical):
        columns = np.column_stack(
            [
                sample.finite(numbers(value, f"The coordinate {node} of {bar.label}"), node)
                for node, value in zip(axes, values, strict=True)
            ]
        )
    elif bar.left.intercept:
        raise FormulaError(
            f"In {bar.label}, the levels of {axes[0]} are positions, which have no intercept. "
            f"Write {bar.structure}(0 + {axes[0]} | ...)."
        )
    else:
        factor = as_categorical(values[0])
        codes = factor.codes[sample.rows]
        texts = factor.texts()
        if (places := _written_coordinates(texts)) is not None:
            columns = places[codes]
            names = (_plain_name(axes[0]),) * places.shape[1]
        else:
            columns, labels = codes.astype(float)[:, None], tuple(texts)
            if doubt := doubt_about_levels(factor):
                sample.scope.note(
                    f"In {bar.label}, the levels of {axes[0]} count as equally spaced steps, but "
                    f"{doubt}. Use a numeric time, or a categorical with every step in order.",
                    warn=True,
                )
    return RandomTerm(bar.label, bar.structure, group, columns, names, bar.options, labels)


def _written_coordinates(texts: list[str]) -> Floats | None:
    """Read the levels of a column that glmmTMB's numFactor() made, such as "(1,2.5)"."""
    if not texts or not all(text.startswith("(") and text.endswith(")") for text in texts):
        return None
    rows = [[to_number(part) for part in text[1:-1].split(",")] for text in texts]
    if len({len(row) for row in rows}) > 1 or not np.isfinite(rows).all():
        return None
    return np.array(rows)
