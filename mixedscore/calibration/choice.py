"""`method="auto"`: the bootstrap wherever it is quick or needed, judged by the design alone."""

import numpy as np

from mixedscore.scores.scorer import Scorer

# Work is that of one bootstrap draw, in units of one row of a small model.
QUICK_WORK = 5_000
BEARABLE_WORK = 40_000
MANY_ROWS = 5_000
MANY_PAIRS = 50_000
MANY_ROWS_PER_COEFFICIENT = 20


def choose_method(scorer: Scorer) -> str:
    n_rows, n_fixed = scorer.model.fixed.shape
    work = n_rows * (1 + max(n_fixed**2 - 400, 0) / 1000) + scorer.pairs.work / 20
    if work <= QUICK_WORK:
        return "bootstrap"
    if work <= BEARABLE_WORK and not _is_large_sample(scorer):
        return "bootstrap"
    return "large_sample"


def _is_large_sample(scorer: Scorer) -> bool:
    n_rows, n_fixed = scorer.model.fixed.shape
    rows = np.arange(n_rows)
    n_pairs = (form.count_pairs(rows) - n_rows for form in scorer.pairs.forms)
    return (
        n_rows > MANY_ROWS
        and n_rows >= MANY_ROWS_PER_COEFFICIENT * n_fixed
        and all(count == 0 or count >= MANY_PAIRS for count in n_pairs)
    )
