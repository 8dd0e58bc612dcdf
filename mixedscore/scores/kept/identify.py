"""Count the variance parameters that the design can tell apart, whatever the response."""

from collections.abc import Sequence

import numpy as np

from mixedscore._typing import Floats
from mixedscore.errors import DataError, Note
from mixedscore.models.mixed.blocks import Block
from mixedscore.models.mixed.conditional import ConditionalModel
from mixedscore.models.mixed.layout import Layout
from mixedscore.models.mixed.system import System
from mixedscore.scores.kept.nesting import Nesting

_NULL = 1e-9  # of a direction's information before the fixed effects take their part


def count_added(conditional: ConditionalModel, nesting: Nesting) -> int:
    """Count the parameters under test that the design can estimate."""
    n_kept = 0
    for count, block in enumerate(nesting.kept, 1):
        n_kept += block.size
        if _count_estimable(conditional, nesting.kept[:count]) < n_kept:
            raise DataError(
                f"The kept term {block.term.label} cannot be estimated: in this design part of it "
                "cannot be told apart from the fixed effects, the other kept terms or the "
                "variation of single rows. Simplify it, or take it out of the model."
            )
    return _count_estimable(conditional, nesting.full) - n_kept


def unidentified(n_added: int, nesting: Nesting) -> list[Note]:
    """Say so if the design can estimate fewer parameters than the formula adds."""
    written = sum(b.size for b in nesting.full) - sum(b.size for b in nesting.kept)
    if n_added >= written:
        return []
    text = (
        f"The design can tell apart only {n_added} of the {written} variances and covariances "
        "that the formula adds. The test covers those, and its direction is not unique."
    )
    return [Note(text)]


def _count_estimable(conditional: ConditionalModel, blocks: Sequence[Block]) -> int:
    """Return the rank of the restricted information at zero, which is its rank everywhere."""
    if conditional.is_binary:
        # One trial has no variance of its own to exceed.
        blocks = [b for b in blocks if np.bincount(b.codes, conditional.precisions).max() > 1]
    if not blocks:
        return 0
    gross = np.diag(_at_zero(conditional, blocks, None).trace_products()[0])
    system = _at_zero(conditional, blocks, conditional.fixed)
    information = system.trace_products()[0]
    if conditional.has_free_variance:  # the residual variance is estimated too
        traces = system.traces()[0]
        information -= np.outer(traces, traces) / (len(conditional.y) - conditional.fixed.shape[1])
    # A covariance of columns that never share a group has no information even before.
    sizes = np.sqrt(np.maximum(gross, 1e-4 * _per_block_maximum(blocks, gross)))
    return int(np.sum(np.linalg.eigvalsh(information / np.outer(sizes, sizes)) > _NULL))


def _at_zero(
    conditional: ConditionalModel, blocks: Sequence[Block], fixed: Floats | None
) -> System:
    layout = Layout(blocks, fixed)
    products = layout.single_cross_product(conditional.precisions[:, None])
    return System(layout, products, np.zeros((1, layout.n_parameters)))


def _per_block_maximum(blocks: Sequence[Block], values: Floats) -> Floats:
    sizes = [block.size for block in blocks]
    return np.repeat(np.maximum.reduceat(values, np.cumsum([0, *sizes[:-1]])), sizes)
