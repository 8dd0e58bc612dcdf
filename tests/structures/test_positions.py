"""Kernels in time and space, against dense matrices from their formulas."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import gamma as gamma_function
from scipy.special import kv

from mixedscore.errors import DataError, FormulaError, MixedScoreError, SizeError
from mixedscore.structures.basis import LagBasis, PairBasis
from mixedscore.structures.spatial.matern import matern
from tests.structures.support import assert_draws_have, dense, dense_at, make, same, some_point


def exact_matern(d, scale, v):
    x = np.maximum(d / scale, 1e-30)
    return x**v * kv(v, x) / (2 ** (v - 1) * gamma_function(v))


FORMULAS = {
    "ar1": lambda d, rho: rho**d,
    "ou": lambda d, scale: np.exp(-d / scale),
    "exp": lambda d, scale: np.exp(-d / scale),
    "gau": lambda d, scale: np.exp(-(d**2) / scale**2),
    "mat": exact_matern,
}


def layout(name):
    rng = np.random.default_rng(0)
    return {
        "panel": (rng.integers(0, 4, 40), rng.integers(0, 8, (40, 1))),
        "sparse times": (rng.integers(0, 3, 90), rng.integers(0, 5000, (90, 1))),
        "series": (np.arange(320) // 300, rng.integers(0, 330, (320, 1))),
        "tenths": (np.zeros(260), 1e6 + 0.1 * rng.permutation(300)[:260, None]),
        "scattered": (rng.integers(0, 2, 90), rng.random((90, 2))),
        "crowded": (np.zeros(260), rng.random((260, 2))),
    }[name]


@pytest.mark.parametrize(
    ("structure", "name", "kind", "tolerance"),
    [
        *((s, "panel", PairBasis, 1e-6) for s in FORMULAS),
        *((s, "sparse times", PairBasis, 1e-5) for s in FORMULAS),
        *((s, "series", LagBasis, 1e-5) for s in FORMULAS),
        ("ou", "tenths", LagBasis, 1e-5),
        *((s, "scattered", PairBasis, 1e-5) for s in ("exp", "gau", "mat")),
        ("gau", "crowded", PairBasis, 5e-4),
    ],
)
def test_matches_the_formula_across_the_search_range(structure, name, kind, tolerance):
    groups, positions = layout(name)
    component = pickle.loads(pickle.dumps(make(structure, groups, positions)))
    assert isinstance(component.basis, kind)
    assert not component.notes
    distances, rng = cdist(positions, positions), np.random.default_rng(1)
    apart = distances > 0
    for _ in range(8):
        theta, location = some_point(component, rng)
        total, gamma = component.locate(theta, location)
        expected = total * same(groups) * FORMULAS[structure](distances, *gamma)
        error = dense(component, theta) - expected
        assert abs(error[~apart]).max() < 1e-12
        assert np.linalg.norm(error[apart]) < tolerance * np.linalg.norm(expected[apart])


def test_the_matern_table_is_accurate():
    rng = np.random.default_rng(0)
    distances, v = np.geomspace(1e-20, 300, 999), np.append([0.25, 5], rng.uniform(0.25, 5, 50))
    assert_allclose(
        matern(distances, np.ones(52), v), exact_matern(distances, 1, v[:, None]), rtol=1e-6
    )


@settings(max_examples=20)
@given(
    structure=st.sampled_from(["exp", "gau", "mat"]),
    scale=st.sampled_from([1e-9, 1e-3, 7.0, 1e9]),
    shift=st.floats(-1e4, 1e4),
    seed=st.integers(0, 100),
)
def test_units_origin_and_row_order_do_not_matter(structure, scale, shift, seed):
    rng = np.random.default_rng(seed)
    groups, positions, order = np.arange(30) % 3, rng.integers(0, 5, (30, 2)), rng.permutation(30)
    plain = make(structure, groups, positions)
    moved = make(structure, groups[order], (positions[order] + shift) * scale)
    theta, x = some_point(plain, rng)
    assert moved.basis.size == plain.basis.size
    assert_allclose(moved.domain.bounds, plain.domain.bounds, rtol=1e-7)
    found = dense(moved, 2.5 * moved.domain.theta(x[None])[0])
    assert_allclose(found, dense(plain, theta)[np.ix_(order, order)], atol=1e-7)


def test_ar1_starts_reach_both_ends_and_both_sides_of_zero():
    component = make("ar1", np.zeros(6), np.arange(6))
    rho = component.domain.theta(component.domain.starts)[:, 1]
    assert (rho.min(), rho.max()) == (-1, 1)
    assert -1e-6 < rho[rho < 0].max() < 0 < rho[rho > 0].min() < 1e-6
    assert_allclose(dense_at(component, [0]), np.eye(6), atol=0)
    assert component.text(np.array([0.99987])) == "rho 0.99987"
    assert "just below 0" in component.text(np.array([-1e-7]))


@pytest.mark.parametrize("structure", ["exp", "gau"])
def test_the_shortest_range_keeps_fifty_pairs_or_reaches_the_nearest_neighbours(structure):
    def at_shortest(positions):
        component = make(structure, np.zeros(100), positions)
        theta = component.domain.theta(component.domain.bounds[:, 1:])[0]
        matrix = np.triu(dense(component, theta), 1)
        return matrix / matrix.max()

    squares = at_shortest(np.random.default_rng(0).random((100, 2))) ** 2
    assert squares.sum() ** 2 / (squares**2).sum() == pytest.approx(50, rel=1e-4)
    plots = np.column_stack(np.divmod(np.arange(100), 10))
    assert_allclose(at_shortest(plots), np.triu(cdist(plots, plots) == 1), atol=2e-6)


def test_a_long_series_keeps_few_weights_and_each_lags_sign():
    n = 200_000
    component = make("ar1", np.zeros(n), np.arange(n))
    basis = component.basis
    assert basis.size < 100
    for rho in (-0.99999, -0.9, 1e-5, 0.5, 0.9999):
        found = (basis.values @ component.theta(np.array([[rho]]))[0])[basis.kinds]
        assert_allclose(found, rho ** np.arange(n), atol=5e-4 * abs(rho))
    draws = component.effects({"variance": 2, "rho": -0.5}).draw(1, np.random.default_rng(0))[:, 0]
    assert draws[1:] @ draws[:-1] / n == pytest.approx(-1, abs=0.04)
    shown = component.covariance(np.array([0.5]))
    assert (shown.values.shape, shown.full_size) == ((200, 200), n)


@pytest.mark.parametrize(
    ("structure", "named", "name"),
    [
        ("ar1", {"rho": -0.7}, "panel"),
        ("ar1", {"rho": 1}, "panel"),
        ("ar1", {"rho": 0}, "panel"),
        ("ou", {"range": 3}, "panel"),
        ("gau", {"range": 30}, "panel"),
        ("exp", {"range": 0.3}, "scattered"),
        ("mat", {"range": 2, "smoothness": 4}, "scattered"),
    ],
)
def test_draws(structure, named, name):
    groups, positions = layout(name)
    expected = same(groups) * FORMULAS[structure](cdist(positions, positions), *named.values())
    assert_draws_have(make(structure, groups, positions), {"variance": 2, **named}, 2 * expected)


def test_levels_label_the_matrix_and_keep_their_lags():
    component = make("ar1", [0, 0, 0], [0, 1, 3], position_labels=("a", "b", "c", "d"))
    shown = component.covariance(np.array([0.5]))
    assert shown.labels == ("a", "b", "d")
    assert_allclose(shown.values[0], [1, 0.5, 0.125])


def test_refusals():
    with pytest.raises(DataError, match="whole numbers.*ou"):
        make("ar1", [0, 0], [0, 0.5])
    with pytest.raises(FormulaError, match="one time"):
        make("ar1", [0, 0], [[0, 1], [1, 2]])
    with pytest.raises(DataError, match="larger steps"):
        make("ar1", [0, 0], [0, 1e14])
    with pytest.raises(DataError, match="two different positions"):
        make("exp", [0, 0, 1], [0.3, 0.1 + 0.2, 5])
    with pytest.raises(SizeError, match="5,000 members"):
        make("exp", np.zeros(100_000), np.random.default_rng(0).random((100_000, 2)))
    for bad, message in [(1, "rho"), ({"variance": 1, "rho": 1.5}, "between")]:
        with pytest.raises(MixedScoreError, match=message):
            make("ar1", [0, 0], [0, 1]).effects(bad)
    with pytest.raises(MixedScoreError, match="positive"):
        make("ou", [0, 0], [0, 1]).effects({"variance": 1, "range": 0})
