"""R's rules for which factors get contrasts, and its names for the columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.expressions.bases import orthogonal_polynomials
from mixedscore.design.limits import check_cells
from mixedscore.design.syntax.algebra import TermList
from mixedscore.design.tables.values import Categorical, Numeric, Value
from mixedscore.design.terms.model_matrix import Coder, materialize, named_contrast
from mixedscore.errors import DataError


@dataclass(frozen=True)
class Layout:
    """A model matrix before it is built. A piece is a variable, and whether it has contrasts."""

    terms: TermList
    values: Mapping[int, Value]
    pieces: tuple[tuple[tuple[int, bool], ...], ...]

    def widths(self) -> list[int]:
        return [prod(_width(self.values[i], drop) for i, drop in term) for term in self.pieces]

    @property
    def n_columns(self) -> int:
        return self.terms.intercept + sum(self.widths())

    def widest(self) -> str:
        widths = self.widths()
        term = self.terms.terms[widths.index(max(widths))]
        return f"{self.terms.text(term)[:80]} alone has {max(widths):,}"

    def build(self, what: str, n_rows: int) -> tuple[Floats, tuple[str, ...]]:
        check_cells(what, n_rows, self.n_columns)
        distinct = dict.fromkeys(piece for term in self.pieces for piece in term)
        slots = {piece: slot for slot, piece in enumerate(distinct)}
        coders, piece_names = {}, {}
        for (index, contrasts), slot in slots.items():
            coders[slot], suffixes = _code(self.values[index], contrasts)
            piece_names[index, contrasts] = [f"{self.terms.variables[index]}{s}" for s in suffixes]
        names = ["(Intercept)"] * self.terms.intercept
        for term in self.pieces:
            combinations = product(*(piece_names[piece] for piece in reversed(term)))
            names.extend(":".join(reversed(parts)) for parts in combinations)
        terms = [tuple(slots[piece] for piece in term) for term in self.pieces]
        intercept: list[tuple[int, ...]] = [()] * self.terms.intercept
        matrix = materialize((*intercept, *terms), coders, n_rows, len(names))
        if any(len(term) > 1 for term in terms) and not np.isfinite(matrix).all():
            name = names[int(np.isfinite(matrix).all(axis=0).argmin())]
            raise DataError(f"The product {name} overflows. Rescale its variables.")
        return matrix, tuple(names)


def lay_out(terms: TermList, values: Mapping[int, Value]) -> Layout:
    """A factor has contrasts where the rest of its term lies within an earlier term."""
    needs_constant = not terms.intercept
    earlier: list[set[int]] = [set()]
    pieces = []
    for term in terms.terms:
        coded = []
        for index in term:
            value, contrasts = values[index], False
            if isinstance(value, Categorical):
                if len(value.labels) < 2:
                    raise DataError(
                        f"{terms.variables[index]} has only one level ({value.texts()[0]!r}) in "
                        "the rows used. A factor needs two; remove it from the formula."
                    )
                rest = set(term) - {index}
                contrasts = any(rest <= other for other in earlier)
                if needs_constant:
                    contrasts = needs_constant = False
            coded.append((index, contrasts))
        pieces.append(tuple(coded))
        earlier.append(set(term))
    return Layout(terms, values, tuple(pieces))


def _width(value: Value, contrasts: bool) -> int:
    return len(value.suffixes) if isinstance(value, Numeric) else len(value.labels) - contrasts


def _code(value: Value, contrasts: bool) -> tuple[Coder, list[str]]:
    if isinstance(value, Numeric):
        return value.values.__getitem__, list(value.suffixes)
    codes, n_levels = value.codes, len(value.labels)
    kind = value.contrast or ("poly" if value.ordered else "treatment")
    if not contrasts or kind == "treatment":
        levels = np.arange(int(contrasts), n_levels)
        is_logical = value.labels.dtype == bool
        names = [text.upper() if is_logical else text for text in value.texts()[contrasts:]]
        return lambda rows: (levels[:, None] == codes[rows]).T.astype(float), names
    matrix, names = _contrast_matrix(kind, n_levels)
    return lambda rows: matrix[codes[rows]], names


def _contrast_matrix(kind: str, n_levels: int) -> tuple[Floats, list[str]]:
    steps = np.arange(1, n_levels)
    if kind == "poly":
        names = [".L", ".Q", ".C", *(f"^{k}" for k in steps[3:])][: n_levels - 1]
        return orthogonal_polynomials(np.arange(float(n_levels)), n_levels - 1), names
    return named_contrast(kind, n_levels), list(map(str, steps))
