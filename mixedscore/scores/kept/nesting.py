"""Check that the kept terms are a special case of the formula's, and say which."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixedscore._linalg import pack_blocks
from mixedscore._typing import Bools, Floats
from mixedscore.errors import FormulaError, Note, SizeError
from mixedscore.models.mixed.blocks import Block, blocks_of, list_terms, to_matrices
from mixedscore.models.mixed.ordering import parents
from mixedscore.structures import Component

MAX_PARAMETERS = 120  # variances and covariances in the formula: one term of 15 columns
_OUTSIDE = 1e-7  # part of a column's length that may lie outside a span that holds it


class NothingAddedError(FormulaError):
    """The kept terms are the whole model."""


@dataclass(frozen=True)
class Nesting:
    """The terms of the null model and of the formula, where the first lie within the second."""

    kept: tuple[Block, ...]  # without any that another one holds
    full: tuple[Block, ...]
    notes: tuple[Note, ...]
    kept_components: tuple[Component, ...]


def nest(kept: Sequence[Component], full: Sequence[Component]) -> Nesting:
    """Check all that needs no response: the structures, the size, and that something is added."""
    outer = fitted_blocks(full)
    inner, notes = _without_repeats(fitted_blocks(kept))
    embed(inner, outer)
    if all(_is_held(block, inner) for block in outer):
        raise NothingAddedError(
            f"`given` keeps all of the formula's random terms, {list_terms(outer)}, so nothing is "
            "left to test. Leave out of `given` the term or slope that you want to test."
        )
    return Nesting(tuple(inner), outer, tuple(notes), tuple(kept))


def fitted_blocks(components: Sequence[Component]) -> tuple[Block, ...]:
    """The components as the mixed fit takes them, or the reason that it cannot."""
    blocks = tuple(block for component in components for block in blocks_of(component))
    size = sum(1 + len(component.names) for component in components)  # sigma_T and gamma
    if size > MAX_PARAMETERS:
        raise SizeError(
            f"The random terms have {size:,} variances and covariances, and the limit when some "
            f"are kept is {MAX_PARAMETERS}. Use fewer columns, or diag() for the widest term."
        )
    return blocks


def coordinates(inner: Block, outer: Block) -> Floats | None:
    """Return C with inner.columns = outer.columns @ C, if there is one and the groups agree."""
    if inner.n_levels != outer.n_levels or parents(inner, outer) is None:
        return None
    if not in_span(inner.columns, outer.columns).all():
        return None
    return np.asarray(np.linalg.lstsq(outer.columns, inner.columns, rcond=None)[0], dtype=float)


def in_span(columns: Floats, basis: Floats) -> Bools:
    """Say which columns are combinations of those of `basis`."""
    outside = columns - basis @ np.linalg.lstsq(basis, columns, rcond=None)[0]
    return np.asarray(np.linalg.norm(outside, axis=0) <= _OUTSIDE * np.linalg.norm(columns, axis=0))


def embed(kept: Sequence[Block], full: Sequence[Block]) -> Floats:
    """Return the matrix that turns rows of the kept theta into the formula's, or say why not."""
    units = to_matrices(kept, np.eye(sum(block.size for block in kept)))
    images = [np.zeros((len(units[0]), block.order, block.order)) for block in full]
    for inner, unit in zip(kept, units, strict=True):
        for outer, image in zip(full, images, strict=True):
            if (mix := coordinates(inner, outer)) is not None:
                image += mix @ unit @ mix.T
                break
        else:
            raise FormulaError(
                f"`given` keeps {inner.term.label}, which is not part of the formula's random "
                f"terms, {list_terms(full)}. A kept term needs the same groups as a term of the "
                "formula, and no column or correlation that that term lacks. Add it to the "
                "formula, or take it out of `given`."
            )
    return pack_blocks(images)


def _is_held(block: Block, others: Sequence[Block]) -> bool:
    """Say whether every covariance of `block` is one of some block in `others`."""
    return any(coordinates(block, other) is not None for other in others)


def _without_repeats(blocks: Sequence[Block]) -> tuple[list[Block], list[Note]]:
    """Drop a kept block that another one holds: the model is the same without it."""
    rest, notes = list(blocks), []
    for block in reversed(blocks):
        others = [other for other in rest if other is not block]
        if _is_held(block, others):
            rest = others
            text = "repeats part of another kept term; that part's variance is shown there"
            notes.append(Note(f"Under the null, {block.term.label} {text}."))
    return rest, notes
