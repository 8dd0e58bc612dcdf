"""The test of what a formula adds to the random terms that are kept under the null."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mixedscore.calibration.pvalue import Seed, read_resamples, read_rng
from mixedscore.design.records import Design
from mixedscore.driver.bootstrap import check_work, draw_statistics
from mixedscore.driver.doubts import mostly_zero
from mixedscore.driver.findings import Findings, Outcome
from mixedscore.errors import MixedScoreError
from mixedscore.models.mixed.conditional import build_conditional, check_family
from mixedscore.models.mixed.null import doubts, fit_null
from mixedscore.models.mixed.ordering import choose_ordering
from mixedscore.models.model import NullModel
from mixedscore.scores.kept.comparison import Comparison
from mixedscore.scores.kept.direction import contributions, direction, kept_covariances
from mixedscore.scores.kept.identify import count_added, unidentified
from mixedscore.scores.kept.nesting import nest
from mixedscore.structures import Component, build_components, describe

_NOTHING_NEW = (
    "in this design, what the formula adds cannot be told apart from the kept terms, the fixed "
    "effects and the variation of single rows"
)
_NO_PARTS = "the score splits into these parts only when the null has no random effects"


def run_given_test(
    design: Design,
    model: NullModel,
    components: Sequence[Component],
    *,
    method: str = "auto",
    compare: str = "adjusted",
    n_resamples: int | None = None,
    grid: object = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> Findings:
    """Fit `design.kept`, and test it against `design.terms`."""
    _check_options(method, grid)
    check_family(model)
    n_resamples, rng = read_resamples(n_resamples), read_rng(rng)
    nesting = nest(build_components(design.kept), components)
    kept, full = nesting.kept, nesting.full
    check_work(choose_ordering(full, design.fixed.shape[1]), n_resamples)
    fit, fit_notes = model.fit_observed()
    notes = [*design.notes, *(n for c in components for n in c.notes), *fit_notes, *nesting.notes]
    nowhere = describe(components, np.zeros(sum(c.basis.size for c in components)), ())

    # A trial step may overflow. Every result is checked instead.
    with np.errstate(all="ignore"):
        conditional = build_conditional(model, fit)
        n_added = count_added(conditional, nesting)
        null = fit_null(conditional, kept)
        notes += doubts(conditional, null)
        comparison = Comparison(conditional, null, full)
        scored = comparison.observed()
        statistic = float(scored.statistic[0])
        if n_added:
            compared = comparison.adjusted() if compare == "adjusted" else comparison
            counterpart = scored if compared is comparison else compared.observed()
            draws, draw_notes = draw_statistics(compared, n_resamples, rng, progress)
            notes += [*unidentified(n_added, nesting), *draw_notes]
            combined = Outcome(
                direction(components, comparison, scored),
                statistic,
                compared=float(counterpart.statistic[0]),
                draws=draws,
                contributions=partial(dict, contributions(compared, counterpart))
                if counterpart.statistic[0]
                else None,
            )
        else:
            combined = Outcome(nowhere, reason=_NOTHING_NEW)
    notes += mostly_zero({"combined": combined}, compare)
    absent = Outcome(nowhere, reason=_NO_PARTS)
    dispersion = float(scored.evaluation.dispersion[0])
    return Findings(
        design,
        model,
        fit,
        {"combined": combined, "pairwise": absent, "overdispersion": absent},
        lin_statistic=np.nan,
        lin_df=0,
        method="bootstrap",
        compare=compare,
        n_resamples=n_resamples,
        notes=tuple(notes),
        kept_covariances=kept_covariances(nesting, conditional, null, dispersion),
        kept_method=conditional.method,
    )


def _check_options(method: str, grid: object) -> None:
    if method not in ("auto", "bootstrap"):
        raise MixedScoreError(
            f"method={method!r} cannot be used with `given`, because it needs independent rows "
            "under the null. Use 'auto' or 'bootstrap'."
        )
    if grid is not None:
        raise MixedScoreError(
            "grid= cannot be used with `given`, where the maximum is always exact. Leave it out."
        )
