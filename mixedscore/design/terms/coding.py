"""R's rules for which factors get contrasts, and its names for the columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
from formulaic.transforms.contrasts import (
    HelmertContrasts,
    PolyContrasts,
    SASContrasts,
    SumContrasts,
    TreatmentContrasts,
)

from mixedscore._typing import Floats
from mixedscore.design.expressions.bases import orthogonal_polynomials
from mixedscore.design.expressions.coercion import r_texts
from mixedscore.design.limits import check_cells
from mixedscore.design.syntax.algebra import TermList
from mixedscore.design.tables.values import Categorical, Numeric, Value, listing
from mixedscore.design.terms.model_matrix import Coder, materialize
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
            coders[slot], suffixes = _code(
                self.values[index], contrasts, self.terms.variables[index]
            )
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


def _code(value: Value, contrasts: bool, name: object) -> tuple[Coder, list[str]]:
    if isinstance(value, Numeric):
        return value.values.__getitem__, list(value.suffixes)
    codes, texts = value.codes, r_texts(value)
    contrast = value.contrast or (PolyContrasts() if value.ordered else TreatmentContrasts())
    if not contrasts or type(contrast) in (TreatmentContrasts, SASContrasts):
        # Indicators are found directly, since a factor may have thousands of levels.
        levels = np.arange(len(texts))
        if contrasts:
            levels = np.array(contrast.get_coding_column_names(levels.tolist()))
        names = [texts[level] for level in levels]
        return lambda rows: (levels[:, None] == codes[rows]).T.astype(float), names
    matrix, names = _contrast_matrix(contrast, texts, name)
    return lambda rows: matrix[codes[rows]], names


def _contrast_matrix(contrast: Any, texts: list[str], name: object) -> tuple[Floats, list[str]]:
    n_levels = len(texts)
    rule = f"{name} has {n_levels} levels in the rows used ({listing(texts)}), so it needs"
    if isinstance(contrast, PolyContrasts):
        scores = np.arange(n_levels) if contrast.scores is None else np.array(contrast.scores)
        if not len(scores) == len(np.unique(scores[np.isfinite(scores)])) == n_levels:
            raise DataError(f"{rule} {n_levels} different scores.")
        return orthogonal_polynomials(
            scores.astype(float), n_levels - 1
        ), contrast.get_coding_column_names(texts)
    try:
        frame = contrast.get_coding_matrix(texts)
    except ValueError:
        frame = np.empty(0)
    if frame.shape != (n_levels, n_levels - 1):
        raise DataError(
            f"{rule} a {n_levels} x {n_levels - 1} matrix of contrasts. For fewer columns, write "
            "contr.custom(matrix)."
        )
    # R numbers these columns, where formulaic names them after levels.
    numbered = isinstance(contrast, SumContrasts | HelmertContrasts)
    return frame.to_numpy(dtype=float), list(map(str, range(1, n_levels) if numbered else frame))
