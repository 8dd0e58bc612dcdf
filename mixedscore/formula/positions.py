"""Random terms whose left side is a time or a place. No indicator matrix is built."""

import re

import numpy as np

from mixedscore._typing import Floats
from mixedscore.errors import FormulaError
from mixedscore.formula.bars import Bar
from mixedscore.formula.columns import days
from mixedscore.formula.design import RandomTerm
from mixedscore.formula.nodes import Call, Node
from mixedscore.formula.operators import numbers
from mixedscore.formula.sample import Sample
from mixedscore.formula.text_checks import to_number
from mixedscore.formula.values import Categorical, as_categorical, listing

_EVEN_NUMBERS = 1.001
_EVEN_DATES = 1.11  # months run from 28 to 31 days


def _axes(bar: Bar) -> list[Node]:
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
            case _:
                axes.append(node)
    return axes


def require_positions(bar: Bar, sample: Sample) -> None:
    for node in _axes(bar):
        sample.require(node)


def read_positions(bar: Bar, sample: Sample) -> RandomTerm:
    axes = _axes(bar)
    values = [sample.require(node) for node in axes]
    names = tuple(map(str, axes))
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
            names = tuple(f"{axes[0]}[{axis + 1}]" for axis in range(places.shape[1]))
        else:
            columns, labels = codes.astype(float)[:, None], tuple(texts)
            if doubt := _doubt_about_levels(factor, texts):
                sample.scope.note(
                    f"In {bar.label}, the levels of {axes[0]} count as equally spaced steps, but "
                    f"{doubt}. Use a numeric time, or a categorical with every step in order.",
                    warn=True,
                )
    group = sample.group(bar.group)
    return RandomTerm(bar.label, bar.structure, group, columns, names, bar.options, labels)


def _written_coordinates(texts: list[str]) -> Floats | None:
    """Read the levels of a column that glmmTMB's numFactor() made, such as "(1,2.5)"."""
    if not all(text.startswith("(") and text.endswith(")") for text in texts):
        return None
    rows = [[to_number(part) for part in text[1:-1].split(",")] for text in texts]
    if len({len(row) for row in rows}) > 1 or not np.isfinite(rows).all():
        return None
    return np.array(rows)


def _doubt_about_levels(factor: Categorical, texts: list[str]) -> str | None:
    kind = factor.labels.dtype.kind
    if kind in "Mm":
        times = days(factor.labels)
    elif kind in "iufb":
        times = factor.labels.astype(float)
    elif (found := _times_in_text(texts)) is not None:
        times = found
    elif not factor.ordered and texts == sorted(texts, key=str.casefold) and len(texts) > 2:
        return f"their order is only alphabetical ({listing(texts)})"
    else:
        return None
    steps = np.diff(times)
    if len(steps) < 2:
        return None
    if len(turns := np.flatnonzero(np.sign(steps) != np.sign(np.median(steps) or 1))):
        return f"{texts[turns[0]]!r} comes before {texts[turns[0] + 1]!r}"
    steps = np.abs(steps)
    is_date = kind == "M" or re.fullmatch(r"\d{4}-\d\d-\d\d", texts[0])
    if steps.max() > steps.min() * (_EVEN_DATES if is_date else _EVEN_NUMBERS):
        widest = int(steps.argmax())
        return f"they are unevenly spaced, most widely from {texts[widest]} to {texts[widest + 1]}"
    return None


def _times_in_text(texts: list[str]) -> Floats | None:
    """Read "-2", "2024-01-31" or "week 10" as numbers, if every level has the same form."""
    if np.isfinite(spelt := np.array([to_number(text) for text in texts])).all():
        return spelt
    if all(re.fullmatch(r"\d{4}-\d\d(-\d\d)?", text) for text in texts):
        try:
            return np.array(texts, dtype="datetime64").astype(float)
        except ValueError:
            return None
    parts = [re.split(r"(\d+(?:\.\d+)?)", text) for text in texts]
    if all(len(part) == 3 and part[::2] == parts[0][::2] for part in parts):
        return np.array([float(part[1]) for part in parts])
    return None
