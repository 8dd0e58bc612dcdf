"""The d-dimensional resampling against steps 1 to 4 of the paper, taken literally."""

import numpy as np
import pytest
from scipy import stats

from mixedscore import score_test
from tests.designs import clustered, with_response
from tests.oracles import dense

N_DRAWS = 6000


def literal_steps(null, bases, points, rng):
    bases = np.array(bases)
    n = len(null.U)
    pairs = np.sqrt(2) * bases * (1 - np.eye(n)) * np.outer(null.U, null.U)
    v = rng.standard_normal((N_DRAWS, n, n))
    t = {"pairwise": np.tensordot(v, pairs, ([1, 2], [1, 2]))}
    t["overdispersion"] = np.einsum("rkk->rk", v) @ null.influence(bases)
    t["combined"] = t["pairwise"] + t["overdispersion"]
    scores, suprema = null.scores(bases), {}
    for test in t:
        variances = np.einsum("ga,ab,gb->g", points, scores[test].information, points)
        defined = variances > 1e-9 * variances.max()
        X = t[test] @ points[defined].T / np.sqrt(variances[defined])
        suprema[test] = np.maximum(X.max(axis=1), 0) ** 2
    return suprema


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_same_distribution_as_the_literal_steps(family):
    rng = np.random.default_rng(0)
    data = with_response(rng, clustered(rng, 8, 4), family, effect=0.3)
    ones = np.ones(len(data))
    null = dense.fit_null(data.y, np.column_stack([ones, data.x]), family)
    bases = dense.unstructured(data.g, np.column_stack([ones, data.z])).bases
    a, rho = (
        x.ravel() for x in np.meshgrid(np.arange(1, 21) * np.pi / 20, np.arange(-15, 16) / 16)
    )
    points = np.column_stack([np.cos(a) ** 2, rho * np.sin(a) * np.cos(a), np.sin(a) ** 2])

    options = {"method": "multiplier", "grid": "paper", "n_resamples": N_DRAWS, "rng": rng}
    ours = score_test("y ~ x + (z | g)", data, family, **options).null_distribution
    for test, draws in literal_steps(null, bases, points, rng).items():
        assert stats.ks_2samp(ours[test], draws).pvalue > 0.001
        # The same comparison must notice a variance that is a third too large.
        assert stats.ks_2samp(ours[test], draws * 4 / 3).pvalue < 0.001
