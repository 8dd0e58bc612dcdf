"""From fitted responses to the three scores. The observed data is a batch of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedscore._typing import Floats
from mixedscore.families.model import NullFit, NullModel, RowScores
from mixedscore.scores.linalg import NULL_INFORMATION
from mixedscore.scores.overdispersion import Correction, RowSums
from mixedscore.scores.pairwise import PairSums
from mixedscore.scores.score import Score, three_tests
from mixedscore.structures import Component

# Residuals that are all rounding error must not be studentized into evidence.
_STUDENTIZED_FLOOR = 1e-14


@dataclass(frozen=True)
class Scores:
    pairwise: Score
    studentized: Score  # the pairwise score, with U^2 in place of E[U^2] in its information
    overdispersion: Score
    correction: Correction

    @cached_property
    def tests(self) -> dict[str, Score]:
        """The scores behind the paper's three statistics."""
        return three_tests(self.pairwise, self.overdispersion)

    @property
    def robust_tests(self) -> dict[str, Score]:
        """The same, with a pairwise test that does not trust the family's variance."""
        return self.tests | {"pairwise": self.studentized}


class Scorer:
    def __init__(self, model: NullModel, components: Sequence[Component]) -> None:
        self.model = model
        self.pairs = PairSums([c.basis for c in components], [c.term.label for c in components])
        self.rows = RowSums(self.pairs, model.fixed)

    def __call__(self, rows: RowScores) -> Scores:
        pairs = self.pairs
        t = pairs.bilinear(rows.u, rows.u)
        own = pairs.diagonal_squares(np.square(rows.var_u))
        squares = np.square(rows.u)
        pairwise = pairs.score(t, rows.var_u, own)
        studentized = pairs.score(t, squares, pairs.diagonal_squares(np.square(squares)))
        return Scores(
            pairwise,
            replace(studentized, scale=studentized.scale + _STUDENTIZED_FLOOR * pairwise.scale),
            *self.rows.score(rows, own),
        )


@dataclass(frozen=True)
class Observed:
    """The data's own fit and scores, with the means to score other responses."""

    scorer: Scorer
    fit: NullFit
    rows: RowScores
    scores: Scores

    @staticmethod
    def of(model: NullModel, fit: NullFit, components: Sequence[Component]) -> "Observed":
        scorer = Scorer(model, components)
        rows = model.row_scores(model.y[:, None], fit)
        return Observed(scorer, fit, rows, scorer(rows))

    def contributions(self, test: str, weights: Floats) -> list[Floats]:
        """Split X at `weights` among the terms and rows; a pair counts half to each row."""
        pairs, u = self.scorer.pairs, self.rows.u[:, 0]
        diagonal = pairs.diagonal
        score = self.scores.tests[test]
        information = score.information[0]
        # A weight without information can dwarf the others, and would magnify its rounding.
        weights = np.where(np.diag(information) > NULL_INFORMATION * score.scale[0], weights, 0.0)
        deviation = np.sqrt(weights @ information @ weights)
        parts = []
        for form, block in zip(pairs.forms, pairs.slices, strict=True):
            own_weights = np.zeros_like(weights)
            own_weights[block] = weights[block]
            part = np.zeros(len(u))
            if test != "overdispersion":
                own = (diagonal.expansion @ own_weights) @ diagonal.factors
                part += u * (form.multiply(weights[block], u) - own * u)
            if test != "pairwise":
                influence = self.scorer.rows.influence(
                    self.scores.correction, own_weights[:, None], slice(None)
                )
                part += influence.by_row(self.rows)[:, 0]
            parts.append(part / deviation)
        return parts
