"""Send each random term to the reader that its structure asks for."""

from collections.abc import Iterable, Mapping
from typing import Any

from mixedscore.design.records import RandomTerm
from mixedscore.design.tables.values import listing
from mixedscore.design.terms.bars import Bar
from mixedscore.design.terms.known_matrix import read_known_matrix, require_known_matrix
from mixedscore.design.terms.pedigree import read_pedigree, require_pedigree
from mixedscore.design.terms.positions import read_positions, require_positions
from mixedscore.design.terms.sample import Sample
from mixedscore.design.terms.slopes import read_slopes, require_slopes
from mixedscore.errors import DataError

_REQUIRE = {
    "columns": require_slopes,
    "positions": require_positions,
    "matrix": require_known_matrix,
    "pedigree": require_pedigree,
}


def require_random(bars: Iterable[Bar], sample: Sample) -> None:
    for bar in bars:
        _REQUIRE[bar.reads](bar, sample)
        for node in bar.group:
            sample.require_labels(node)


def read_random(
    bars: Iterable[Bar], sample: Sample, matrices: Mapping[str, Any]
) -> tuple[RandomTerm, ...]:
    terms: dict[str, RandomTerm] = {}
    for bar in bars:
        if bar.label in terms:
            sample.scope.note(f"{bar.label} occurs more than once in the formula; it is used once.")
        elif bar.reads == "columns":
            terms[bar.label] = read_slopes(bar, sample)
        elif bar.reads == "positions":
            terms[bar.label] = read_positions(bar, sample)
        elif bar.reads == "matrix":
            terms[bar.label] = read_known_matrix(bar, sample, matrices)
        else:
            terms[bar.label] = read_pedigree(bar, sample, matrices)
    return tuple(terms.values())


def check_matrices(matrices: Any, bars: Iterable[Bar]) -> Mapping[str, Any]:
    """Return `matrices` as a mapping, of which the formula must use something."""
    if matrices is None:
        return {}
    if not isinstance(matrices, Mapping):
        raise DataError(
            f"matrices must be a dict such as {{'K': matrix}}, not of type "
            f"{type(matrices).__name__}."
        )
    if matrices and not any(bar.reads == "matrix" or "table" in bar.inputs for bar in bars):
        raise DataError(
            f"matrices holds {listing(matrices)}, but no term names a matrix. Add one, as in "
            "propto(1 | id, K), or leave matrices out."
        )
    return matrices
