"""Rejection rates for designs whose search over gamma is too slow to run 4,000 whole tests.

Each data set's statistic is compared with null draws pooled from every 20th data set, and all
the suprema are taken in one batch. The layout must be the same for every data set. Pooling
needs the stages beneath `score_test`, and adds about 15% to the standard error.
"""

import numpy as np
import pandas as pd

from benchmarks.null_designs import NullDesign
from benchmarks.study import generator
from mixedscore.calibration.choice import choose_method
from mixedscore.calibration.methods import _RESAMPLERS
from mixedscore.calibration.pvalue import PValue
from mixedscore.families import build_null_model
from mixedscore.formula import build_design
from mixedscore.scores.score import Score
from mixedscore.scores.scorer import Observed
from mixedscore.scores.supremum import Supremum
from mixedscore.structures import build_components, term_syntax

EVERY = 20
DRAWS = 60


def pooled_pvalues(name: str, design: NullDesign, n_sets: int) -> pd.DataFrame:
    seen, drawn, components = [], [], None
    for index in range(n_sets):
        rng = generator(name, index)
        built = build_design(design.formula, design.draw(rng), syntax=term_syntax())
        components = components or build_components(built)
        model = build_null_model(built, design.family)
        observed = Observed.of(model, model.fit_observed()[0], components)
        seen.append(observed.scores.robust_tests)
        if index % EVERY == 0:
            method = choose_method(observed.scorer)
            drawn.append(_RESAMPLERS[method](observed, rng).draw(DRAWS, lambda _: None))

    pvalues = {}
    for test, score in observed.scores.tests.items():
        supremum = Supremum([c.domain for c in components], score.information[0], score.scale[0])
        pvalues[test] = np.full(n_sets, np.nan)
        if supremum.identifiable:
            statistics, draws = (
                supremum.maximize(*Score.concatenate([s[test] for s in scores]).arrays).statistic
                for scores in (seen, drawn)
            )
            pvalues[test][:] = [PValue.of(statistic, draws).value for statistic in statistics]
    return pd.DataFrame(pvalues).assign(method=f"{method}, pooled")
