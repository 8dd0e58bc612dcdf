"""Choose an order for the random effects in which Z'WZ is a block arrowhead matrix, or arrow.

The levels of one outer grouping factor are the *clusters*. Effects nested in it are *local*: they
meet only within a cluster, so they make small matrices along the diagonal. Clusters with about as
many effects form a *stratum*, and are padded to one width. All other effects, and any fixed
effects, are *shared* and make a dense border. The cheapest outer factor is taken, before anything
is allocated.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Ints
from mixedscore.errors import SizeError
from mixedscore.models.mixed.blocks import Block

MAX_ENTRIES = 60_000_000  # numbers in the working arrays of one fit, roughly
_STRATUM_RATIO = 1.5  # of the widest cluster in a stratum to the narrowest


@dataclass(frozen=True)
class Stratum:
    levels: Ints  # of the outer factor
    counts: Ints  # for each block, the most of its levels in one cluster; 0 if it is shared
    width: int


@dataclass(frozen=True)
class Ordering:
    parents: tuple[Ints | None, ...]  # the cluster that holds each level of a local block
    strata: tuple[Stratum, ...]
    shared: int
    work: int  # multiplications in one evaluation of the likelihood, roughly
    entries: int


def parents(inner: Block, outer: Block) -> Ints | None:
    """Return the level of `outer` that holds each level of `inner`, if they are nested."""
    parent = np.zeros(inner.n_levels, dtype=np.intp)
    parent[inner.codes] = outer.codes
    return parent if np.array_equal(parent[inner.codes], outer.codes) else None


def choose_ordering(blocks: Sequence[Block], n_fixed: int) -> Ordering:
    """Find the cheapest arrow, or refuse a model that has none small enough."""
    candidates = {block.term.group.name: block for block in blocks}
    orderings = (_ordering(blocks, outer, n_fixed) for outer in candidates.values())
    best = min(orderings, key=lambda ordering: (ordering.entries > MAX_ENTRIES, ordering.work))
    if best.entries > MAX_ENTRIES:
        listed = ", ".join(f"{name} ({b.n_levels:,} levels)" for name, b in candidates.items())
        raise SizeError(
            f"A mixed model on {listed} needs {best.entries:,} numbers at once, and the limit "
            f"is {MAX_ENTRIES:,}. Large crossed factors and terms with many columns cost most: use "
            "fewer levels or columns, or test all terms together with score_test(formula, data)."
        )
    return best


def _ordering(blocks: Sequence[Block], outer: Block, n_fixed: int) -> Ordering:
    holders = tuple(parents(block, outer) for block in blocks)
    counts = np.zeros((outer.n_levels, len(blocks)), dtype=np.intp)
    shared, n_local = n_fixed, 0
    for position, (block, holder) in enumerate(zip(blocks, holders, strict=True)):
        if holder is None:
            shared += block.n_levels * block.order
        else:
            counts[:, position] = np.bincount(holder)
            n_local += block.size
    orders = np.array([block.order for block in blocks])
    widths = counts @ orders
    bins = np.floor(np.log(widths / widths.min()) / np.log(_STRATUM_RATIO))
    strata = []
    for number in np.unique(bins):
        levels = np.flatnonzero(bins == number)
        most = counts[levels].max(axis=0)
        strata.append(Stratum(levels, most, int(most @ orders)))
    strips = [(len(t.levels) * t.width * (t.width + shared), t.width + shared) for t in strata]
    n_parameters = sum(block.size for block in blocks)
    work = (2 + n_local) * sum(size * span for size, span in strips)
    work += (2 + n_parameters) * shared**3
    entries = (1 + n_local) * sum(size for size, _ in strips) + (1 + n_parameters) * shared**2
    return Ordering(holders, tuple(strata), shared, work, entries)
