"""The information that two terms share, from the pairs of rows that both relate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.errors import SizeError
from mixedscore.scores.forms.base import UNRELATED, Form, KindForm
from mixedscore.scores.forms.lags import LagForm
from mixedscore.scores.forms.pairs import PairForm
from mixedscore.scores.forms.slopes import SlopeForm
from mixedscore.scores.sums import GroupSums, WeightedProducts, joint_codes
from mixedscore.structures.basis import PairBasis

MAX_SHARED_PAIRS = 50_000_000


@dataclass(frozen=True)
class Cross:
    """The sum of B_a B_b v v' for a in one term and b in another, as draws x a x b."""

    squares: Callable[[Floats], Floats]
    work: int


def cross(left: Form, right: Form, labels: tuple[str, str]) -> Cross | None:
    """Prepare the shared sums, or return None if no two rows are related by both terms."""
    cells, examples = joint_codes(left.cells, right.cells)
    if isinstance(left, SlopeForm) and isinstance(right, SlopeForm):
        return None if len(examples) == len(cells) else _slopes(left, right, cells, len(examples))
    if isinstance(left, SlopeForm):
        flipped = cross(right, left, labels)
        assert flipped is not None
        return Cross(lambda v: flipped.squares(v).transpose(0, 2, 1), flipped.work)
    assert isinstance(left, KindForm)

    counts = left.count_pairs(examples), right.count_pairs(examples)
    if isinstance(left, LagForm) and isinstance(right, SlopeForm):
        parts = left.within(right.cells)
        if parts.n_slots < min(*counts, MAX_SHARED_PAIRS):
            return _kinds_and_slopes(parts, right)
    if min(counts) > MAX_SHARED_PAIRS:
        raise SizeError(
            f"{labels[0]} and {labels[1]} together need {min(counts):,} pairs of rows; the "
            f"limit is {MAX_SHARED_PAIRS:,}. Test the terms one at a time, or split the data "
            "into smaller groups."
        )
    first, second = (left if counts[0] <= counts[1] else right).list_pairs(examples)
    kinds = [form.kinds_of(examples[first], examples[second]) for form in (left, right)]
    shared = (kinds[0] != UNRELATED) & (kinds[1] != UNRELATED)
    joint, kind_examples = joint_codes(kinds[0][shared], kinds[1][shared])
    values = left.values[kinds[0][shared][kind_examples]]
    pairs = PairForm(PairBasis(cells, len(examples), first[shared], second[shared], joint, values))
    if isinstance(right, SlopeForm):
        return _kinds_and_slopes(pairs, right)
    assert isinstance(right, KindForm)
    products = WeightedProducts(values.T, right.values[kinds[1][shared][kind_examples]].T)
    return Cross(lambda v: products(pairs.sums_by_kind(v, v)), pairs.work)


def _slopes(left: SlopeForm, right: SlopeForm, cells: Ints, n_cells: int) -> Cross:
    products = (left.columns[:, None] * right.columns).reshape(-1, len(cells))
    sums = GroupSums(cells, n_cells, products)
    index = np.arange(len(products)).reshape(len(left.columns), -1)
    return Cross(lambda v: left.squares_with(right, sums(v), index), n_cells * len(products))


def _kinds_and_slopes(within_groups: KindForm, slopes: SlopeForm) -> Cross:
    def squares(v: Floats) -> Floats:
        loaded = [column[:, None] * v for column in slopes.columns]
        sums = [
            within_groups.bilinear(loaded[j], loaded[k])
            for j, k in zip(slopes.j, slopes.k, strict=True)
        ]
        return np.stack(sums, axis=2) * slopes.multiplicity

    return Cross(squares, within_groups.work * slopes.size)
