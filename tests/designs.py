"""Small simulated data sets, and short ways into the stages, for tests to share."""

import numpy as np
import pandas as pd
from scipy import stats

from mixedscore import score_test
from mixedscore.calibration.methods import Resampling
from mixedscore.design.build import build_design
from mixedscore.driver.prepared import PreparedDesign
from mixedscore.models.build import build_model
from mixedscore.structures import term_syntax
from mixedscore.supremum import Score

COMPARES = ("adjusted", "paper")


def statistics(formula, data, family="gaussian", **options):
    """The three statistics, with the least resampling that there can be."""
    result = score_test(formula, data, family, method="multiplier", n_resamples=1, **options)
    return result.statistics


def compared(formula, data, family="gaussian", **options):
    """The three values that the p-values rest on."""
    result = score_test(formula, data, family, n_resamples=1, rng=0, **options)
    return result.to_frame()["compared"]


def prepare(formula, data, family="gaussian", link=None, **options):
    design = build_design(formula, data, syntax=term_syntax(), **options)
    return PreparedDesign(design, build_model(design, family, link))


def observe(formula, data, family="gaussian", link=None, compare="paper", **options):
    """The fitted test that a resampler takes."""
    prepared = prepare(formula, data, family, link, **options)
    return prepared.fit(prepared.model, Resampling.read("auto", compare, 1, 0, False))


def draw_scores(method, test, rng, n_draws):
    """Null draws of the scores that the p-values rest on."""
    batches = method(test, rng).draw(n_draws, lambda _: None)
    return test.compared.finish(Score.concatenate(batches))


def clustered(rng, n_groups, size):
    """Covariates x and z, groups g, a crossed factor h, and time t within groups."""
    return uneven(rng, [size] * n_groups)


def uneven(rng, sizes):
    """The same, with groups of these sizes."""
    n = sum(sizes)
    return pd.DataFrame(
        {
            "g": np.repeat(np.arange(len(sizes)), sizes),
            "t": np.concatenate([np.arange(size) for size in sizes]),
            "h": rng.permutation(np.arange(n) % 4),
            "x": rng.uniform(-1, 1, n),
            "z": rng.normal(size=n),
        }
    )


def with_response(rng, frame, family, effect=0.0):
    """Add y, and w for its precisions or trials; group effects have deviation `effect`."""
    n = len(frame)
    shift = 0.3 * frame["x"].to_numpy() + effect * rng.normal(size=n)[frame["g"]]
    mean, w = 5 * np.exp(shift), rng.integers(4, 9, n)
    draw = {
        "gaussian": lambda: rng.normal(mean, 1 / np.sqrt(w)),
        "binomial": lambda: rng.binomial(w, stats.logistic.cdf(shift - 0.7)) / w,
        "poisson": lambda: rng.poisson(mean),
        "gamma": lambda: rng.gamma(4 * w, mean / (4 * w)),
        "inverse_gaussian": lambda: rng.wald(mean, 40 * w),
        "negative_binomial": lambda: rng.negative_binomial(2, 2 / (2 + mean)),
        "ordinal": lambda: np.digitize(shift + rng.logistic(size=n), [-1, 0, 1]),
    }
    return frame.assign(y=draw[family](), w=w)
