"""The test of what a formula adds to the random terms that are kept under the null."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mixedscore.calibration.pvalue import Seed, read_resamples, read_rng
from mixedscore.design.records import Design
from mixedscore.driver.bootstrap import check_work, draw_statistics
from mixedscore.driver.doubts import mostly_zero
from mixedscore.driver.findings import Findings, Outcome
from mixedscore.errors import DataError, FormulaError, MixedScoreError, Note
from mixedscore.models.mixed.blocks import Block, list_terms
from mixedscore.models.mixed.conditional import ConditionalModel, build_conditional, check_family
from mixedscore.models.mixed.null import doubts, fit_null
from mixedscore.models.mixed.shape import choose_shape
from mixedscore.models.model import NullModel
from mixedscore.scores.kept.comparison import Comparison
from mixedscore.scores.kept.direction import contributions, direction, kept_covariances
from mixedscore.scores.kept.identify import count_estimable
from mixedscore.scores.kept.nesting import build_blocks, embed, is_held
from mixedscore.structures import Component, describe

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
    full = build_blocks(design.terms)
    kept, merged = _without_repeats(build_blocks(design.kept))
    _check_nested(kept, full)
    check_work(choose_shape(full, design.fixed.shape[1]), n_resamples)
    fit, fit_notes = model.fit_observed()
    notes = [*design.notes, *(n for c in components for n in c.notes), *fit_notes, *merged]
    nowhere = describe(components, np.zeros(sum(c.basis.size for c in components)), ())

    # A trial step may overflow. Every result is checked instead.
    with np.errstate(all="ignore"):
        conditional = build_conditional(model, fit)
        n_added = _count_added(conditional, kept, full)
        null = fit_null(conditional, kept)
        notes += doubts(conditional, null)
        comparison = Comparison(conditional, null, full)
        scored = comparison.observed()
        statistic = float(scored.statistic[0])
        if n_added:
            compared = comparison.adjusted() if compare == "adjusted" else comparison
            counterpart = scored if compared is comparison else compared.observed()
            draws, draw_notes = draw_statistics(compared, n_resamples, rng, progress)
            notes += [*_unidentified(n_added, kept, full), *draw_notes]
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
        kept_covariances=kept_covariances(design.kept, conditional, null, dispersion),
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


def _without_repeats(blocks: Sequence[Block]) -> tuple[list[Block], list[Note]]:
    """Drop a kept block that another one holds: the model is the same without it."""
    rest, notes = list(blocks), []
    for block in reversed(blocks):
        others = [other for other in rest if other is not block]
        if is_held(block, others):
            rest = others
            text = "repeats part of another kept term; that part's variance is shown there"
            notes.append(Note(f"In `given`, {block.term.label} {text}."))
    return rest, notes


def _check_nested(kept: Sequence[Block], full: Sequence[Block]) -> None:
    embed(kept, full)
    if all(is_held(block, kept) for block in full):
        raise FormulaError(
            f"`given` keeps all of the formula's random terms, {list_terms(full)}, so nothing is "
            "left to test. Leave out of `given` the term or slope that you want to test."
        )


def _count_added(
    conditional: ConditionalModel, kept: Sequence[Block], full: Sequence[Block]
) -> int:
    """Count the parameters under test that the design can estimate."""
    n_kept = 0
    for count, block in enumerate(kept, 1):
        n_kept += block.size
        if count_estimable(conditional, kept[:count]) < n_kept:
            raise DataError(
                f"The kept term {block.term.label} cannot be estimated: in this design part of it "
                "cannot be told apart from the fixed effects, the other kept terms or the "
                "variation of single rows. Simplify it, or take it out of the model."
            )
    return count_estimable(conditional, full) - n_kept


def _unidentified(n_added: int, kept: Sequence[Block], full: Sequence[Block]) -> list[Note]:
    written = sum(block.size for block in full) - sum(block.size for block in kept)
    if n_added >= written:
        return []
    text = (
        f"The design can tell apart only {n_added} of the {written} variances and covariances "
        "that the formula adds. The test covers those, and its direction is not unique."
    )
    return [Note(text)]
