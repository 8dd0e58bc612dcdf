"""Count the variance parameters that the design can tell apart, whatever the response."""

from collections.abc import Sequence

import numpy as np

from mixedscore._linalg import block_slices
from mixedscore.errors import DataError, Note
from mixedscore.models.mixed.blocks import Block, identity_theta
from mixedscore.models.mixed.conditional import ConditionalModel
from mixedscore.models.mixed.layout import Layout
from mixedscore.models.mixed.system import system_at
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


def mimics_variance(conditional: ConditionalModel, nesting: Nesting) -> bool:
    """Say whether part of the formula acts as the dispersion or shape does, but not exactly.

    Only the form of the distribution would tell them apart, and misfit there would swamp the test.
    """
    if conditional.is_linear or not conditional.has_free_variance:
        return False
    full = nesting.full
    return _count_estimable(conditional, full) < _count_estimable(conditional, full, known=True)


def _count_estimable(
    conditional: ConditionalModel, blocks: Sequence[Block], known: bool = False
) -> int:
    """Return the rank of the restricted information at zero, which is its rank everywhere.

    With `known`, a free variance is taken as known.
    """
    if conditional.is_categorical:
        # One trial has no variance of its own to exceed.
        blocks = [b for b in blocks if np.bincount(b.codes, conditional.precisions).max() > 1]
    if not blocks:
        return 0
    precisions, zero = conditional.precisions[:, None], 0 * identity_theta(blocks)
    gross = np.diag(system_at(Layout(blocks), precisions, zero).trace_products()[0])
    system = system_at(Layout(blocks, conditional.fixed), precisions, zero)
    information = system.trace_products()[0]
    if conditional.has_free_variance and not known:
        traces = system.traces()[0]
        freedom = np.count_nonzero(precisions) - conditional.fixed.shape[1]
        information -= np.outer(traces, traces) / freedom
    # A covariance of columns that never share a group has no information even before.
    parts = [gross[part] for part in block_slices(system.layout.orders)]
    sizes = np.sqrt(np.concatenate([np.maximum(part, 1e-4 * part.max()) for part in parts]))
    return int(np.sum(np.linalg.eigvalsh(information / np.outer(sizes, sizes)) > _NULL))
