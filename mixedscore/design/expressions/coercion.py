"""How R turns Booleans into numbers, and both into text, before it compares them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixedscore._typing import Ints
from mixedscore.design.tables.values import (
    Categorical,
    Numeric,
    Value,
    as_categorical,
    label_text,
    objects,
)

_PYTHON_BOOLEANS = {"True": "TRUE", "False": "FALSE"}


def is_boolean(label: Any) -> bool:
    return isinstance(label, bool | np.bool_)


def r_text(label: Any) -> str:
    """R's as.character() of one label."""
    if is_boolean(label):
        return "TRUE" if label else "FALSE"
    text = label_text(label)
    return text.replace("inf", "Inf") if isinstance(label, float) else text


def r_texts(value: Categorical) -> list[str]:
    return value.texts() if value.labels.dtype.kind in "iu" else list(map(r_text, value.labels))


def common_type(items: Sequence[Any]) -> tuple[Any, ...]:
    """R's c(): text absorbs numbers, and numbers absorb Booleans. NA stays."""
    known = [item for item in items if item == item]
    if any(isinstance(item, str) for item in known):
        return tuple(r_text(item) if item == item else item for item in items)
    if not all(map(is_boolean, known)):
        return tuple(int(item) if is_boolean(item) else item for item in items)
    return tuple(items)


def match(labels: Sequence[Any] | NDArray[Any], table: Sequence[Any] | NDArray[Any]) -> Ints:
    """R's match() of text: where each label is in `table`, or -1.

    Beside a Boolean, Python's "True" counts as R's "TRUE".
    """
    spelling = _PYTHON_BOOLEANS if any(map(is_boolean, (*labels, *table))) else {}
    wanted, known = (
        [spelling.get(text, text) for text in map(r_text, side)] for side in (labels, table)
    )
    position = {text: index for index, text in reversed(list(enumerate(known)))}
    return np.array([position.get(text, -1) for text in wanted], dtype=np.intp)


def as_labels(value: Value) -> Categorical:
    """Any value of one column as labels, a constant included."""
    if isinstance(value, Numeric) and value.values.ndim == 0:
        label = bool(value.values) if value.logical else float(value.values)
        return Categorical(np.array(-1 if value.missing() else 0), objects([label]), declared=False)
    return as_categorical(value)


def row_texts(value: Value) -> NDArray[Any]:
    labels = as_labels(value)
    return labels.per_row(objects(r_texts(labels)), "")
