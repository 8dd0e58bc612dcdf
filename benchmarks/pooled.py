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
from mixedscore.calibration.methods import RESAMPLERS, Resampling, calibrate
from mixedscore.calibration.pvalue import NullDistribution
from mixedscore.design.build import build_design
from mixedscore.driver.prepared import PreparedDesign
from mixedscore.models.build import build_model
from mixedscore.scores.global_test import GlobalTest
from mixedscore.scores.statistics import TESTS
from mixedscore.structures import term_syntax
from mixedscore.supremum import Score

EVERY = 20
DRAWS = 60
SHARED_DRAWS = 19_999


def fitted(
    formula: str, frame: pd.DataFrame, family: str, compare: str = "adjusted", **options: Any
) -> GlobalTest:
    design = build_design(formula, frame, syntax=term_syntax(), **options)
    model = build_model(design, family)
    return PreparedDesign(design, model).fit(model, Resampling.read("auto", compare, 1, 0, False))


def pvalues(seen: dict[str, np.ndarray], drawn: dict[str, np.ndarray]) -> pd.DataFrame:
    """NaN for a test that the design cannot make."""
    columns = {
        name: [NullDistribution(draws).tail(value).value for value in seen[name]]
        for name, draws in drawn.items()
    }
    return pd.DataFrame(columns).reindex(columns=list(TESTS))


def pooled_pvalues(name: str, design: NullDesign, n_sets: int) -> pd.DataFrame:
    """Compare each data set's statistic with null draws pooled from every 20th data set.

    Pooling adds about 15% to the standard error.
    """
    seen, drawn = [], []
    for index in range(n_sets):
        rng = generator(name, index)
        test = fitted(design.formula, design.draw(rng), design.family)
        seen.append(test.compared.tests)
        if index % EVERY == 0:
            method = choose_method(test)
            batches = RESAMPLERS[method](test, rng).draw(DRAWS, lambda _: None)
            drawn.append(test.compared.finish(Score.concatenate(batches)))
    found = pvalues(*(test.maxima(Score.concatenate(scores)) for scores in (seen, drawn)))
    return found.assign(method=f"{method}, pooled")


def gaussian_tests(
    formula: str, frames: Sequence[pd.DataFrame], rng: np.random.Generator, **options: Any
) -> pd.DataFrame:
    """The default test of Gaussian responses, which all have the same null distribution."""
    tests = [fitted(formula, frames[0], "gaussian", c, **options) for c in ("adjusted", "paper")]
    batches = np.array_split(np.column_stack([f["y"] for f in frames]), len(frames) // 100, axis=1)
    seen, paper = (test.compare([test.score(y)[0] for y in batches]) for test in tests)
    nulls = calibrate(tests[0], Resampling.read("bootstrap", None, SHARED_DRAWS, rng, False))[1]
    found = pvalues(seen, {name: null.draws for name, null in nulls.items()})
    return found.assign(compared=seen["combined"], paper=paper["combined"])
