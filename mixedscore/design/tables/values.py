"""What an expression evaluates to: numbers or labels, for every row of the user's table."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixedscore._typing import Bools, Floats, Ints

Rows: TypeAlias = Ints | slice  # a slice when every row is kept, so that nothing is copied


@dataclass(frozen=True)
class Numeric:
    values: Floats  # NaN where missing; rows x columns for a basis; no axes for a constant
    suffixes: tuple[str, ...] = ("",)
    logical: bool = False

    def missing(self) -> Bools:
        missing = np.isnan(self.values)
        return np.asarray(missing.any(axis=1)) if missing.ndim == 2 else missing

    def take(self, rows: Rows) -> "Numeric":
        return replace(self, values=self.values[rows])


@dataclass(frozen=True)
class Categorical:
    codes: Ints  # -1 where missing
    labels: NDArray[Any]
    ordered: bool = False
    declared: bool = True  # False for plain text, whose levels nobody chose
    contrast: Any = None  # one of formulaic's, if C() chose it

    def missing(self) -> Bools:
        return self.codes < 0

    def take(self, rows: Rows) -> "Categorical":
        return replace(self, codes=self.codes[rows])

    def texts(self) -> list[str]:
        return label_texts(self.labels)

    def present(self) -> Bools:
        return np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:] > 0

    def keep_levels(self, levels: Ints) -> "Categorical":
        """Keep these levels, in this order; rows of any other become missing."""
        recode = np.full(len(self.labels) + 1, -1)
        recode[levels] = np.arange(len(levels))
        return replace(self, codes=recode[self.codes], labels=self.labels[levels])

    def drop_unused(self) -> "Categorical":
        present = self.present()
        return self if present.all() else self.keep_levels(np.flatnonzero(present))

    def per_row(self, per_level: Any, missing: Any = np.nan) -> NDArray[Any]:
        """Spread one value for each level over the rows."""
        return np.asarray(np.append(per_level, missing)[self.codes])


Value: TypeAlias = Numeric | Categorical


def label_text(label: Any) -> str:
    """Spell a label so that equal labels of different types, such as 1 and 1.0, agree."""
    if isinstance(label, str):
        return label
    if isinstance(label, float | np.floating):
        return str(int(label)) if float(label).is_integer() else f"{label:.15g}"
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    if isinstance(label, np.timedelta64):
        return str(pd.Timedelta(label))
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return str(label)


def label_texts(labels: NDArray[Any]) -> list[str]:
    if labels.dtype.kind in "iub":
        return list(map(str, labels.tolist()))
    return list(map(label_text, labels))


def objects(items: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(items, dtype=object, count=len(items))


def from_texts(codes: Ints, texts: Sequence[str]) -> Categorical:
    """Sort text levels as R does in an English locale (a, A, b, B), merging equal ones."""
    ordered = sorted(set(texts), reverse=True)
    ordered.sort(key=_collation_key)
    position = dict(zip(ordered, range(len(ordered)), strict=True))
    recode = np.array([*map(position.__getitem__, texts), -1], dtype=np.intp)
    return Categorical(recode[codes], objects(ordered), declared=False)


def _collation_key(text: str) -> str:
    if not text.isascii():
        letters = unicodedata.normalize("NFD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return text.casefold()


def from_integers(values: NDArray[Any]) -> Categorical:
    if len(values) and int(values.max()) - int(values.min()) <= 2 * len(values):
        low = values.min()
        codes = np.subtract(values, low, dtype=np.intp, casting="unsafe")
        span = np.arange(codes.max() + 1).astype(values.dtype) + low
        return Categorical(codes, span).drop_unused()
    codes, labels = pd.factorize(values, sort=True)
    return Categorical(codes, np.asarray(labels))


def from_floats(values: Floats) -> Categorical:
    """As in R, numbers that agree to 15 digits, such as 0.1 + 0.2 and 0.3, are one level."""
    codes, uniques = pd.factorize(values, sort=True)
    labels = np.asarray(uniques)
    if (labels == np.floor(labels)).all():
        exact = (np.abs(labels) < 2.0**63).all()
        return Categorical(codes, labels.astype(np.int64) if exact else labels)
    new = np.append(True, ~np.isclose(labels[1:], labels[:-1], rtol=1e-15, atol=0))
    return Categorical(np.append(np.cumsum(new) - 1, -1)[codes], labels[new])


def as_categorical(value: Value) -> Categorical:
    if isinstance(value, Categorical):
        return value
    if value.logical:
        codes = np.where(value.missing(), -1, value.values).astype(np.intp)
        return Categorical(codes, np.array([False, True]), declared=False)
    return from_floats(value.values)


def combine(factors: Sequence[Categorical], separator: str = ":") -> Categorical:
    """Return one factor of the combinations that occur."""
    result = factors[0]
    for factor in factors[1:]:
        width = max(len(factor.labels), 1)
        complete = ~(result.missing() | factor.missing())
        pairs = from_integers((result.codes * width + factor.codes)[complete])
        codes = np.full(len(complete), -1)
        codes[complete] = pairs.codes
        outer, inner = np.divmod(pairs.labels, width)
        labels = objects(result.texts())[outer] + separator + objects(factor.texts())[inner]
        result = Categorical(codes, labels, declared=False)
    return result


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items for a message."""
    found = list(items)
    shown = ", ".join(repr(label_text(item)[:60]) for item in found[:most])
    return shown + (f" and {len(found) - most:,} more" if len(found) > most else "")
