"""Structures over columns, against matrices written from their definitions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from mixedscore.errors import DataError, FormulaError, MixedScoreError, SizeError
from mixedscore.structures.basis import PairBasis
from mixedscore.structures.domain import Semidefinite
from tests.structures.support import (
    assert_draws_have,
    dense,
    dense_at,
    make,
    same,
    some_gamma,
    some_point,
)

STRUCTURES = ["us", "diag", "homdiag", "cs", "homcs", "toep", "homtoep", "rr"]
GROUPS = np.arange(24) % 4


def slopes(q, seed=0):
    return np.column_stack([np.ones(24), np.random.default_rng(seed).normal(2, 3, (24, q - 1))])


def defined(structure):
    """Gamma for three columns, and W written out."""
    a, b = 0.7, 1.1
    sd = np.array([np.cos(a), np.sin(a) * np.cos(b), np.sin(a) * np.sin(b)])
    scale = np.outer(sd, sd)
    third = 0.5 * -0.3 + 0.6 * np.sqrt((1 - 0.5**2) * (1 - 0.3**2))
    lags = toeplitz([1, 0.5, 0.5**2 - 0.3 * (1 - 0.5**2)])
    s = np.cumprod(np.sin([a, b, 2.0, 2.5]))
    loadings = np.array(
        [[np.cos(a), 0], [s[0] * np.cos(b), s[1] * np.cos(2.0)], [s[2] * np.cos(2.5), s[3]]]
    )
    correlation = np.array([[1, 0.5, -0.3], [0.5, 1, third], [-0.3, third, 1]])
    return {
        "us": ([a, b, 0.5, -0.3, 0.6], scale * correlation),
        "diag": ([a, b], np.diag(sd**2)),
        "homdiag": ([], np.eye(3)),
        "cs": ([a, b, -0.4], scale * toeplitz([1, -0.4, -0.4])),
        "homcs": ([-0.4], toeplitz([1, -0.4, -0.4])),
        "toep": ([a, b, 0.5, -0.3], scale * lags),
        "homtoep": ([0.5, -0.3], lags),
        "rr": ([a, b, 2.0, 2.5], loadings @ loadings.T),
    }[structure]


@pytest.mark.parametrize("structure", STRUCTURES)
def test_matches_the_definition(structure):
    gamma, matrix = defined(structure)
    z = slopes(3)
    component = pickle.loads(pickle.dumps(make(structure, GROUPS, z)))
    expected = same(GROUPS) * (z @ matrix @ z.T)
    assert_allclose(component.covariance(np.array(gamma)).values, matrix, atol=1e-14)
    assert_allclose(dense_at(component, gamma), expected, atol=1e-11)
    named = dict(zip(component.names, gamma, strict=True))
    assert_draws_have(component, {"variance": 2, **named}, 2 * expected)


def test_two_columns_follow_equation_five():
    component = make("us", GROUPS, slopes(2))
    c, s = np.cos(2.0), np.sin(2.0)
    expected = [[c * c, 0.3 * s * c], [0.3 * s * c, s * s]]
    assert component.names == ("gamma1", "gamma2")
    assert_allclose(component.covariance(np.array([2.0, 0.3])).values, expected)
    assert component.text(np.array([np.pi / 6, -0.5])) == (
        "variance z0 75%, z1 25%; correlation -0.50"
    )


@given(
    structure=st.sampled_from(STRUCTURES),
    q=st.integers(1, 8),
    indicators=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_any_point_of_the_domain_is_read_back_in_the_data_units(structure, q, indicators, seed):
    rng = np.random.default_rng(seed)
    z = np.eye(q)[rng.permutation(24) % q] if indicators else slopes(q, seed)
    component = make(structure, GROUPS, z)
    theta, location = some_point(component, rng)
    total, gamma = component.locate(theta, location)
    matrix = component.covariance(gamma).values
    expected = dense(component, theta)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    found = total * same(GROUPS) * (z @ matrix @ z.T)
    assert_allclose(found, expected, atol=1e-6 * abs(expected).max())
    assert isinstance(component.text(gamma), str)


@pytest.mark.parametrize("shift", [0, 1e6, 1e9])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_slope_may_have_any_origin_and_units(shift, scale):
    z = slopes(3)
    moved = z.copy()
    moved[:, 1] = (z[:, 1] + shift) * scale
    component = make("us", GROUPS, moved)
    assert not component.notes
    expected = make("us", GROUPS, z).basis.columns
    assert_allclose(component.basis.columns, expected, atol=1e-12 + 1e-15 * shift)


@pytest.mark.parametrize("structure", ["us", "cs", "toep", "rr"])
@pytest.mark.parametrize("idle", [lambda z: 0, lambda z: 0.1, lambda z: 0.3 * z[:, 1] - 7])
def test_an_idle_column_is_named_and_the_rest_stays_right(structure, idle):
    z = slopes(3)
    z[:, 2] = idle(z)
    component = make(structure, GROUPS, z)
    (note,) = component.notes
    assert note.warn
    assert "'z2'" in note.text
    theta, location = some_point(component, np.random.default_rng(1))
    total, gamma = component.locate(theta, location)
    expected = total * same(GROUPS) * (z @ component.covariance(gamma).values @ z.T)
    assert_allclose(dense(component, theta), expected, atol=1e-9)


def test_diag_names_a_constant_slope():
    assert "'z1' is a multiple of 'z0'" in make("diag", GROUPS, [[1, 5]] * 24).notes[0].text
    assert not make("diag", GROUPS, slopes(2) + np.array([0, 1e6])).notes


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_term_of_zeros_and_a_term_too_wide_are_refused(structure):
    with pytest.raises(DataError, match="zero in every row"):
        make(structure, GROUPS, np.zeros((24, 3)))
    with pytest.raises(SizeError, match="limit"):
        make(structure, GROUPS, np.ones((24, 100)))


@pytest.mark.parametrize("structure", ["homcs", "homtoep"])
def test_a_factor_with_many_levels_needs_few_weights(structure):
    rng = np.random.default_rng(0)
    groups, z = rng.integers(0, 3, 200), np.eye(50)[rng.permutation(200) % 50]
    component = make(structure, groups, z)
    assert isinstance(component.basis, PairBasis)
    gamma = some_gamma(component, rng)
    expected = same(groups) * (z @ component.covariance(gamma).values @ z.T)
    assert_allclose(dense_at(component, gamma), expected, atol=1e-12)


def test_structures_that_fill_the_cone_use_it():
    for structure, q in [("cs", 2), ("toep", 2), ("rr", 2)]:
        assert make(structure, GROUPS, slopes(q)).domain == Semidefinite(q)
    assert make("rr", GROUPS, slopes(3), options={"d": 3}).domain == Semidefinite(3)


@pytest.mark.parametrize("rank", [0, -1, 1.5, "two", True])
def test_a_bad_rank_is_refused(rank):
    with pytest.raises(FormulaError, match="whole number"):
        make("rr", GROUPS, slopes(3), options={"d": rank})


def test_a_covariance_may_be_a_number_a_list_or_a_matrix():
    z = slopes(2)
    component = make("us", GROUPS, z)
    matrix = np.array([[4, -1], [-1, 0.25]])
    reversed_frame = pd.DataFrame(matrix, ["z0", "z1"], ["z0", "z1"]).iloc[::-1, ::-1]
    for specification, expected in [
        (2, 2 * np.eye(2)),
        (0, np.zeros((2, 2))),
        ([3, 0], np.diag([3, 0])),
        (matrix.tolist(), matrix),
        (reversed_frame, matrix),
    ]:
        assert_draws_have(component, specification, same(GROUPS) * (z @ expected @ z.T))


@pytest.mark.parametrize(
    ("specification", "message"),
    [
        (-1, "0 or more"),
        (np.nan, "finite"),
        ("1", "2 x 2"),
        ([1, 2, 3], "2 x 2"),
        ([[1, 0], [1]], "2 x 2"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        ([[1e6, 2], [2, 1e-6]], "not positive semi-definite"),
        ([[-1, 0], [0, 1]], "not positive semi-definite"),
        (pd.Series([1, 2], ["a", "b"]), "labelled"),
        ({"variance": 1}, "gamma1"),
        ({"variance": 1, "gamma1": 1, "gamma2": 2}, "between -1 and 1"),
    ],
)
def test_a_bad_covariance_is_refused(specification, message):
    with pytest.raises(MixedScoreError, match=message):
        make("us", GROUPS, slopes(2)).effects(specification)
