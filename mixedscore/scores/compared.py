"""The scores that the p-values rest on, for the data and for every draw alike."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mixedscore._linalg.roots import NULL_INFORMATION
from mixedscore._typing import Floats
from mixedscore.models.model import RowScores
from mixedscore.scores.observed import Observed, Scores
from mixedscore.scores.overdispersion import Regression
from mixedscore.scores.score import Score
from mixedscore.scores.statistics import TESTS, pairwise_score
from mixedscore.structures.domain import Domain


class Compared:
    """The paper's scores. Studentized, the pairwise one does not trust the family's variance."""

    def __init__(self, observed: Observed, domains: Sequence[Domain], studentized: bool) -> None:
        self.observed, self._is_studentized = observed, studentized
        self.domains = dict.fromkeys(TESTS, domains)
        self.scores = observed.scores  # whose pairs the pairwise and combined tests use
        self.discounts: Floats | None = None  # on X in those tests, by basis element
        self.allows_for_fit = False  # whether the information is what the fit leaves

    def __call__(self, rows: RowScores) -> dict[str, Score]:
        """Score a batch of draws. `finish` is still to be applied."""
        return self._of(Scores(self.scores.scorer, rows))

    def _of(self, scores: Scores) -> dict[str, Score]:
        return scores.tests | ({"pairwise": scores.studentized} if self._is_studentized else {})

    def finish(self, tests: dict[str, Score]) -> dict[str, Score]:
        """The last step, which is cheaper for many batches at once."""
        return tests

    @cached_property
    def tests(self) -> dict[str, Score]:
        """The observed scores."""
        return self._of(self.scores)

    @cached_property
    def references(self) -> dict[str, Score]:
        """The observed scores with the family's information, which tells what can be tested."""
        return self.scores.tests

    @cached_property
    def row_parts(self) -> dict[str, Regression]:
        """The observed sum over single rows, for each test that has one."""
        return dict.fromkeys(("combined", "overdispersion"), self.scores.on_null)

    def pairwise(self, u: Floats) -> Floats:
        """The pairwise score of residuals `u`, as draws x d."""
        return pairwise_score(self.scores.pairs, u)

    def pairwise_mean(self) -> Floats:
        return self.observed.residuals.pairwise_mean(self.scores.pairs)

    def row_mean(self, part: Regression) -> Floats:
        return part.mean(self.observed.rows, self.observed.residuals.predictor_variances)

    @property
    def split(self) -> dict[str, Score]:
        """The observed scores whose maxima `contributions` splits."""
        return self.references

    def contributions(self, test: str, theta: Floats) -> list[Floats]:
        """Split X at `theta` among the terms and rows; a pair counts half to each row."""
        score = self.split[test]
        information = score.information[0]
        # A weight without information can dwarf the others, and would magnify its rounding.
        theta = np.where(np.diag(information) > NULL_INFORMATION * score.scale[0], theta, 0.0)
        deviation = np.sqrt(theta @ information @ theta)
        pairs = self.observed.scores.pairs
        if test != "overdispersion":
            pairs = self.scores.pairs
            theta = theta if self.discounts is None else theta * self.discounts
        u, parts = self.observed.rows.u, []
        for form, block in zip(pairs.forms, pairs.slices, strict=True):
            own = np.zeros_like(theta)
            own[block] = theta[block]
            part = self._centres(test, own)
            if test != "overdispersion":
                part += u * (form.multiply(theta[block], u) - pairs.diagonal.at(own) * u)
            if test != "pairwise":
                influence = self.row_parts[test].influence(own[:, None], slice(None))
                part += influence.by_row(self.observed.rows)
            parts.append(part[:, 0] / deviation)
        return parts

    def _centres(self, test: str, theta: Floats) -> Floats:
        """What each row adds to t @ weights to centre it, as a column."""
        return np.zeros(self.observed.rows.u.shape)
