"""What holds for every kind of domain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mixedscore.errors import FitError, MixedScoreError
from mixedscore.structures.domain import Curve, Points, Rays, Semidefinite
from mixedscore.supremum import Score, search
from tests.supremum.problems import (
    as_matrix,
    autoregressive,
    compound_symmetry,
    from_roots,
    random_problem,
    search_for,
    solve,
)

GRID = np.random.default_rng(0).normal(size=(5000, 4)) + 1
KINDS = {
    "ray": [Rays(np.ones((1, 1)))],
    "rays": [Rays(np.eye(3)), Rays(np.array([[1.0, 2.0]]))],
    "block": [Semidefinite(2)],
    "blocks": [Semidefinite(3), Semidefinite(1), Semidefinite(2)],
    "points": [Points(GRID)],
    "line": [autoregressive(4), Rays(np.eye(1))],
    "curves": [autoregressive(3), compound_symmetry(3)],
}
each_kind = pytest.mark.parametrize("domains", KINDS.values(), ids=KINDS)
quickly = settings(max_examples=20, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)


def problem_for(domains, draws, seed=0):
    size = sum(domain.size for domain in domains)
    return random_problem(np.random.default_rng(seed), size, draws, 2 * size)


@each_kind
def test_a_draw_ignores_its_batch(domains, monkeypatch):
    t, information, scale = problem_for(domains, 3)
    supremum = search_for(domains, t, information, scale)
    together = supremum.maximize(Score(t, information, scale)).statistic
    shared = supremum.maximize(Score(t, information[:1], scale[:1])).statistic
    monkeypatch.setattr(search, "_BATCH_CELLS", 1)
    assert_allclose(supremum.maximize(Score(t, information, scale)).statistic, together, rtol=1e-8)
    assert_allclose(
        supremum.maximize(Score(t, information[:1], scale[:1])).statistic, shared, rtol=1e-8
    )


@each_kind
@pytest.mark.parametrize("gross", [0.0, 1.0])
def test_no_information_gives_exact_zeros(domains, gross):
    t, information, scale = problem_for(domains, 3)
    empty = 1e-8 * t, 1e-16 * gross * information, gross * scale
    blind = search_for(domains, *empty)
    sighted = search_for(domains, t, information, scale)
    assert (blind.identifiable, blind.unconstrained(), sighted.identifiable) == (
        False,
        (0, 0),
        True,
    )
    for supremum in (blind, sighted):
        found = supremum.maximize(Score(*empty))
        assert_array_equal(found.statistic, 0)
        assert_array_equal(found.theta, 0)
    assert_array_equal(sighted.maximize(Score(1e-16 * t, information, scale)).statistic, 0)


@each_kind
def test_an_empty_batch(domains):
    t, information, scale = problem_for(domains, 1)
    supremum = search_for(domains, t, information, scale)
    assert supremum.maximize(Score(t[:0], information, scale)).theta.shape == (0, t.shape[1])


@pytest.mark.parametrize("own", [1, 50])
def test_points_take_the_best_of_the_grid(own):
    rng = np.random.default_rng(1)
    t, information, scale = from_roots(rng, rng.normal(size=(own, 6, 4)), 50)
    x = t @ GRID.T / np.sqrt(np.einsum("pa,nab,pb->np", GRID, information, GRID))
    found = solve([Points(GRID)], t, information, scale)
    assert_allclose(found.statistic, x.max(axis=1) ** 2, rtol=1e-10)
    assert_array_equal(found.locations[0][:, 0], x.argmax(axis=1))
    assert_array_equal(found.theta, GRID[x.argmax(axis=1)])
    supremum = search_for([Points(GRID)], t, information, scale)
    assert_allclose(supremum.standardize(GRID), x[0], atol=1e-12)


@pytest.mark.parametrize("own", [1, 2])
def test_a_null_point_of_a_grid_is_passed_over(own):
    grid, information = np.array([[1.0, -1.0], [1.0, 0.0]]), np.ones((own, 2, 2))
    t = np.array([[2 + 1e-6, 2 - 1e-6], [-1.0, -1.0]])
    found = solve([Points(grid)], t, information, np.ones((own, 2)))
    assert_allclose(found.statistic, [4, 0], rtol=1e-12)


@pytest.mark.parametrize("rows", [2, 9])
def test_the_unconstrained_test_is_made_on_the_span(rows):
    span = np.eye(6)[:, [0, 2, 3, 4, 5]]
    span[1, 0] = 2
    domains = [Rays(np.array([[1.0, 2.0], [2.0, 4.0]])), autoregressive(4)]
    t, information, scale = random_problem(np.random.default_rng(2), 6, 10, rows)
    inverse = span @ np.linalg.pinv(span.T @ information @ span, 1e-10) @ span.T
    expected = np.einsum("na,nab,nb->n", t, inverse, t)
    found = [search_for(domains, t, information, scale, i).unconstrained() for i in range(10)]
    assert_allclose(found, [(value, min(rows, 5)) for value in expected], rtol=1e-8)


def test_information_outside_the_domain_does_not_identify_it():
    ones = np.ones((1, 2, 2))
    supremum = search_for([Rays(np.array([[1.0, -1.0]]))], ones[0], ones, ones[0])
    assert (supremum.identifiable, supremum.unconstrained()[1]) == (False, 0)


def test_bad_input_is_refused():
    with pytest.raises(MixedScoreError, match="only domain"):
        solve([Points(GRID), Semidefinite(1)], *random_problem(np.random.default_rng(0), 5, 1))
    with pytest.raises(FitError, match="not finite"):
        solve(KINDS["ray"], np.array([[np.nan]]), np.ones((1, 1, 1)), np.ones((1, 1)))


def transformed(problem, basis):
    t, information, _ = problem
    information = basis.T @ information @ basis
    return t @ basis, information, np.einsum("naa->na", information)


@quickly
@given(seeds, st.integers(2, 4), st.integers(0, 2), st.integers(0, 6))
def test_a_block_ignores_a_change_of_columns(seed, order, missing, decades):
    rng, domains = np.random.default_rng(seed), [Semidefinite(order)]
    size = domains[0].size
    problem = random_problem(rng, size, 5, size + 1 - missing)
    turn = np.linalg.qr(rng.normal(size=(order, order)))[0]
    change = turn * 10.0 ** rng.uniform(-decades, decades, order)
    basis = (change @ as_matrix(np.eye(size), order) @ change.T)[:, *np.triu_indices(order)].T
    expected = solve(domains, *problem).statistic
    assert_allclose(solve(domains, *transformed(problem, basis)).statistic, expected, rtol=1e-7)


@quickly
@given(seeds, st.sampled_from(["rays", "points", "line"]))
def test_the_units_of_coordinates_do_not_matter(seed, kind):
    domains = KINDS[kind]
    problem = problem_for(domains, 5, seed)
    units = 10.0 ** np.random.default_rng(seed).uniform(-8, 8, problem[0].shape[1])
    rescaled = []
    for d, own in zip(domains, np.split(units, [domains[0].size]), strict=False):
        if isinstance(d, Curve):
            rescaled.append(Curve(d.size, d.bounds, d.starts, lambda x, d=d, u=own: d.theta(x) / u))
        else:
            rescaled.append(Rays(d.generators / own) if isinstance(d, Rays) else Points(GRID / own))
    other = transformed(problem, np.diag(units))
    first = search_for(domains, *problem)
    second = search_for(rescaled, *other)
    assert_allclose(
        second.maximize(Score(*other)).statistic,
        first.maximize(Score(*problem)).statistic,
        rtol=1e-7,
    )
    assert_allclose(second.unconstrained(), first.unconstrained(), rtol=1e-7)
