"""Simulated data with ragged nesting, a crossed factor and slopes."""

import numpy as np
import pandas as pd

from mixedscore import score_test


def ragged(seed, n_rows=90, slope=0.5, spread=0.8):
    rng = np.random.default_rng(seed)
    outer = rng.choice(9, n_rows, p=np.arange(2, 11) / 54)
    inner = 10 * outer + rng.integers(1 + outer // 2)
    crossed = rng.integers(4, size=n_rows)
    x, z = rng.standard_normal((2, n_rows))
    effects = rng.standard_normal((4, 100))
    eta = 0.3 * x + spread * (effects[0, outer] + effects[1, inner] / 2 + effects[2, crossed] / 2)
    eta += slope * effects[3, outer] * x
    trials, w = rng.integers(1, 6, n_rows), rng.uniform(0.5, 3, n_rows)
    columns = {"a": outer, "b": inner, "c": crossed, "x": x, "z": z, "n": trials, "w": w}
    return pd.DataFrame(columns).assign(
        y=rng.normal(eta, w**-0.5),
        hits=rng.binomial(trials, 1 / (1 + np.exp(-eta))),
        count=rng.poisson(np.exp(eta)),
    )


def run(formula, data, given, family="gaussian", **options):
    return score_test(formula, data, family, given=given, **{"n_resamples": 1, "rng": 0, **options})


def kept(result):
    return {label: np.asarray(matrix) for label, matrix in result.kept_covariances.items()}
