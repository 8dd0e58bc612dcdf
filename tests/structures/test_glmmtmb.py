"""W(gamma) against the matrices that glmmtmb_covariances.R stored."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.structures.support import make

CASES = json.loads(Path(__file__).with_name("glmmtmb_covariances.json").read_text())["cases"]
GAMMA_FROM_THETA = {
    "ar1": lambda theta: theta / np.sqrt(1 + theta**2),
    "ou": lambda theta: np.exp(-theta),
    "exp": np.exp,
    "gau": np.exp,
    "mat": np.exp,
}


@pytest.mark.parametrize("structure", GAMMA_FROM_THETA)
def test_kernels(structure):
    theta, positions, matrix = (
        np.array(CASES[structure][key]) for key in ("theta", "positions", "matrix")
    )
    component = make(structure, np.zeros(4), positions)
    found = component.covariance(GAMMA_FROM_THETA[structure](theta[1:])).values
    order = np.argsort(positions[:, 0])
    assert_allclose(np.exp(2 * theta[0]) * found, matrix[np.ix_(order, order)], rtol=1e-6)


def partial(matrix, i, j, given):
    precision = np.linalg.inv(matrix[np.ix_([i, j, *given], [i, j, *given])])
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


def angles(vector):
    return [np.arccos(v / np.linalg.norm(vector[i:])) for i, v in enumerate(vector[:-1])]


@pytest.mark.parametrize("structure", ["us", "diag", "cs", "toep", "rr"])
def test_column_structures(structure):
    matrix = np.array(CASES[structure]["matrix"])
    shares = angles(np.sqrt(np.diag(matrix)))
    if structure == "rr":
        loadings = matrix[:, :2] @ np.linalg.inv(np.linalg.cholesky(matrix[:2, :2])).T
        gamma = angles((loadings * np.sign(loadings[-1]))[np.tril_indices(4, m=2)])
    else:
        pairs = {
            "us": [(i, j, range(j)) for i in range(4) for j in range(i)],
            "diag": [],
            "cs": [(0, 1, [])],
            "toep": [(0, lag, range(1, lag)) for lag in (1, 2, 3)],
        }[structure]
        gamma = shares + [partial(matrix, *pair) for pair in pairs]
    found = make(structure, np.zeros(4), np.eye(4)).covariance(np.array(gamma)).values
    assert_allclose(np.trace(matrix) * found, matrix, atol=1e-10)
