"""From a formula to the maximizing gamma, on data simulated without the package's help."""

import numpy as np
import pandas as pd
import pytest

from mixedscore import score_test
from mixedscore.structures import register_structure


def direction(formula, data):
    result = score_test(formula, data, n_resamples=19, rng=0)
    return result.gamma.loc["pairwise"].to_numpy()


def panel(covariance, n_groups=400):
    rng, size = np.random.default_rng(0), len(covariance)
    y = rng.normal(size=(n_groups, size)) @ np.linalg.cholesky(covariance + np.eye(size)).T
    group, time = np.divmod(np.arange(y.size), size)
    return pd.DataFrame({"y": y.ravel(), "g": group, "t": time})


LAGS = abs(np.subtract.outer(np.arange(8), np.arange(8)))


@pytest.mark.parametrize("rho", [-0.6, 0.6])
def test_the_sign_and_size_of_rho(rho):
    assert direction("y ~ ar1(0 + t | g)", panel(4 * rho**LAGS)) == pytest.approx([rho], abs=0.1)


def test_a_range_is_in_the_units_of_the_data():
    data = panel(4 * np.exp(-((LAGS / 2.5) ** 2))).assign(metres=lambda frame: 1000 * frame.t)
    assert direction("y ~ gau(0 + metres | g)", data) == pytest.approx([2500], rel=0.15)


def test_a_users_loadings():
    register_structure("fade", loadings=lambda z, rate: np.exp(-rate * z), bounds={"rate": (-1, 1)})
    loadings = 3 * np.exp(-0.3 * np.arange(8))
    found = direction("y ~ fade(0 + t | g)", panel(np.outer(loadings, loadings)))
    assert found == pytest.approx([0.3], abs=0.05)


@pytest.mark.parametrize("environment", [0.1, 0.9])
def test_genetic_against_environmental_share(environment):
    additive = np.array([[2, 0, 1, 1], [0, 2, 1, 1], [1, 1, 2, 1], [1, 1, 1, 2]]) / 2
    data = panel(4 * (environment + (1 - environment) * additive), n_groups=2000)
    data = data.assign(id=data.t + 1, father=1 * (data.t > 1), mother=2 * (data.t > 1))
    shares = direction("y ~ pedigree(id | g, father, mother)", data)
    assert shares[0] == pytest.approx(environment, abs=0.2)
