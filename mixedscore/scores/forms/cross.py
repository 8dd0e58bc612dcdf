"""The information that two terms share, from the pairs of rows that both relate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from mixedscore._linalg import GroupSums, WeightedProducts, joint_codes
from mixedscore._typing import Floats, Ints
from mixedscore.errors import SizeError
from mixedscore.scores.forms.base import UNRELATED, Form, KindForm
from mixedscore.scores.forms.lags import LagForm
from mixedscore.scores.forms.pairs import PairForm
from mixedscore.scores.forms.slopes import SlopeForm
from mixedscore.structures.basis import PairBasis

MAX_SHARED_PAIRS = 50_000_000
_MOST_TABULATED = 4_000_000  # values of both terms, over the combinations of their kinds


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
    of_left, of_right = (each[shared][kind_examples] for each in kinds)
    with_values = partial(PairBasis, cells, len(examples), first[shared], second[shared], joint)
    if isinstance(right, SlopeForm):
        return _kinds_and_slopes(PairForm(with_values(left.values[of_left])), right)
    assert isinstance(right, KindForm)
    if len(of_left) * (left.size + right.size) > _MOST_TABULATED:
        pairs = PairForm(with_values(np.empty((len(of_left), 0))))
        return _many_kinds(pairs, left.values, right.values, (of_left, of_right))
    pairs = PairForm(with_values(left.values[of_left]))
    products = WeightedProducts(pairs.values.T, right.values[of_right].T)
    return Cross(lambda v: products(pairs.sums_by_kind(v, v)), pairs.work)


def _many_kinds(pairs: PairForm, left: Floats, right: Floats, kinds: tuple[Ints, Ints]) -> Cross:
    """Put each draw's sums in a sparse table by both kinds, which arrive sorted by the left."""
    starts = np.searchsorted(kinds[0], np.arange(len(left) + 1))

    def one_draw(sums: Floats) -> Floats:
        table = csr_array((sums, kinds[1], starts), shape=(len(left), len(right)))
        if len(left) * right.shape[1] <= len(right) * left.shape[1]:
            return np.asarray(left.T @ (table @ right))
        return np.asarray((table.T @ left).T @ right)

    return Cross(
        lambda v: np.stack([one_draw(sums) for sums in pairs.sums_by_kind(v, v).T]),
        pairs.work + len(kinds[0]) * min(left.shape[1], right.shape[1]) // 8,
    )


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
