"""Choose an order for the random effects in which their cross-products form an arrow.

One grouping factor is the spine. Effects nested in it are *local*: they meet only within one
of its levels, so they make small diagonal panels. Panels of like width are padded to the same
width and make a tier. All other effects, and any fixed effects, are *shared* and make one dense
border. The cheapest spine is taken, before anything is allocated.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Ints
from mixedscore.errors import SizeError
from mixedscore.models.mixed.blocks import Block

MAX_ENTRIES = 60_000_000  # numbers in the working arrays of one fit, roughly
_TIER_RATIO = 1.5  # of the widest panel in a tier to the narrowest


@dataclass(frozen=True)
class Tier:
    levels: Ints  # of the spine: a panel for each
    counts: Ints  # for each block, the most of its levels in one panel; 0 if it is shared
    width: int


@dataclass(frozen=True)
class Ordering:
    parents: tuple[Ints | None, ...]  # the spine's level that holds each level of a local block
    tiers: tuple[Tier, ...]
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
    spines = {block.term.group.name: block for block in blocks}
    shapes = (_shape(blocks, spine, n_fixed) for spine in spines.values())
    best = min(shapes, key=lambda ordering: (ordering.entries > MAX_ENTRIES, ordering.work))
    if best.entries > MAX_ENTRIES:
        listed = ", ".join(f"{name} ({b.n_levels:,} levels)" for name, b in spines.items())
        raise SizeError(
            f"A mixed model on {listed} needs {best.entries:,} numbers at once, and the limit "
            f"with `given` is {MAX_ENTRIES:,}. Large crossed factors and terms with many columns "
            "cost most: use fewer levels or columns, or test all terms together without `given`."
        )
    return best


def _shape(blocks: Sequence[Block], spine: Block, n_fixed: int) -> Ordering:
    holders = tuple(parents(block, spine) for block in blocks)
    counts = np.zeros((spine.n_levels, len(blocks)), dtype=np.intp)
    shared, n_local = n_fixed, 0
    for position, (block, holder) in enumerate(zip(blocks, holders, strict=True)):
        if holder is None:
            shared += block.n_levels * block.order
        else:
            counts[:, position] = np.bincount(holder)
            n_local += block.size
    orders = np.array([block.order for block in blocks])
    widths = counts @ orders
    grades = np.floor(np.log(widths / widths.min()) / np.log(_TIER_RATIO))
    tiers = []
    for grade in np.unique(grades):
        levels = np.flatnonzero(grades == grade)
        most = counts[levels].max(axis=0)
        tiers.append(Tier(levels, most, int(most @ orders)))
    strips = [(len(t.levels) * t.width * (t.width + shared), t.width + shared) for t in tiers]
    n_parameters = sum(block.size for block in blocks)
    work = (2 + n_local) * sum(size * span for size, span in strips)
    work += (2 + n_parameters) * shared**3
    entries = (1 + n_local) * sum(size for size, _ in strips) + (1 + n_parameters) * shared**2
    return Ordering(holders, tuple(tiers), shared, work, entries)
