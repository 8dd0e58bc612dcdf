"""Kinship and the chance of sharing both alleles, against textbooks and gene dropping."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mixedscore.errors import DataError, MixedScoreError, SizeError
from tests.structures.support import assert_draws_have, dense, make_pedigree, same

PARENTS = {
    "a": "", "b": "", "c": "", "d": "", "e": "", "x": "",
    "f": "ab", "g": "ab", "h": "cd", "i": "cd", "j": "ae", "k": "a",
    "l": "fh", "m": "gi", "n": "gx", "o": "fg",
}  # fmt: skip
NAMES = list(PARENTS)
FATHER, MOTHER = (
    [NAMES.index(p[side]) if len(p) > side else -1 for p in PARENTS.values()] for side in (0, 1)
)


def matrices(component):
    return [dense(component, theta) for theta in np.eye(3)]


@pytest.mark.parametrize(
    ("relationship", "pair", "kinship", "both_alleles"),
    [
        ("self", "ff", 1 / 2, 1),
        ("spouses", "ab", 0, 0),
        ("parent and child", "af", 1 / 4, 0),
        ("full siblings", "fg", 1 / 4, 1 / 4),
        ("half siblings", "fj", 1 / 8, 0),
        ("one parent unknown", "fk", 1 / 8, 0),
        ("grandparent", "al", 1 / 8, 0),
        ("uncle", "fn", 1 / 8, 0),
        ("first cousins", "ln", 1 / 16, 0),
        ("double first cousins", "lm", 1 / 8, 1 / 16),
        ("child of siblings, self", "oo", 5 / 8, 1),
    ],
)
def test_textbook_relationships(relationship, pair, kinship, both_alleles):
    place = tuple(map(NAMES.index, pair))
    found = [matrix[place] for matrix in matrices(make_pedigree(FATHER, MOTHER))]
    assert found == [1, 2 * kinship, both_alleles]


def random_pedigree(rng, n, recent=None):
    """Even people are men; parents come from among the `recent` people before their child."""
    father, mother = np.full(n, -1), np.full(n, -1)
    for child in range(4, n):
        earlier = np.arange(max(0, child - (recent or n)), child)
        for parents, sex in ((father, 0), (mother, 1)):
            if recent or rng.random() < 0.75:
                parents[child] = rng.choice(earlier[earlier % 2 == sex])
    return father, mother


@pytest.mark.parametrize("seed", range(3))
def test_gene_dropping(seed):
    rng, n, drops = np.random.default_rng(seed), 25, 20_000
    father, mother = random_pedigree(rng, n)
    alleles = np.empty((2, n, drops), dtype=np.int8)
    for person in range(n):
        for side, parent in enumerate((father[person], mother[person])):
            inherited = alleles[rng.integers(0, 2, drops), parent, np.arange(drops)]
            alleles[side, person] = inherited if parent >= 0 else 2 * person + side
    match = [[alleles[s][:, None] == alleles[t] for t in (0, 1)] for s in (0, 1)]
    kinship = sum(m.mean(axis=2) for row in match for m in row) / 4
    both = ((match[0][0] & match[1][1]) | (match[0][1] & match[1][0])).mean(axis=2)
    outbred = np.flatnonzero(~(alleles[0] == alleles[1]).any(axis=1))
    _, additive, dominance = matrices(make_pedigree(father, mother))
    assert 5 < len(outbred) < n
    assert_allclose(additive / 2, kinship, atol=0.008)
    assert_allclose(dominance[np.ix_(outbred, outbred)], both[np.ix_(outbred, outbred)], atol=0.014)


def test_close_inbreeding_is_noted_and_leaves_covariances():
    component = make_pedigree(*random_pedigree(np.random.default_rng(0), 60, recent=4))
    assert any("Inbred" in note.text for note in component.notes)
    assert min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices(component)) > -1e-10


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_order_other_families_and_relatives_without_rows_change_nothing(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 20, 5)
    families = [random_pedigree(rng, size) for size in sizes]
    family, starts, n = np.repeat(np.arange(5), sizes), np.cumsum(sizes) - sizes, sizes.sum()
    expected = np.zeros((3, n, n))
    for start, parents in zip(starts, families, strict=True):
        own = slice(start, start + len(parents[0]))
        expected[:, own, own] = matrices(make_pedigree(*parents))
    parents = np.hstack(families)
    parents = np.where(parents < 0, -1, parents + starts[family])
    order = rng.permutation(n)
    father, mother = np.append(np.argsort(order), -1)[parents[:, order]]
    rows = rng.permutation(n) % (n // 2)
    found = matrices(make_pedigree(father, mother, family[order], rows))
    assert_allclose(found, expected[:, order[rows]][:, :, order[rows]], atol=1e-14)
    assert (found[0] == same(family[order[rows]])).all()


def test_the_papers_grid_gives_its_nuclear_family():
    component = make_pedigree([-1, -1, 0, 0], [-1, -1, 1, 1])
    grid = component.paper_grid().reshape(15, 15, 15, 3)
    p, tilt, turn = 3 / 16, 4 * np.pi / 14, -2 * np.pi / 14
    a2, a3, a4 = np.cos(tilt), np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn)
    total = a2**2 + p * (1 - p) * ((1 - p) * a3**2 + p * (a3 + a4) ** 2 + (a3 + p * a4) ** 2)
    child = a2**2 + p * (1 - p) * (a3 + p * a4) ** 2
    sibling = child + 0.25 * p**2 * (1 - p) ** 2 * a4**2
    found = component.covariance(grid[2, 11, 5]).values * total
    assert_allclose(found[[0, 0, 0, 2], [0, 1, 2, 3]], [total, a2**2, child, sibling])


def test_draws_and_report():
    component = pickle.loads(pickle.dumps(make_pedigree(FATHER, MOTHER)))
    environment, additive, dominance = matrices(component)
    assert_draws_have(component, {"environment": 2}, 2 * environment)
    assert_draws_have(component, {"additive": 1, "dominance": 3}, additive + 3 * dominance)
    total, gamma = component.locate(np.array([1.0, 2, 1]), np.empty(0))
    assert total == 4
    assert component.text(gamma) == (
        "shared environment 25%, genetic 75% (additive 50%, dominance 25%)"
    )
    for bad in (1, {}, {"genetic": 1}, {"additive": -1}):
        with pytest.raises(MixedScoreError, match="additive"):
            component.effects(bad)


def test_a_cycle_names_someone_on_it():
    with pytest.raises(DataError, match=r"person p[123] is their own ancestor"):
        make_pedigree([1, 2, -1, 1, -1], [4, -1, 3, 4, -1])
    with pytest.raises(DataError, match="person p1 is their own ancestor"):
        make_pedigree([-1, 1], [-1, 0])


def test_doubtful_pedigrees_are_noted():
    assert "related by descent" in make_pedigree([-1, -1], [-1, -1]).notes[0].text
    assert "no full siblings" in make_pedigree([-1, 0], [-1, -1]).notes[0].text
    assert "p0 is both a father and a mother" in make_pedigree([-1, 0], [-1, 0]).notes[0].text


def test_a_family_too_large_is_refused():
    with pytest.raises(SizeError, match="propto"):
        make_pedigree(np.full(50_000, -1), np.full(50_000, -1))
