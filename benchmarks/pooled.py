"""Tests of many data sets at once, for designs too slow to run thousands of whole tests.

The layout must be the same for every data set. This needs the stages beneath `score_test`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.null_designs import NullDesign
from benchmarks.study import generator
from mixedscore.calibration.choice import choose_method
from mixedscore.calibration.methods import _RESAMPLERS
from mixedscore.calibration.pvalue import PValue
from mixedscore.design.build import build_design
from mixedscore.models.build import build_model
from mixedscore.scores.adjusted import Adjusted
from mixedscore.scores.compared import Compared
from mixedscore.scores.score import Score
from mixedscore.scores.scorer import Observed
from mixedscore.structures import build_components, term_syntax
from mixedscore.supremum import Supremum

EVERY = 20
DRAWS = 60
SHARED_DRAWS = 19_999


def adjusted(formula: str, frame: pd.DataFrame, family: str, **options: Any) -> Adjusted:
    design = build_design(formula, frame, syntax=term_syntax(), **options)
    components, model = build_components(design.terms), build_model(design, family)
    observed = Observed.of(model, model.fit_observed()[0], components)
    return Adjusted(observed, [component.domain for component in components], components)


def statistics(compared: Compared, batches: Sequence[dict[str, Score]]) -> pd.DataFrame:
    """The suprema of some batches of scores; NaN for a test that the design cannot make."""
    found = {}
    for test, score in compared.references.items():
        supremum = Supremum(compared.domains[test], score.information[0], score.scale[0])
        scores = Score.concatenate([batch[test] for batch in batches])
        found[test] = np.full(len(scores.t), np.nan)
        if supremum.identifiable:
            found[test] = supremum.maximize(*scores.arrays).statistic
    return pd.DataFrame(found)


def pvalues(seen: pd.DataFrame, drawn: pd.DataFrame) -> pd.DataFrame:
    columns = {
        test: [PValue.of(statistic, draws.to_numpy()).value for statistic in seen[test]]
        for test, draws in drawn.items()
    }
    return pd.DataFrame(columns).where(seen.notna())


def pooled_pvalues(name: str, design: NullDesign, n_sets: int) -> pd.DataFrame:
    """Compare each data set's statistic with null draws pooled from every 20th data set.

    Pooling adds about 15% to the standard error.
    """
    seen, drawn = [], []
    for index in range(n_sets):
        rng = generator(name, index)
        compared = adjusted(design.formula, design.draw(rng), design.family)
        seen.append(compared.tests)
        if index % EVERY == 0:
            method = choose_method(compared.observed)
            drawn.append(_RESAMPLERS[method](compared, rng).draw(DRAWS, lambda _: None))
    found = pvalues(statistics(compared, seen), statistics(compared, drawn))
    return found.assign(method=f"{method}, pooled")


def gaussian_tests(
    formula: str, frames: Sequence[pd.DataFrame], rng: np.random.Generator, **options: Any
) -> pd.DataFrame:
    """The default test of Gaussian responses, which all have the same null distribution."""
    compared = adjusted(formula, frames[0], "gaussian", **options)
    domains, model = compared.domains["overdispersion"], compared.observed.scorer.model
    paper, ours, theirs = Compared(compared.observed, domains), [], []
    for start in range(0, len(frames), 100):
        y = np.column_stack([frame["y"] for frame in frames[start : start + 100]])
        rows = model.row_scores(y, model.fit(y))
        ours.append(compared.finish(compared(rows)))
        theirs.append(paper(rows))
    drawn = _RESAMPLERS["bootstrap"](compared, rng).draw(SHARED_DRAWS, lambda _: None)
    seen = statistics(compared, ours)
    found = pvalues(seen, statistics(compared, [drawn]))
    return found.assign(compared=seen["combined"], paper=statistics(paper, theirs)["combined"])
