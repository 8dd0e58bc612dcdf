"""The test that every variance component is zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixedscore._typing import Floats
from mixedscore.calibration.methods import Calibration, Resampling, calibrate
from mixedscore.design.records import Design
from mixedscore.driver.doubts import dominant_cluster, mostly_zero
from mixedscore.driver.findings import Findings, Outcome
from mixedscore.errors import MixedScoreError
from mixedscore.models.model import NullModel
from mixedscore.scores.adjusted import Adjusted
from mixedscore.scores.compared import Compared
from mixedscore.scores.identifiability import find_obstacles
from mixedscore.scores.scorer import Observed
from mixedscore.structures import Component, Description, Grid, build_grid, describe, profile_grid
from mixedscore.supremum import Supremum


def run_global_test(
    design: Design,
    model: NullModel,
    components: Sequence[Component],
    grid: object,
    resampling: Resampling,
) -> Findings:
    points = None if grid is None else build_grid(components, grid)
    fit, fit_notes = model.fit_observed()
    observed = Observed.of(model, fit, components)
    scores = observed.scores.tests

    def prepare(test: str, on: Grid | None) -> Supremum:
        domains = [c.domain for c in components] if on is None else [on.points]
        return Supremum(domains, scores[test].information[0], scores[test].scale[0])

    suprema = {test: prepare(test, points) for test in scores}
    whole = suprema["combined"] if points is None else prepare("combined", None)
    if whole.identifiable and not suprema["combined"].identifiable:
        raise MixedScoreError(
            "At every point of the grid the random terms relate no two rows, and the null model "
            "absorbs their variance. Add other values of gamma, or use grid=None."
        )
    reasons, term_notes = find_obstacles(observed, components, suprema)
    testable = {test: supremum for test, supremum in suprema.items() if test not in reasons}
    domains = [c.domain for c in components] if points is None else [points.points]
    if resampling.compare == "paper" or not testable:
        compared, searches = Compared(observed, domains), testable
    else:
        compared = Adjusted(observed, domains, components)
        searches = {
            test: Supremum(compared.domains[test], score.information[0], score.scale[0])
            for test, score in compared.references.items()
            if test in testable
        }
    calibration = calibrate(compared, searches, resampling)

    search = _Search(compared, components, points, suprema, searches)
    outcomes = {
        test: search.untestable(reasons[test])
        if test in reasons
        else search.outcome(test, calibration)
        for test in scores
    }
    lin_statistic, lin_df = np.nan, 0
    if "combined" in testable:
        lin_statistic, lin_df = (
            float(whole.unconstrained(*scores["combined"].arrays)[0]),
            whole.rank,
        )
    notes = (
        *design.notes,
        *(note for component in components for note in component.notes),
        *fit_notes,
        *term_notes,
        *calibration.notes,
        *mostly_zero(outcomes, resampling.compare),
        *dominant_cluster(observed, design, outcomes["pairwise"]),
    )
    return Findings(
        design,
        model,
        fit,
        outcomes,
        lin_statistic,
        lin_df,
        calibration.method,
        resampling.compare,
        resampling.n_resamples,
        notes,
    )


@dataclass(frozen=True)
class _Search:
    """The observed data's search over gamma, and what can be read from it."""

    compared: Compared
    components: Sequence[Component]
    grid: Grid | None
    suprema: dict[str, Supremum]  # of the paper's scores
    searches: dict[str, Supremum]  # of the compared ones

    @property
    def observed(self) -> Observed:
        return self.compared.observed

    def untestable(self, reason: str) -> Outcome:
        nowhere = np.zeros(self.observed.scorer.pairs.size)
        return Outcome(describe(self.components, nowhere, ()), reason=reason)

    def outcome(self, test: str, calibration: Calibration) -> Outcome:
        supremum = self.suprema[test]
        score, counterpart = self.observed.scores.tests[test], calibration.counterparts[test]
        maximum = supremum.maximize(*score.arrays)
        search = self.searches[test]
        compared = maximum if counterpart is score else search.maximize(*counterpart.arrays)
        split = (maximum if self.compared.split[test] is score else compared).theta[0]
        theta, locations = maximum.theta[0], [where[0] for where in maximum.locations]
        read = describe if self.grid is None else self.grid.describe
        direction = read(self.components, theta, locations)
        return Outcome(
            direction,
            float(maximum.statistic[0]),
            compared=float(compared.statistic[0]),
            draws=calibration.draws[test],
            profile=partial(self.profile, test, direction),
            contributions=partial(self.contributions, test, split) if split.any() else None,
        )

    def profile(self, test: str, direction: Description) -> tuple[Grid, Floats]:
        grid = self.grid or profile_grid(self.components, direction.gamma)
        score = self.observed.scores.tests[test]
        return grid, self.suprema[test].standardize(*score.arrays, grid.points.theta)

    def contributions(self, test: str, theta: Floats) -> dict[str, Floats]:
        labels = (component.term.label for component in self.components)
        return dict(zip(labels, self.compared.contributions(test, theta), strict=True))
