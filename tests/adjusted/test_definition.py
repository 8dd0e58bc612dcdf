"""The adjusted score against dense matrices, exact tests, and its own null mean."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mixedscore import score_test
from mixedscore.calibration.bootstrap import Bootstrap
from tests.designs import COMPARES, clustered, compared, draw_scores, observe, uneven, with_response
from tests.oracles import adjusted, dense

SIZES = [40, 12, *[4] * 10, 2, 1]
LEVELS = np.arange(len(SIZES))
KNOWN = pd.DataFrame(0.5 ** abs(LEVELS[:, None] - LEVELS) * np.outer(*[1 + LEVELS / 20] * 2))
# A term is its grouping factor and slopes, or None for the known matrix.
TERMS = {
    "(1 | g)": [("g",)],
    "(z | g)": [("g", "z")],
    "(1 | g) + (1 | k)": [("g",), ("k",)],
    "(z | g) + (1 | k)": [("g", "z"), ("k",)],
    "propto(1 | g, K)": [None],
    "(1 | k) + propto(1 | g, K)": [("k",), None],
}


def dense_terms(term, data, null, X):
    """The term as it is, and tempered."""
    if term is None:
        B = KNOWN.to_numpy()[np.ix_(data.g, data.g)]
        return dense.mixture([B]), dense.mixture([adjusted.tempered_matrix(null, X, B)])
    groups, Z = data[term[0]], data.assign(one=1.0)[["one", *term[1:]]].to_numpy()
    tempered = adjusted.tempered_columns(null, groups, Z)
    return dense.unstructured(groups, Z), dense.unstructured(groups, tempered)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("terms", TERMS)
def test_compared_values_are_the_dense_ones(terms, family):
    rng = np.random.default_rng(0)
    data = uneven(rng, SIZES)
    data["k"] = rng.permutation(np.repeat(np.arange(8), [60] + [5] * 7))
    # Effects that are set, not drawn, keep the compared values away from 0.
    eta = 0.5 * data.x + np.where(data.g % 3, -0.8, 0.8) * (1 + data.z / 2) + 0.3 * (data.k % 2)
    data["y"] = {
        "gaussian": rng.normal(eta),
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": rng.binomial(1, stats.logistic.cdf(2 * eta)),
    }[family]
    X = np.column_stack([np.ones(len(data)), data.x, data.g % 2])
    null = dense.fit_null(data.y, X, family)
    pairs = [dense_terms(term, data, null, X) for term in TERMS[terms]]
    expected = adjusted.statistics(null, X, *zip(*pairs, strict=True))
    matrices = {"K": KNOWN} if "propto" in terms else None
    ours = compared(f"y ~ x + I(g %% 2) + {terms}", data, family, matrices=matrices)
    assert min(expected["combined"], expected["pairwise"]) > 0
    np.testing.assert_allclose(ours[list(expected)], list(expected.values()), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(("fixed", "tolerance"), [("1", 1e-6), ("x", 0.01)])
def test_the_gaussian_combined_score_is_the_reml_score(fixed, tolerance):
    """Exactly where all rows have the same leverage, and otherwise to second order."""
    rng = np.random.default_rng(0)
    data, n = uneven(rng, SIZES), sum(SIZES)
    X = np.column_stack([np.ones(n), data.x])[:, : 1 + (fixed == "x")]
    P, df = np.eye(n) - X @ np.linalg.pinv(X), n - X.shape[1]
    ratios = []
    for effect in (0.5, 1, 3):
        data["y"] = rng.normal(effect * (-1.0) ** data.g)
        z = adjusted.tempered_columns(dense.fit_null(data.y, X), data.g, np.ones((n, 1)))
        PB, e = P @ (dense.same_group(data.g) * (z @ z.T)), P @ data.y.to_numpy()
        score = df * (e @ PB @ e) / (e @ e) - np.trace(PB)
        information = 2 * (np.trace(PB @ PB) - np.trace(PB) ** 2 / df)
        ours = compared(f"y ~ {fixed} + (1 | g)", data)["combined"]
        # The package estimates the dispersion with the divisor n.
        ratios.append(np.sqrt(ours * information) / score * df / n)
    np.testing.assert_allclose(ratios, ratios[0], rtol=tolerance)
    assert ratios[0] == pytest.approx(1, abs=2 * X.shape[1] / n)


@pytest.mark.parametrize(
    ("family", "link"),
    [
        *((family, None) for family in ("gaussian", "poisson", "binomial", "binary", "ordinal")),
        *((family, "log") for family in ("gamma", "inverse_gaussian", "negative_binomial")),
    ],
)
def test_centred_scores_have_null_mean_zero_beside_many_fixed_effects(family, link):
    rng = np.random.default_rng(0)
    data = clustered(rng, 30, 12)
    if family == "binary":
        family, data = "binomial", data.assign(y=rng.binomial(1, 0.35, len(data)), w=1)
    else:
        data = with_response(rng, data, family)
    is_weighted = family in ("gaussian", "binomial", "gamma", "inverse_gaussian")
    options = {"link": link, "weights": "w" if is_weighted else None}
    means = {}
    for compare in COMPARES:
        formula = "y ~ x + factor(g %/% 2) + (1 | g) + (0 + z | g)"
        scores = observe(formula, data, family, compare=compare, **options)
        n_draws = 1000 if compare == "adjusted" else 100
        for test, score in draw_scores(Bootstrap, scores, rng, n_draws).items():
            t = score.t[:, np.diag(score.information[0]) > 1e-6 * score.scale[0]]
            means[compare, test] = t.mean(axis=0) / t.std(axis=0)
    for test in dense.STATISTICS:
        # Four standard errors, and as much again for the terms beyond the second order.
        assert abs(means["adjusted", test]).max() < 0.25, test
    assert max(means["paper", "combined"][0], means["paper", "pairwise"][0]) < -2


@pytest.mark.parametrize("exact", [0.25, 0.05, 0.005])
@pytest.mark.parametrize(("n_blocks", "per_block", "size"), [(1, 6, 5), (1, 30, 2), (12, 2, 4)])
def test_balanced_designs_give_the_exact_f_tests_pvalue(n_blocks, per_block, size, exact):
    rng = np.random.default_rng(0)
    data = clustered(rng, n_blocks * per_block, size).assign(block=lambda d: d.g // per_block)
    noise = pd.Series(rng.normal(size=len(data)))
    means, block_means = (noise.groupby(data[by]).transform("mean") for by in ("g", "block"))
    between, within = means - block_means, noise - means
    df = n_blocks * (per_block - 1), n_blocks * per_block * (size - 1)
    # Stretch the differences between groups until F has the chosen p-value.
    ratio = stats.f.isf(exact, *df) * df[0] / df[1] * (within @ within) / (between @ between)
    data["y"] = block_means + np.sqrt(ratio) * between + within
    fixed = "factor(block)" if n_blocks > 1 else "1"
    result = score_test(f"y ~ {fixed} + (1 | g)", data, n_resamples=9999, rng=rng)
    assert result.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 9999))
