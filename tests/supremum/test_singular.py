"""Singular information, where the supremum may be only a limit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mixedscore.structures.domain import Rays, Semidefinite
from mixedscore.supremum import Score
from tests.supremum.problems import (
    as_matrix,
    assert_in_domain,
    attained,
    factor_search,
    from_roots,
    random_problem,
    search_for,
    slope_rows,
    solve,
)


def variance_regression(rng, *columns, draws=40):
    """Gaussian overdispersion: squared residuals regressed on the centred z'Wz."""
    rows = np.hstack([slope_rows(z) for z in columns])
    centred, residuals = rows - rows.mean(axis=0), rng.normal(size=(draws, len(rows)))
    problem = residuals @ centred, (centred.T @ centred)[None], (rows**2).sum(axis=0)[None]
    return problem, residuals


def explained(residuals, free, bounded=()):
    """Sum of squares beyond the mean; the `bounded` columns' coefficients are non-negative."""
    best = np.zeros(len(residuals))
    for subset in np.ndindex(*[2] * len(bounded)):
        used = [column for column, taken in zip(bounded, subset, strict=True) if taken]
        design = np.column_stack([*used, *free])
        design -= design.mean(axis=0)
        fit = np.linalg.lstsq(design, residuals.T, rcond=None)[0]
        feasible = (fit[: len(used)] >= 0).all(axis=0)
        best = np.maximum(best, ((design @ fit) ** 2).sum(axis=0) * feasible)
    return best


@pytest.mark.parametrize(("order", "turned"), [(2, 0), (3, 0), (4, 0), (2, 1), (3, 1)])
def test_polynomial_slopes_bound_only_the_leading_coefficient(order, turned):
    rng = np.random.default_rng(order)
    x = rng.normal(size=40)
    z = np.linalg.qr(np.vander(x, order, increasing=True))[0]
    if turned:
        z = z @ np.linalg.qr(rng.normal(size=(order, order)))[0]
    problem, residuals = variance_regression(rng, z)
    found = solve([Semidefinite(order)], *problem)
    powers = [x**k for k in range(1, 2 * order - 1)]
    # A hidden chain of null directions is known only to the square root of rounding.
    tolerance = 1e-5 if turned and order > 2 else 1e-8
    assert_allclose(found.statistic, explained(residuals, powers[:-1], powers[-1:]), rtol=tolerance)
    assert_in_domain([Semidefinite(order)], found)


def test_theta_approaches_a_limit_and_stops_at_an_attained_maximum():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    problem, residuals = variance_regression(rng, np.column_stack([np.ones(40), x]))
    found = solve([Semidefinite(2)], *problem)
    reached = attained(found.theta, *problem[:2])
    assert_allclose(reached, found.statistic, rtol=1e-4)
    inside = np.isclose(found.statistic, explained(residuals, [x, x**2]), rtol=1e-10)
    assert 0 < inside.sum() < len(inside)
    assert np.median(np.abs(reached / found.statistic - 1)[inside]) < 1e-12
    values = np.linalg.eigvalsh(as_matrix(found.theta, 2))
    assert_allclose(values[:, 0] / values[:, 1], 0, atol=1e-10)  # no needless null part


def test_several_terms_each_have_a_null_direction():
    rng = np.random.default_rng(1)
    one, x, z = np.ones(40), *rng.normal(size=(2, 40))
    terms = np.column_stack([one, x]), one[:, None], np.column_stack([one, z])
    domains = [Semidefinite(2), Rays(np.ones((1, 1))), Semidefinite(2)]
    problem, residuals = variance_regression(rng, *terms)
    found = solve(domains, *problem)
    assert_allclose(found.statistic, explained(residuals, [x, z], [x**2, z**2]), rtol=1e-9)
    assert_allclose(attained(found.theta, *problem[:2]), found.statistic, rtol=1e-4)
    assert_array_equal(found.theta[:, 3], 0)
    assert_in_domain(domains, found)


@pytest.mark.parametrize("levels", [2, 4])
@pytest.mark.parametrize("mixed", [False, True])
def test_a_factor_frees_every_contrast_of_variances(levels, mixed):
    rng = np.random.default_rng(2)
    indicators = np.eye(levels)[np.arange(40) % levels]
    z = indicators @ rng.normal(size=(levels, levels)) if mixed else indicators
    problem, residuals = variance_regression(rng, z)
    found = solve([Semidefinite(levels)], *problem)
    assert_allclose(found.statistic, explained(residuals, indicators.T[1:]), rtol=1e-8)
    assert_in_domain([Semidefinite(levels)], found)


def test_a_null_direction_spread_over_several_rows():
    rng = np.random.default_rng(3)
    x, indicators = rng.normal(size=60), np.eye(3)[np.arange(60) % 3]
    problem, residuals = variance_regression(rng, np.column_stack([indicators, x]))
    found = solve([Semidefinite(4)], *problem)
    free = [*indicators.T[1:], *(indicators.T * x)]
    assert_allclose(found.statistic, explained(residuals, free, [x**2]), rtol=1e-8)
    assert_in_domain([Semidefinite(4)], found)


@pytest.mark.parametrize(("order", "rows"), [(2, 2), (2, 1), (3, 4)])
def test_indefinite_null_directions_free_nothing(order, rows):
    rng = np.random.default_rng(4)
    roots = slope_rows(rng.normal(size=(rows, order)))
    roots[0] = slope_rows(np.eye(order)).sum(axis=0)  # the trace has information
    t, information, scale = from_roots(rng, roots[None], 8)
    found = solve([Semidefinite(order)], t, information, scale)
    expected = [factor_search([Semidefinite(order)], row, information[0], rng, 1) for row in t]
    assert_allclose(found.statistic, expected, rtol=1e-8, atol=1e-10)


def test_a_weak_first_coordinate_does_not_hide_the_others():
    """As for a binary response with a weak covariate: the null direction is barely definite."""
    rng = np.random.default_rng(5)
    x = rng.normal(size=60)
    rows = slope_rows(np.column_stack([np.ones(60), x]))
    basis = np.linalg.qr(rows @ np.array([[1, 0.02, 1e-3], [0, 1, 0]]).T)[0]
    roots = rows - np.outer(basis[:, 0], basis[:, 0] @ rows)
    roots -= 0.995 * np.outer(basis[:, 1], basis[:, 1] @ rows)
    t, information, _ = from_roots(rng, roots[None], 10)
    found = solve([Semidefinite(2)], t, information, (rows**2).sum(axis=0)[None])
    free = (t[:, 1:] * np.linalg.solve(information[0, 1:, 1:], t[:, 1:].T).T).sum(axis=1)
    assert_allclose(found.statistic, free, rtol=1e-6)


@pytest.mark.parametrize("observed", range(6))
def test_each_draw_is_reduced_by_its_own_null_space(observed):
    rng, domains = np.random.default_rng(6), [Semidefinite(2), Rays(np.ones((1, 1)))]
    nulls = [[0, 0, 0, 0], [1, 0, 0, 0], [1, 1, 1, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]
    nulls = np.tile(nulls, (4, 1))[:, None] * 1.0
    roots = rng.normal(size=(24, 6, 4))
    roots -= roots @ np.linalg.pinv(nulls) @ nulls
    roots[5::6] = 0
    t, information, _ = from_roots(rng, roots, 24)
    scale = np.full((24, 4), 6.0)
    search = search_for(domains, t, information, scale, observed)
    found = search.maximize(Score(t, information, scale))
    alone = [solve(domains, t[[i]], information[[i]], scale[[i]]).statistic[0] for i in range(24)]
    assert_allclose(found.statistic, alone, rtol=1e-8)
    assert_array_equal(found.statistic[5::6], 0)
    assert_in_domain(domains, found)


def test_a_score_left_over_by_the_fit_is_ignored():
    rng = np.random.default_rng(7)
    t, information, scale = random_problem(rng, 3, 1)
    information[0, 0], information[0, :, 0], t[0, 0] = 1e-17, 1e-17, 1e-7
    supremum = search_for([Semidefinite(2)], t, information, scale)
    values = supremum.standardize(np.array([[1, 1e-7, 1e-14], [1, 0, 0]]))
    assert_allclose(values, [t[0, 1] / np.sqrt(information[0, 1, 1]), np.nan], rtol=1e-5)
    assert supremum.unconstrained()[1] == 2


@pytest.mark.parametrize("observed", [[0, 1, 0], [0, 1, 1], [1, 1, 1]])
def test_a_covariance_with_null_variances_gets_the_least_that_it_needs(observed):
    ones = np.ones((1, 3))
    supremum = search_for([Semidefinite(2)], ones, np.diag(observed)[None] * 1.0, ones)
    found = supremum.maximize(
        Score(np.array([[0, -3.0, 0]]), np.diag([0, 1.0, 0])[None], np.ones((1, 3)))
    )
    assert_allclose(found.statistic, 9)
    first, cross, last = found.theta[0]
    assert_allclose([cross, first * last], [-3, 9])
    assert 0 < first < 10
