"""Find a cluster so extreme that it silences the studentized test."""

from collections.abc import Sequence

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.design.records import Design
from mixedscore.errors import MixedScoreError, Note
from mixedscore.models.model import NullModel
from mixedscore.scores.kept.given_test import check_can_keep
from mixedscore.scores.observed import Observed
from mixedscore.scores.residuals import Residuals
from mixedscore.structures import Component

_EXTREME = 25  # a cluster's variance of the pairwise score, over what the family expects


def dominant_cluster(
    observed: Observed, design: Design, components: Sequence[Component]
) -> list[Note]:
    """Name a cluster whose extreme residuals make up most of the studentized variance.

    It adds as much to the standard deviation as to the score, so it caps the evidence.
    Tempering does not prevent that, since it weighs clusters by their expected information.
    """
    residuals = observed.residuals
    # No cluster is extreme unless one of its rows is.
    if not (residuals.squares > np.sqrt(_EXTREME) * residuals.variances).any():
        return []
    notes = {}
    for term, form in zip(design.terms, observed.pairs.forms, strict=True):
        if (group := term.group).n_levels == 1:
            continue
        sizes = form.row_sizes()
        shown = _over_pairs(group.codes, sizes[:, None] * residuals.squares, residuals)
        level = int(shown.argmax())
        if shown[level] > shown.sum() / 2:
            expected = _over_pairs(group.codes, sizes[:, None] * residuals.variances, residuals)[
                level
            ]
            if shown[level] > _EXTREME * expected > 0:
                notes[group.name] = Note(
                    f"One cluster, {group.name} = {str(group.labels[level])!r}, has such extreme "
                    f"residuals that it gives {min(shown[level] / shown.sum(), 0.99):.0%} of the "
                    "pairwise test's variance, so that test may understate the correlation. "
                    + _advice(observed.model, design, components)
                )
    return list(notes.values())


def _over_pairs(codes: Ints, variances: Floats, residuals: Residuals) -> Floats:
    """Each cluster's sum of products over pairs of different rows."""
    own = np.bincount(codes, residuals.per_copy(variances**2)[:, 0])
    return np.asarray(np.bincount(codes, variances[:, 0]) ** 2 - own)


def _advice(model: NullModel, design: Design, components: Sequence[Component]) -> str:
    try:
        check_can_keep(model, components)
        can_keep = True
    except MixedScoreError:
        can_keep = False
    if (
        model.has_free_variance
        or model.is_categorical
        or not can_keep
        or design.options.frequencies is not None
    ):
        return "Check its rows, and repeat the test without them."
    if model.distribution.has_submodels:
        return "Check its rows, and try a family that allows for overdispersion."
    formula, data = design.formula, "data"
    by_row = [other.label for other in design.terms if other.group.n_levels == design.n_rows]
    if not by_row:
        name = "row" + "_" * formula.count("row")
        by_row = [f"(1 | {name})"]
        formula, data = f"{formula} + {by_row[0]}", f"data.assign({name}=range(len(data)))"
    is_usual = model.distribution.link is model.distribution.links[0]
    others = design.weights is not None or design.offset is not None or not is_usual
    return (
        f"Test it given an effect for each row: score_test({formula!r}, {data}, {model.family!r}, "
        f"given={by_row[0]!r}){', with any link, weights or offset as before' * others}."
    )
