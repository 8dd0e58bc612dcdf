"""Null fits against lme4's and glmmTMB's, stored by reference/fits.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixedscore import load_dataset
from tests.mixed.examples import kept, run

STORED = pd.read_csv(Path(__file__).parent / "reference" / "fits.csv", keep_default_na=False)
CASES = STORED.groupby(["dataset", "formula", "family", "link", "weights"], sort=False)


@pytest.mark.parametrize(("case", "stored"), list(CASES), ids=lambda case: str(case)[:40])
def test_estimates_agree_with_r(case, stored):
    dataset, formula, family, link, weights = case
    data = load_dataset(dataset)
    data["extra"] = np.arange(len(data)) % 3
    given = formula[formula.rindex("(", 0, formula.index("|")) :]
    options = {"link": link or None, "weights": weights or None}
    found = run(f"{formula} + (1 | extra)", data, given, family, **options).kept_covariances
    ours = {}
    for label, matrix in found.items():
        group = frozenset(label.split("|")[-1].strip(" )").split(":"))
        for i, j in zip(*np.triu_indices(len(matrix)), strict=True):
            first = "" if label == "Residual" else matrix.index[i]
            ours[group, first, "" if i == j else matrix.index[j]] = matrix.iloc[i, j]
    theirs = {
        (frozenset(row.grp.removesuffix(".1").split(":")), row.var1, row.var2): row.vcov
        for row in stored.itertuples()
    }
    assert ours == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize("spread", [1e-2, 1, 1e2, 1e4])
def test_balanced_fit_and_statistic_at_any_ratio_of_variances(spread):
    rng = np.random.default_rng(5)
    x = np.arange(6) - 2.5
    means = rng.standard_normal((12, 1))
    noise = rng.standard_normal((12, 6)) + 0.4 * rng.standard_normal((12, 1)) * x
    noise -= noise.mean(axis=1, keepdims=True)
    y = noise + (1 + spread) * means
    data = {"y": y.ravel(), "x": np.tile(x, 12), "g": np.repeat(np.arange(12), 6)}
    result = run("y ~ x + (x | g)", data, "(1 | g)")
    slopes = noise @ x / (x @ x)
    within = ((noise - slopes.mean() * x) ** 2).sum() / 59
    between = ((1 + spread) * means).var(ddof=1) - within / 6
    assert_allclose(np.ravel(list(kept(result).values())), [between, within], rtol=1e-5)
    # Here the score splits into the slopes' spread and their correlation with the means.
    ratio = slopes.var(ddof=1) * (x @ x) / within
    correlation = np.corrcoef(slopes, means[:, 0])[0, 1]
    expected = 11 * (ratio - 1) ** 2 / 2 / (1 - 11 / 59) + 11 * ratio * correlation**2
    assert_allclose(result.statistic, expected, rtol=1e-5)


@pytest.mark.parametrize("spread", [1, 1e2, 1e4])
def test_nested_fit_is_the_analysis_of_variance_at_any_ratio(spread):
    rng = np.random.default_rng(7)
    effects = 2 * rng.standard_normal((10, 1, 1)) + rng.standard_normal((10, 3, 1))
    y = spread * effects + rng.standard_normal((10, 3, 4))
    data = dict(zip("abc", np.indices(y.shape).reshape(3, -1), strict=True), y=y.ravel())
    result = run("y ~ (1 | a/b) + (1 | c)", data, "(1 | a/b)", n_resamples=30)
    within = y.var(axis=2, ddof=1).mean()
    inner = y.mean(axis=2).var(axis=1, ddof=1).mean()
    expected = [y.mean(axis=(1, 2)).var(ddof=1) - inner / 3, inner - within / 4, within]
    assert_allclose(np.ravel(list(kept(result).values())), expected, rtol=1e-4)
    assert not [note for note in result.notes if "replaced" in note]


def test_thousands_of_ragged_nested_clusters():
    rng = np.random.default_rng(6)
    outer = np.repeat(np.arange(2000), np.r_[60, rng.integers(1, 4, 1999)])
    inner = np.repeat(np.arange(len(outer)), 4)
    eta = rng.normal(0, 0.7, 2000)[outer][inner] + rng.normal(0, 0.5, len(outer))[inner]
    data = {"y": rng.poisson(np.exp(1 + eta)), "a": outer[inner], "b": inner}
    data["c"] = rng.integers(5, size=len(inner))
    result = run("y ~ (1 | a) + (1 | b) + (1 | c)", data, "(1 | a) + (1 | b)", "poisson")
    assert_allclose(np.ravel(list(kept(result).values())), [0.49, 0.25], rtol=0.15)
