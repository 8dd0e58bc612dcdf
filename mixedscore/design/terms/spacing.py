"""Whether a factor's levels can stand for equally spaced times."""

import re

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.tables.columns import days
from mixedscore.design.tables.text_checks import to_number
from mixedscore.design.tables.values import Categorical, label_text, listing

_EVEN_NUMBERS = 1.001
_EVEN_DATES = 1.11  # months run from 28 to 31 days


def doubt_about_levels(factor: Categorical, words_too: bool = True) -> str | None:
    """Say what looks wrong, if anything. `words_too` distrusts an alphabetical order."""
    if len(factor.labels) < 3:
        return None
    kind = factor.labels.dtype.kind
    if kind in "Mm":
        times = days(factor.labels)
    elif kind in "iufb":
        times = factor.labels.astype(float)
    elif (found := _times_in_text(texts := factor.texts())) is not None:
        times = found
    elif words_too and not factor.ordered and texts == sorted(texts, key=str.casefold):
        return f"their order is only alphabetical ({listing(texts)})"
    else:
        return None
    if not np.isfinite(times).all():
        return "some are too large for their spacing to be checked"
    steps = np.diff(times)
    if len(turns := np.flatnonzero(np.sign(steps) != np.sign(np.median(steps) or 1))):
        first, second = map(label_text, factor.labels[turns[0] :][:2])
        return f"{first!r} comes before {second!r}"
    steps = np.abs(steps)
    is_date = kind == "M" or re.fullmatch(r"\d{4}-\d\d-\d\d", label_text(factor.labels[0]))
    if steps.max() > steps.min() * (_EVEN_DATES if is_date else _EVEN_NUMBERS):
        first, second = map(label_text, factor.labels[steps.argmax() :][:2])
        return f"they are unevenly spaced, most widely from {first} to {second}"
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
