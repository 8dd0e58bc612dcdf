"""Notes on p-values that are valid, but may have missed a random effect."""

from collections.abc import Mapping

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.design.records import Design, RandomTerm
from mixedscore.driver.findings import Outcome
from mixedscore.errors import Note
from mixedscore.scores.scorer import Observed

_USUAL = ("log", "logit")
_NEARLY_ALL = 0.9
_ENOUGH_DRAWS = 50
_EXTREME = 25  # a cluster's variance of the pairwise score, over what the family expects


def mostly_zero(outcomes: Mapping[str, Outcome], compare: str) -> list[Note]:
    """Warn where the paper's statistic is nearly always 0, so that it can hardly reject."""
    tests = [
        test
        for test, outcome in outcomes.items()
        if len(outcome.draws) >= _ENOUGH_DRAWS and np.mean(outcome.draws == 0) >= _NEARLY_ALL
    ]
    if compare != "paper" or not tests:
        return []
    text = (
        f"Nearly every null draw of the paper's statistic is 0 ({', '.join(tests)}), because the "
        "fixed effects absorb part of the random effects. It can miss a large variance here. "
        'Leave out compare="paper" to use the adjusted score.'
    )
    return [Note(text, warn=True)]


def dominant_cluster(observed: Observed, design: Design, pairwise: Outcome) -> list[Note]:
    """Name a cluster whose extreme residuals make up most of the studentized variance.

    It adds as much to the standard deviation as to the score, so it caps the evidence.
    """
    if (pvalue := pairwise.pvalue) is None or not pvalue.n_extreme:
        return []
    residuals = observed.residuals
    # No cluster is extreme unless one of its rows is.
    if not (residuals.squares > np.sqrt(_EXTREME) * residuals.variances).any():
        return []
    notes = {}
    for term, form in zip(design.terms, observed.scorer.pairs.forms, strict=True):
        if (group := term.group).n_levels == 1:
            continue
        sizes = form.row_sizes()
        shown = _over_pairs(group.codes, sizes * residuals.squares[:, 0])
        level = int(shown.argmax())
        if shown[level] > shown.sum() / 2:
            expected = _over_pairs(group.codes, sizes * residuals.variances[:, 0])[level]
            if shown[level] > _EXTREME * expected > 0:
                share = shown[level] / shown.sum()
                notes[group.name] = Note(_advice(observed, design, term, level, share))
    return list(notes.values())


def _over_pairs(codes: Ints, variances: Floats) -> Floats:
    """Each cluster's sum of products over pairs of different rows."""
    return np.asarray(np.bincount(codes, variances) ** 2 - np.bincount(codes, variances**2))


def _advice(observed: Observed, design: Design, term: RandomTerm, level: int, share: float) -> str:
    cluster = f"{term.group.name} = {str(term.group.labels[level])!r}"
    text = (
        f"One cluster, {cluster}, has such extreme residuals that it gives {min(share, 0.99):.0%} "
        "of the pairwise test's variance, so that test may understate the correlation. "
    )
    model = observed.scorer.model
    if len(observed.fit.extras) or any(t.structure not in ("us", "diag") for t in design.terms):
        return text + "Check its rows, and repeat the test without them."
    formula, data = design.formula, "data"
    by_row = [other.label for other in design.terms if other.group.n_levels == design.n_rows]
    if not by_row:
        name = "row" + "_" * formula.count("row")
        by_row = [f"(1 | {name})"]
        formula, data = f"{formula} + {by_row[0]}", f"data.assign({name}=range(len(data)))"
    others = design.weights is not None or design.offset is not None or model.link not in _USUAL
    return text + (
        f"Test it given an effect for each row: score_test({formula!r}, {data}, {model.family!r}, "
        f"given={by_row[0]!r}){', with any link, weights or offset as before' * others}."
    )
