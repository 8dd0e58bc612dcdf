"""From fitted responses to the three scores. The observed data is a batch of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedscore._linalg.products import WeightedProducts
from mixedscore._typing import Floats
from mixedscore.models.model import NullFit, NullModel, RowScores
from mixedscore.scores.overdispersion import Overdispersion, RowSums, null_information
from mixedscore.scores.pairwise import PairSums
from mixedscore.scores.residuals import Residuals
from mixedscore.scores.score import Score, three_tests
from mixedscore.structures import Component

# Residuals that are all rounding error must not be studentized into evidence.
_STUDENTIZED_FLOOR = 1e-14


class Scores:
    """A batch's scores. Each is computed when first asked for."""

    def __init__(self, scorer: "Scorer", rows: RowScores, like: "Scores | None" = None) -> None:
        """`like` is the same batch under other terms, whose null information is shared."""
        self.scorer, self.rows = scorer, rows
        self.null: Floats | None = (
            like.null if like else null_information(rows, scorer.fixed_products)
        )

    @cached_property
    def squares(self) -> Floats:
        return np.square(self.rows.u)

    @cached_property
    def own(self) -> Floats:
        """What the pairs of a row with itself would add to the information."""
        return self.scorer.pairs.diagonal.squares(np.square(self.rows.var_u))

    @cached_property
    def pairwise(self) -> Score:
        pairs, u = self.scorer.pairs, self.rows.u
        return pairs.score(pairs.bilinear(u, u), self.rows.var_u, self.own)

    @cached_property
    def studentized(self) -> Score:
        """The pairwise score, with U^2 in place of E[U^2] in its information."""
        pairs, squares = self.scorer.pairs, self.squares
        score = pairs.score(self.pairwise.t, squares, pairs.diagonal.squares(np.square(squares)))
        return replace(score, scale=score.scale + _STUDENTIZED_FLOOR * self.pairwise.scale)

    @cached_property
    def overdispersion(self) -> Overdispersion:
        return self.scorer.rows.score(self.rows, self.null, self.own)

    @cached_property
    def tests(self) -> dict[str, Score]:
        """The scores behind the paper's three statistics."""
        return three_tests(self.pairwise, self.overdispersion.score)


class Scorer:
    def __init__(self, model: NullModel, pairs: PairSums) -> None:
        self.model = model
        self.pairs = pairs
        self.rows = RowSums(pairs.diagonal, model.fixed)
        self.fixed_products = WeightedProducts(model.fixed.T)


@dataclass(frozen=True)
class Observed:
    """The data's own fit and scores, with the means to score other responses."""

    scorer: Scorer
    fit: NullFit
    rows: RowScores
    scores: Scores

    @staticmethod
    def of(model: NullModel, fit: NullFit, components: Sequence[Component]) -> "Observed":
        pairs = PairSums([c.basis for c in components], [c.term.label for c in components])
        scorer = Scorer(model, pairs)
        rows = model.row_scores(model.y[:, None], fit)
        return Observed(scorer, fit, rows, Scores(scorer, rows))

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.scorer.model, self.rows)
