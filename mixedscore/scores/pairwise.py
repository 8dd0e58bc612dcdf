"""Sums over pairs of rows, for all terms together."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from mixedscore._linalg import block_diagonal, slices
from mixedscore._typing import Floats
from mixedscore.errors import SizeError
from mixedscore.scores.forms import build_form
from mixedscore.scores.forms.base import Diagonal, Form
from mixedscore.scores.forms.cross import cross
from mixedscore.scores.forms.slopes import SlopeForm
from mixedscore.structures.basis import Basis

MAX_SLOPE_PRODUCTS = 400_000_000


class PairSums:
    """The matrices B_a of all terms. As in each form, a row also pairs with itself."""

    def __init__(self, bases: Sequence[Basis], labels: Sequence[str]) -> None:
        self.forms = [build_form(basis) for basis in bases]
        _check_products(self.forms, labels)
        self.slices = slices(form.size for form in self.forms)
        self.size = sum(form.size for form in self.forms)
        self._crosses = {
            (a, b): cross(self.forms[a], self.forms[b], (labels[a], labels[b]))
            for a, b in combinations(range(len(bases)), 2)
        }
        self.diagonal = _stack([form.diagonal for form in self.forms])
        shared_work = sum(shared.work for shared in self._crosses.values() if shared)
        self.work = sum(form.work for form in self.forms) + shared_work

    @cached_property
    def fewest_pairs(self) -> float:
        """The pairs of rows in the term that relates fewest, among those that relate any."""
        rows = np.arange(len(self.forms[0].cells))
        counts = (form.count_pairs(rows) - len(rows) for form in self.forms)
        return min((count for count in counts if count), default=np.inf)

    def bilinear(self, x: Floats, y: Floats | None = None) -> Floats:
        """Each x' B_a y, as draws x d. By default y is x."""
        return np.hstack([form.bilinear(x, x if y is None else y) for form in self.forms])

    def squares(self, v: Floats) -> Floats:
        """The sum of B_a B_b v v' over all pairs of rows, as draws x d x d."""
        if len(self.forms) == 1:
            return self.forms[0].squares(v)
        # Two terms that relate no two rows alike share only the pairs of a row with itself.
        if all(self._crosses.values()):
            every = np.empty((v.shape[1], self.size, self.size))
        else:
            every = self.diagonal.squares(np.square(v))
        for form, block in zip(self.forms, self.slices, strict=True):
            every[:, block, block] = form.squares(v)
        for (a, b), shared in self._crosses.items():
            if shared is not None:
                squares = shared.squares(v)
                every[:, self.slices[a], self.slices[b]] = squares
                every[:, self.slices[b], self.slices[a]] = squares.transpose(0, 2, 1)
        return every


def _check_products(forms: Sequence[Form], labels: Sequence[str]) -> None:
    slopes = [form for form in forms if isinstance(form, SlopeForm)]
    per_row = sum(form.n_products for form in slopes)
    per_row += sum(len(a.columns) * len(b.columns) for a, b in combinations(slopes, 2))
    if per_row * len(forms[0].cells) > MAX_SLOPE_PRODUCTS:
        terms = labels[0] if len(labels) == 1 else f"the {len(labels)} random terms"
        raise SizeError(
            f"The columns of {terms} have {per_row:,} products in each of "
            f"{len(forms[0].cells):,} rows, and the limit is {MAX_SLOPE_PRODUCTS:,} in all. "
            "Use fewer slopes or rows, test the terms one at a time, or write a factor's slopes "
            "as (0 + f | g)."
        )


def _stack(diagonals: Sequence[Diagonal]) -> Diagonal:
    if len(diagonals) == 1:
        return diagonals[0]
    expansion = block_diagonal([diagonal.expansion for diagonal in diagonals])
    return Diagonal(np.vstack([diagonal.factors for diagonal in diagonals]), expansion)
