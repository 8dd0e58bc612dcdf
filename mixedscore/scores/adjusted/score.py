"""The adjusted scores. What the adjustment needs is found once, from the observed fit.

The pairwise and combined tests use tempered terms. The overdispersion test does not: it sums
over independent rows, so tempering would only discard those of the large clusters.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from mixedscore._typing import Floats
from mixedscore.models.model import RowScores
from mixedscore.scores.adjusted.centring import centre, matching
from mixedscore.scores.adjusted.related import temper_related
from mixedscore.scores.adjusted.tempering import Tempered, temper_slopes
from mixedscore.scores.compared import Compared
from mixedscore.scores.forms.base import KindForm
from mixedscore.scores.forms.slopes import SlopeForm
from mixedscore.scores.observed import Observed, Scorer, Scores
from mixedscore.scores.overdispersion import Regression, RowSums
from mixedscore.scores.score import Score
from mixedscore.scores.statistics import overdispersion
from mixedscore.structures import Component
from mixedscore.structures.domain import Domain, Points

_TEMPERED = ("combined", "pairwise")


class Adjusted(Compared):
    def __init__(
        self, observed: Observed, domains: Sequence[Domain], components: Sequence[Component]
    ) -> None:
        super().__init__(observed, domains, studentized=True)
        self._temper(components, on_grid=isinstance(domains[0], Points))
        scores, rows = self.scores, observed.rows
        self._centring = centring = centre(scores, observed.residuals)
        diagonal = centring.residual_diagonal
        self.allows_for_fit = diagonal is not None
        self._changes: dict[str, Floats] = {}
        on_null = scores.on_null
        if diagonal is not None:
            on_null = RowSums(diagonal, observed.model.fixed).regress(rows, scores.null)
            whole = centring.information + overdispersion(rows, on_null).information[0]
            self._changes = {
                "pairwise": matching(scores.pairwise, centring.information),
                "combined": matching(scores.tests["combined"], whole),
            }
        self.row_parts = {"combined": on_null, "overdispersion": observed.scores.on_null}
        # Like the scores, their means grow in proportion to E[U^2].
        total = rows.var_u.sum()
        self._row_means = {
            test: Compared.row_mean(self, part) / total for test, part in self.row_parts.items()
        }
        self._observed = self._score(observed.scores, scores)

    def _temper(self, components: Sequence[Component], on_grid: bool) -> None:
        observed, residuals, is_alone = self.observed, self.observed.residuals, len(components) == 1
        found = [
            temper_slopes(form, c.domain, residuals.variances)
            if isinstance(form, SlopeForm)
            else temper_related(cast(KindForm, form), c.domain, residuals, on_grid, is_alone)
            for c, form in zip(components, observed.scores.pairs.forms, strict=True)
        ]
        if not any(found):
            return
        terms = [
            new or Tempered(c.basis, c.domain) for new, c in zip(found, components, strict=True)
        ]
        labels = observed.scores.scorer.labels
        scorer = Scorer(observed.model.fixed, [term.basis for term in terms], labels)
        self.scores = Scores(scorer, observed.rows, observed.scores)
        self.discounts = terms[0].discounts
        if not on_grid:
            self.domains |= dict.fromkeys(_TEMPERED, tuple(term.domain for term in terms))

    def __call__(self, rows: RowScores) -> dict[str, Score]:
        plain = Scores(self.observed.scores.scorer, rows)
        is_tempered = self.scores is not self.observed.scores
        return self._score(plain, Scores(self.scores.scorer, rows, plain) if is_tempered else plain)

    def _score(self, plain: Scores, tempered: Scores) -> dict[str, Score]:
        rows = plain.rows
        total = rows.var_u.sum(axis=0)[:, None]
        pairwise = tempered.pairwise.t + self._centring(tempered.squares)
        of_rows = {
            test: part.diagonal.sums(rows.r) - total * self._row_means[test]
            for test, part in self.row_parts.items()
        }
        return {
            "combined": replace(tempered.tests["combined"], t=pairwise + of_rows["combined"]),
            "pairwise": replace(tempered.studentized, t=pairwise),
            "overdispersion": replace(plain.overdispersion, t=of_rows["overdispersion"]),
        }

    def finish(self, tests: dict[str, Score]) -> dict[str, Score]:
        tests = tests | {test: tests[test].rescaled(by) for test, by in self._changes.items()}
        if self.discounts is not None:
            # The ridge keeps t within the span of the information when shapes are dependent.
            ridge = 1 + 1e-6 * np.eye(len(self.discounts))
            for test in _TEMPERED:
                t, information, scale = tests[test].arrays
                tests[test] = Score(t * self.discounts, information * ridge, scale)
        return tests

    @cached_property
    def tests(self) -> dict[str, Score]:
        return self.finish(self._observed)

    @cached_property
    def references(self) -> dict[str, Score]:
        return self.finish(self._observed | {"pairwise": self.scores.pairwise})

    @property
    def split(self) -> dict[str, Score]:
        return self.tests

    def pairwise(self, u: Floats) -> Floats:
        return super().pairwise(u) + self._centring(np.square(u))

    def pairwise_mean(self) -> Floats:
        return np.zeros(self.scores.pairs.size)

    def row_mean(self, part: Regression) -> Floats:
        return np.zeros(part.diagonal.expansion.shape[1])

    def _centres(self, test: str, theta: Floats) -> Floats:
        centres, residuals = super()._centres(test, theta), self.observed.residuals
        if test != "overdispersion":
            centres += (theta @ self._centring.on_squares)[:, None] * residuals.squares
        if test != "pairwise":
            influence = self.row_parts[test].influence(theta[:, None], slice(None))
            with_r = influence.covariances(self.observed.rows, slice(None))
            centres += residuals.predictor_variances * with_r / 2
        return centres
