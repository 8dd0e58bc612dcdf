"""The test of what a formula adds to the random terms that are kept under the null."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.errors import SizeError
from mixedscore.families.base import quiet
from mixedscore.models.inputs import CannotSplitError, Inputs, NormalInputs
from mixedscore.models.mixed.conditional import ConditionalModel, build_conditional, check_family
from mixedscore.models.mixed.fit import DRAWS, OBSERVED, Fit, maximize
from mixedscore.models.mixed.null import (
    RUNAWAY_VARIANCE,
    NullMixedFit,
    at_floor,
    doubts,
    fit_null,
    link_variances,
)
from mixedscore.models.mixed.ordering import choose_ordering
from mixedscore.models.model import NullFit, NullModel, Status
from mixedscore.scores.base import Found, ScoreTest
from mixedscore.scores.kept.comparison import Comparison, Limit
from mixedscore.scores.kept.direction import contributions, direction, kept_covariances
from mixedscore.scores.kept.estimates import kept_estimates
from mixedscore.scores.kept.identify import (
    count_added,
    flat_damping,
    mimics_variance,
    without_row_variances,
)
from mixedscore.scores.kept.nesting import Nesting, fitted_blocks
from mixedscore.scores.kept.parts import ABSORBED, Parts
from mixedscore.scores.kept.row_variances import RowVariances
from mixedscore.scores.statistics import TESTS
from mixedscore.structures import Component

MAX_WORK = 2e13  # multiplications in one factorization, times draws
_ROW_WORK = 100  # what one entry of Z costs, in multiplications within a product of matrices
_NOTHING_NEW = (
    "in this design, what the formula adds cannot be told apart from the kept terms, the fixed "
    "effects and the variation of single rows"
)
_MIMICS = (
    "in this design, part of what the formula adds varies from row to row and cannot be told "
    "apart from the family's {}. Leave out any term with an effect for each row"
)
_ONE_TRIAL = "a row that is one trial or one choice has no variance of its own to exceed"
_RUNAWAY = (
    "a kept variance runs off toward infinity, because the response hardly varies within its "
    "groups. Use one row for each group, or keep fewer terms"
)


def check_can_keep(model: NullModel, components: Sequence[Component]) -> None:
    """Refuse a link, or a number of parameters, with which no null model can keep terms."""
    check_family(model)
    fitted_blocks(components)


def check_work(nesting: Nesting, n_fixed: int, n_resamples: int) -> None:
    work = choose_ordering(nesting.full, n_fixed).work
    if work * n_resamples > MAX_WORK:
        raise SizeError(
            f"{n_resamples:,} draws would each refit a mixed model with {work:.1e} "
            f"multiplications a step, and the limit on their product is {MAX_WORK:.0e}. Use "
            f"n_resamples={int(MAX_WORK // work)} or fewer, or the default method and "
            "compare, which need no refits."
        )


class GivenTest(ScoreTest[dict[str, Floats]]):
    """A trial step of a mixed fit may overflow, so numpy is silenced and results are checked."""

    advice = "Keep fewer terms, or use fewer fixed effects."
    scored: tuple[str, ...]  # the tests in `found`, but for one that repeats the combined test
    parts: Parts | None

    @quiet
    def __init__(
        self,
        model: NullModel,
        fit: NullFit,
        components: Sequence[Component],
        nesting: Nesting,
        adjusted: bool,
    ) -> None:
        self.conditional = conditional = build_conditional(model, fit)
        nesting = without_row_variances(conditional, nesting)
        n_added, unidentified = count_added(conditional, nesting)
        damping = flat_damping(conditional, nesting.kept)
        self._tolerance = DRAWS._replace(damping=damping)
        self.null = null = fit_null(conditional, nesting.kept, OBSERVED._replace(damping=damping))
        self._comparison = comparison = Comparison(conditional, null, nesting.full)
        scored = counterpart = comparison.observed()
        dispersion = float(scored.evaluation.dispersion[0])
        self.kept_covariances = kept_covariances(nesting, conditional, null, dispersion)
        self.kept_estimates = kept_estimates(
            model, fit, conditional, null, nesting, self.kept_covariances
        )
        self.kept_method, self.batch_size = conditional.method, comparison.batch_size
        self.notes = [*nesting.notes, *doubts(conditional, null), *at_floor(null)]
        self.notes += model.boundary_notes(conditional.extras(null.fit.parameters))
        held = np.bincount(nesting.holders, [b.size for b in nesting.kept], len(nesting.full))
        self.is_tested = [bool(b.size > size) for b, size in zip(nesting.full, held, strict=True)]
        self.tested = list(compress(nesting.full, self.is_tested)) or list(nesting.full)
        self.found, self.scored, self.parts, self.n_directions = {}, (), None, 0
        if reason := _obstacle(model, conditional, nesting, null, n_added):
            self.reasons = dict.fromkeys(TESTS, reason)
            return
        if adjusted:
            self._comparison = comparison.adjusted()
            counterpart = self._comparison.observed()
        self.notes += unidentified
        statistic, compared = float(scored.statistic[0]), float(counterpart.statistic[0])
        self.found["combined"] = Found(
            statistic, direction(components, comparison, scored), compared
        )
        self._observed = counterpart
        self._find_parts(components, comparison)

    def _find_parts(self, components: Sequence[Component], comparison: Comparison) -> None:
        """Where a row has no variance of its own to get wrong, the whole score is pairwise."""
        self.reasons = {
            "overdispersion": _ONE_TRIAL if self.conditional.is_categorical else ABSORBED
        }
        self.scored = ("combined",)
        if not self.conditional.is_categorical:
            rows = RowVariances(self.conditional, self.null.likelihood.layout, self.tested)
            if rows.can_differ:
                self.parts = Parts(rows, components, comparison, self._comparison, self._observed)
                self.found, self.reasons = self.found | self.parts.found, self.parts.reasons
                self.scored, self.n_directions = tuple(self.found), rows.n_directions
                return
        self.found["pairwise"] = self.found["combined"]

    def resample(self, n_draws: int, rng: np.random.Generator) -> tuple[dict[str, Floats], Ints]:
        return self.score(*self.draw(n_draws, rng))

    @quiet
    def draw(self, n_draws: int, rng: np.random.Generator) -> tuple[Floats, Fit]:
        """Draw responses from the null fit, and refit them."""
        null, truth = self.null.likelihood, self.null.fit.parameters
        y, modes = null.simulate(truth, n_draws, rng)
        return y, maximize(null, null.summarize(y), truth, modes, self._tolerance)

    @quiet
    def score(self, y: Floats, fit: Fit) -> tuple[dict[str, Floats], Ints]:
        """Score refitted responses. One whose fit has not converged counts as failed.

        One whose kept variance runs off toward infinity counts as separated.
        """
        scored = self._comparison.score(y, fit, DRAWS)
        found = {"combined": scored.statistic}
        if self.parts is not None:
            found |= self.parts.score(y, fit, scored)
        status = np.where(np.isfinite(sum(found.values())), Status.CONVERGED, Status.FAILED)
        is_separated = self.conditional.is_separated(y, fit.parameters, fit.modes)
        status[is_separated | self._has_run_off(fit.parameters)] = Status.SEPARATED
        return {name: x[status == Status.CONVERGED] for name, x in found.items()}, status

    def compare(self, batches: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
        found = {name: np.concatenate([batch[name] for batch in batches]) for name in self.scored}
        return {name: found.get(name, found["combined"]) for name in self.found}

    def inputs(self) -> Inputs:
        if not self.conditional.is_linear:
            raise CannotSplitError(
                "min_pvalue cannot be used with `given` under the bootstrap, unless the model is "
                "Gaussian and linear, because the kept effects tie the rows together. Raise "
                'n_resamples instead, or on large data use method="large_sample".'
            )
        null, truth = self.null.likelihood, self.null.fit.parameters
        return NormalInputs(len(self.conditional.y), lambda n, rng: null.simulate(truth, n, rng)[0])

    @quiet
    def evaluate(self, test: str, inputs: Floats) -> Floats:
        null, no_modes = self.null.likelihood, np.empty((0, inputs.shape[1]))
        start = self.null.fit.parameters
        fit = maximize(null, null.summarize(inputs), start, no_modes, self._tolerance)
        if test == "combined":  # which needs none of the parts
            return self._comparison.score(inputs, fit, DRAWS).statistic
        (batch, status), values = self.score(inputs, fit), np.full(inputs.shape[1], np.nan)
        values[status == Status.CONVERGED] = self.compare([batch])[test]
        return values

    def limit(self, test: str, rng: np.random.Generator) -> Limit:
        """The large-sample distribution of the combined or the pairwise score."""
        if test == "pairwise" and self.parts is not None:
            return self.parts.limit()
        return self._comparison.limit(self._observed, rng)

    @property
    def work(self) -> float:
        """Multiplications in one draw of the bootstrap, roughly."""
        layout, is_linear = self._comparison.likelihood.layout, self.conditional.is_linear
        per_row = sum(block.order for block in layout.blocks) + self.conditional.fixed.shape[1]
        rows = _ROW_WORK * len(self.conditional.y) * per_row
        fits = 3 * layout.ordering.work + rows if is_linear else 8 * (layout.ordering.work + rows)
        return float(fits + self.n_directions * (layout.ordering.work + rows))

    @quiet
    def contributions(self, test: str) -> Mapping[str, Floats]:
        if self.parts is not None and test != "combined":
            return self.parts.contributions[test]
        return contributions(self._observed)

    def _has_run_off(self, parameters: Floats) -> Bools:
        variances = link_variances(self.conditional, self.null.likelihood.layout.blocks, parameters)
        return np.asarray((variances > RUNAWAY_VARIANCE).any(axis=1))


def _obstacle(
    model: NullModel,
    conditional: ConditionalModel,
    nesting: Nesting,
    null: NullMixedFit,
    n_added: int,
) -> str | None:
    if mimics_variance(conditional, nesting):
        return _MIMICS.format(model.distribution.parameter)
    if not n_added:
        return _NOTHING_NEW
    variances = link_variances(conditional, null.likelihood.layout.blocks, null.theta)
    return _RUNAWAY if variances.max() > RUNAWAY_VARIANCE else None
