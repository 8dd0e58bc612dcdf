"""Check that the kept terms are a special case of the formula's, and say which."""

from collections.abc import Sequence

import numpy as np

from mixedscore._linalg.packing import pack_blocks
from mixedscore._linalg.whitening import whiten
from mixedscore._typing import Floats
from mixedscore.design.records import RandomTerm
from mixedscore.errors import FormulaError, SizeError
from mixedscore.models.mixed.blocks import Block, list_terms, to_matrices
from mixedscore.models.mixed.shape import parents

MAX_PARAMETERS = 120  # variances and covariances in the formula: one term of 15 columns
_OUTSIDE = 1e-7  # part of a column's length that may lie outside a span that holds it


def build_blocks(terms: Sequence[RandomTerm]) -> tuple[Block, ...]:
    """Cut terms into blocks of orthonormal columns, leaving out columns that add nothing."""
    pieces: list[tuple[RandomTerm, tuple[int, ...]]] = []
    for term in terms:
        every = tuple(range(term.columns.shape[1]))
        if term.structure not in ("us", "diag"):
            raise FormulaError(
                f"{term.label} has the structure {term.structure!r}, but with `given` or in "
                "ranova() every term must be a plain bar, `||`, us() or diag(). Rewrite the "
                "term, or test all terms together with score_test() and no `given`."
            )
        pieces += [(term, every)] if term.structure == "us" else [(term, (j,)) for j in every]
    size = sum(len(picked) * (len(picked) + 1) // 2 for _, picked in pieces)
    if size > MAX_PARAMETERS:
        raise SizeError(
            f"The random terms have {size:,} variances and covariances, and the limit with "
            f"`given` is {MAX_PARAMETERS}. Use fewer columns, or diag() for the widest term."
        )
    blocks = []
    for term, picked in pieces:
        columns, factor, kept = whiten(term.columns[:, picked])
        if len(kept):
            used = tuple(picked[j] for j in kept)
            to_white = np.asarray(np.linalg.inv(factor[:, kept]), dtype=float)
            blocks.append(Block(term, used, columns, to_white, np.eye(len(kept))))
    return tuple(blocks)


def coordinates(inner: Block, outer: Block) -> Floats | None:
    """Return C with inner.columns = outer.columns @ C, if there is one and the groups agree."""
    if inner.n_levels != outer.n_levels or parents(inner, outer) is None:
        return None
    mix = np.asarray(np.linalg.lstsq(outer.columns, inner.columns, rcond=None)[0], dtype=float)
    outside = np.linalg.norm(inner.columns - outer.columns @ mix, axis=0)
    return mix if (outside <= _OUTSIDE * np.linalg.norm(inner.columns, axis=0)).all() else None


def embed(kept: Sequence[Block], full: Sequence[Block]) -> Floats:
    """Return the matrix that turns rows of kept weights into the formula's, or say why not."""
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


def is_held(block: Block, others: Sequence[Block]) -> bool:
    """Say whether every covariance of `block` is one of some block in `others`."""
    return any(coordinates(block, other) is not None for other in others)
