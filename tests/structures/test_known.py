"""A multiple of a known matrix."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array, diags

from mixedscore.errors import DataError, SizeError
from tests.structures.support import assert_draws_have, dense, dense_at, factor, make, same

FORMS = pytest.mark.parametrize("form", [np.array, csr_array])


def over_members(matrix, who=None, groups=None):
    who = np.arange(matrix.shape[0]) if who is None else who
    groups = np.zeros(len(who)) if groups is None else groups
    return make("propto", groups, members=factor(who, "id"), matrix=matrix)


@FORMS
@pytest.mark.parametrize("n_groups", [1, 3, 25])
@pytest.mark.parametrize("density", [0.05, 1])
def test_matches_the_matrix_even_when_singular(form, n_groups, density):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(30, 20)) * (rng.random((30, 20)) < density)
    matrix, who, groups = root @ root.T, rng.permutation(60) % 30, rng.integers(0, n_groups, 60)
    component = pickle.loads(pickle.dumps(over_members(form(matrix), who, groups)))
    expected = same(groups) * matrix[np.ix_(who, who)]
    assert_allclose(dense_at(component, []), expected, atol=1e-12)
    total, gamma = component.locate(np.array([3.0]), np.array([3.0]))
    assert_allclose(dense(component, [3.0]), total * expected, atol=1e-12)
    assert_allclose(component.covariance(gamma).values, matrix)
    assert_draws_have(component, 2, 2 * expected)


@FORMS
@pytest.mark.parametrize("indicators", [False, True])
def test_a_matrix_over_columns(form, indicators):
    groups, matrix = np.arange(12) % 3, np.array([[2, -1], [-1, 3.0]])
    z = np.eye(2)[np.arange(12) % 2] if indicators else np.arange(24.0).reshape(12, 2)
    component = make("propto", groups, z, matrix=form(matrix))
    expected = same(groups) * (z @ matrix @ z.T)
    assert_allclose(dense_at(component, []), expected, atol=1e-10)
    assert_draws_have(component, 2, 2 * expected)


@FORMS
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric.*0.5.*0.4"),
        ([[1, 1.01], [1.01, 1]], "not positive semi-definite"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive semi-definite"),
        ([[0, 1], [1, 0]], "diagonal is 0.*identity"),
        ([[-1, 0], [0, 1]], "diagonal is -1"),
        ([[1, np.nan], [np.nan, 1]], "missing"),
        ([[0, 0], [0, 0]], "zero"),
    ],
)
def test_what_is_no_covariance_is_refused(form, matrix, message):
    with pytest.raises(DataError, match=message):
        over_members(form(np.array(matrix, dtype=float)))


@FORMS
def test_a_singular_matrix_may_be_rounded_to_six_decimals(form):
    root = np.random.default_rng(0).normal(size=(150, 40)) / 40**0.5
    matrix = np.round(root @ root.T, 6)
    assert np.linalg.eigvalsh(matrix)[0] < -1e-6
    component = over_members(form(matrix))
    assert component.effects(1).draw(1, np.random.default_rng(0)).shape == (150, 1)


def test_a_large_sparse_matrix_stays_sparse_and_is_still_checked():
    n = 30_000

    def banded(middle):  # its least eigenvalue tends to middle - 6
        return csr_array(diags([1.0, -4, middle, -4, 1], range(-2, 3), shape=(n, n)))

    basis = over_members(banded(6)).basis
    assert (len(basis.first), len(basis.values)) == (3 * n - 3, 3)
    with pytest.raises(DataError, match="not positive semi-definite"):
        over_members(banded(5.99))


def test_a_dense_matrix_too_large_is_refused():
    with pytest.raises(SizeError, match="sparse"):
        over_members(np.broadcast_to(1.0, (20_000, 20_000)))
