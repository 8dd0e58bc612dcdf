"""Additive and dominance relationships, computed for many families at once.

Kinship is exact, so an inbred person's additive variance is 1 + F times the usual, for an
inbreeding coefficient F. With phi for kinship, the chance that two people share both alleles is
taken as

    phi(fathers) phi(mothers) + phi(father, other mother) phi(mother, other father),

and as 1 for a person with themself. That is exact when neither is inbred. Otherwise the extra
variance components of inbred dominance are left out.
"""

from collections.abc import Iterator

import numpy as np

from mixedscore._linalg import runs
from mixedscore._typing import Floats, Ints
from mixedscore.design.records import Relatives
from mixedscore.errors import DataError, SizeError

MAX_FAMILY = 10_000  # people with a row, and their ancestors
_BATCH = 4_000_000  # entries of the relationship matrices held at once


def generations(relatives: Relatives, label: str) -> Ints:
    """0 for founders, and otherwise one more than for the later parent."""
    father, mother = relatives.father, relatives.mother
    depth = np.append(np.full(len(father), -1), 0)  # the last entry serves an unknown parent
    waiting = np.arange(len(father))
    for generation in range(MAX_FAMILY + 1):
        ready = (depth[father[waiting]] >= 0) & (depth[mother[waiting]] >= 0)
        if not ready.any():
            break
        depth[waiting[ready]] = generation
        waiting = waiting[~ready]
    else:
        raise SizeError(
            f"{label} has more than {MAX_FAMILY:,} generations, the limit for the people in one "
            "family. Check the columns of parents, or drop the earliest generations."
        )
    if len(waiting):
        seen, person = set(), int(waiting[0])
        while person not in seen:
            seen.add(person)
            person = int(father[person] if depth[father[person]] < 0 else mother[person])
        raise DataError(
            f"In {label}, person {relatives.names[person]} is their own ancestor. "
            "A pedigree cannot have a cycle: check that person's father and mother."
        )
    return depth[:-1]


def _with_ancestors(relatives: Relatives, people: Ints) -> Ints:
    needed = np.zeros(len(relatives.father) + 1, dtype=bool)
    needed[-1] = True
    while len(people):
        needed[people] = True
        parents = np.append(relatives.father[people], relatives.mother[people])
        people = np.unique(parents[~needed[parents]])
    return np.flatnonzero(needed[:-1])


def relationships(
    relatives: Relatives, first: Ints, second: Ints, label: str
) -> tuple[Floats, Floats]:
    """Twice the kinship, and the chance of sharing both alleles, for pairs within families.

    The pairs come sorted by family, and each person in them is also paired with themself.
    """
    depth = generations(relatives, label)
    people = _with_ancestors(relatives, first[first == second])
    people = people[np.lexsort((depth[people], relatives.family[people]))]
    sizes = np.bincount(relatives.family[people])
    if sizes.max() > MAX_FAMILY:
        raise SizeError(
            f"A family in {label} has {sizes.max():,} people with a row or a descendant who has "
            f"one, and the limit is {MAX_FAMILY:,}. Drop the earliest generations, or pass a "
            "sparse relationship matrix to propto."
        )
    starts = np.cumsum(sizes) - sizes
    # Places count from 1 within each family. Place 0 is an unknown parent, related to nobody.
    place = np.zeros(len(depth) + 1, dtype=np.intp)
    place[people] = runs(np.ones_like(sizes), sizes)
    father, mother = place[relatives.father], place[relatives.mother]
    n_pairs = np.bincount(relatives.family[first], minlength=len(sizes))
    pair_starts = np.cumsum(n_pairs) - n_pairs

    additive, dominance = np.empty(len(first)), np.empty(len(first))
    for families in _batches(sizes):
        own = people[runs(starts[families], sizes[families])]
        slots = np.arange(len(families))
        parents = np.zeros((2, sizes[families].max() + 1, len(families)), dtype=np.intp)
        parents[:, place[own], np.repeat(slots, sizes[families])] = father[own], mother[own]
        table = _additive(*parents)
        pairs = runs(pair_starts[families], n_pairs[families])
        f, i, j = np.repeat(slots, n_pairs[families]), first[pairs], second[pairs]
        additive[pairs] = table[f, place[i], place[j]]
        dominance[pairs] = (
            table[f, father[i], father[j]] * table[f, mother[i], mother[j]]
            + table[f, father[i], mother[j]] * table[f, mother[i], father[j]]
        ) / 4
    # Generations of close inbreeding push that product above 1; rescaling keeps it a covariance.
    scale = np.ones(len(depth))
    same = first == second
    scale[first[same]] = np.maximum(dominance[same], 1) ** -0.5
    dominance *= scale[first] * scale[second]
    dominance[same] = 1
    return additive, dominance


def _batches(sizes: Ints) -> Iterator[Ints]:
    """Families of like size."""
    present = np.flatnonzero(sizes)
    classes = np.ceil(2 * np.log2(sizes[present]))
    for size_class in np.unique(classes):
        families = present[classes == size_class]
        count = max(1, _BATCH // int(sizes[families].max() + 1) ** 2)
        for start in range(0, len(families), count):
            yield families[start : start + count]


def _additive(fathers: Ints, mothers: Ints) -> Floats:
    """The tabular method, where parents precede children: places x families -> f x p x p."""
    n_places, n_families = fathers.shape
    table = np.zeros((n_families, n_places, n_places))
    f = np.arange(n_families)
    for p in range(1, n_places):
        row = (table[f, fathers[p], :p] + table[f, mothers[p], :p]) / 2
        table[:, p, :p] = table[:, :p, p] = row
        table[:, p, p] = 1 + table[f, fathers[p], mothers[p]] / 2
    return table
