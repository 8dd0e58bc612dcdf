"""The null models of `ranova`: each is the formula without one random term or one slope."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixedscore._linalg.whitening import whiten
from mixedscore.design.records import Design, RandomTerm
from mixedscore.design.syntax.parser import parse
from mixedscore.design.terms.bars import UNSTRUCTURED, Bar, split
from mixedscore.structures import term_syntax


class Reduction(NamedTuple):
    removed: str
    given: str  # the random terms that remain; empty if none does


def reductions(formula: str, design: Design) -> Iterator[Reduction]:
    bars = {bar.label: bar for bar in split(parse(formula)[1], term_syntax())[1]}
    for term in design.terms:
        for removed, rest in _of_term(bars[term.label], term):
            labels = (rest if other is term else other.label for other in design.terms)
            yield Reduction(removed, " + ".join(dict.fromkeys(filter(None, labels))))


def _of_term(bar: Bar, term: RandomTerm) -> Iterator[tuple[str, str]]:
    """Follow lmerTest: slopes go before the intercept, and interactions before their parts."""
    left = bar.left
    if not left.terms:
        yield term.label, ""
    for slope in left.terms:
        if any(set(slope) < set(other) for other in left.terms):
            continue
        rest = [left.text(other) for other in left.terms if other != slope]
        if rest or left.intercept or _holds_an_intercept(term):
            columns = " + ".join(["1" if left.intercept or not rest else "0", *rest])
            name = "" if bar.structure == UNSTRUCTURED else bar.structure
            group = ":".join(map(str, bar.group))
            yield f"{left.text(slope)} in {term.label}", f"{name}({columns} | {group})"
        else:
            yield term.label, ""


def _holds_an_intercept(term: RandomTerm) -> bool:
    """True of (0 + f | g) for a factor f, but not of (0 + x | g) for a number x."""
    n_rows, order = term.columns.shape
    if term.structure != UNSTRUCTURED or order == 1:
        return False
    return order not in whiten(np.column_stack([term.columns, np.ones(n_rows)]))[2]
