import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixedscore.structures.domain import Curve, Rays, Semidefinite
from tests.supremum.problems import (
    assert_in_domain,
    attained,
    autoregressive,
    box_search,
    compound_symmetry,
    from_roots,
    least_squares,
    line_search,
    loadings,
    powered_kernel,
    random_problem,
    solve,
)

FINE = np.append(np.linspace(-1, 1, 10_000), [-1e-11, 1e-11])[:, None]


def serial_problem(size, draws, null_diagonal):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(draws, 2 * size, size))
    roots[:, :, 0] *= not null_diagonal
    return from_roots(rng, roots, draws)


def check(domains, problem, expected):
    found = solve(domains, *problem)
    assert_allclose(found.statistic, expected, rtol=1e-5, atol=1e-10)
    assert_allclose(attained(found.theta, *problem[:2]), found.statistic, rtol=1e-4)
    assert_in_domain(domains, found)
    return found


@pytest.mark.parametrize("null_diagonal", [False, True])
@pytest.mark.parametrize("rays", [0, 1])
def test_ar1_matches_a_fine_grid(null_diagonal, rays):
    curve, problem = autoregressive(8), serial_problem(8 + rays, 200, null_diagonal)
    w, expected = curve.theta(FINE), []
    for t, information in zip(*problem[:2], strict=True):
        a, v = w @ t[:8], (w @ information[:8, :8] * w).sum(axis=1)
        values = np.maximum(a, 0) ** 2 / v
        if rays:
            b, u, c = t[8], information[8, 8], w @ information[:8, 8]
            first, second = np.array([a * u - b * c, b * v - a * c]) / (u * v - c * c)
            values = np.where((first > 0) & (second > 0), first * a + second * b, values)
            values = np.maximum(values, max(b, 0) ** 2 / u)
        expected.append(values.max())
    found = check([curve, Rays(np.eye(1))][: 1 + rays], problem, expected)
    if null_diagonal:
        rho = found.locations[0][found.theta[:, 0] > 0]
        assert set(np.sign(rho[np.abs(rho) < 1e-6])) == {-1, 1}  # limits from both sides


def test_ar1_beside_several_rays():
    curve, problem = autoregressive(5), serial_problem(8, 12, False)

    def profile(rho, t, information):
        generators = np.eye(8)[4:]
        generators[0, :5] = rho ** np.arange(5)
        return least_squares(generators, t, information)

    expected = [
        line_search(lambda rho, draw=draw: profile(rho, *draw), -1, 1, 101)
        for draw in zip(*problem[:2], strict=True)
    ]
    check([curve, Rays(np.eye(3))], problem, expected)


@pytest.mark.parametrize("other", [Semidefinite(2), autoregressive(3)], ids=["block", "curve"])
@pytest.mark.parametrize("null_diagonal", [False, True])
def test_no_fixed_correlation_beats_the_joint_search(other, null_diagonal):
    curve, problem = autoregressive(5), serial_problem(8, 100, False)
    if null_diagonal:
        for array in problem:
            array[:, [0, 5]] = 0
        problem[1][:, :, [0, 5]] = 0
    found = solve([curve, other], *problem)
    assert_allclose(attained(found.theta, *problem[:2]), found.statistic, rtol=1e-4)
    assert_in_domain([curve, other], found)
    for w in curve.theta(FINE[np.r_[0:10_000:303, -2, -1]]):
        fixed = solve([Rays(w[None]), other], *problem)
        assert (fixed.statistic <= found.statistic * (1 + 1e-5)).all()


@pytest.mark.parametrize(
    "curve",
    [powered_kernel(30), compound_symmetry(4), loadings(4, 1), loadings(4, 2)],
    ids=["kernel", "cs", "rank 1", "rank 2"],
)
def test_several_parameters_match_many_starts(curve):
    rng = np.random.default_rng(1)
    problem = random_problem(rng, curve.size, 5, 2 * curve.size)
    draws = zip(*problem[:2], strict=True)
    check([curve], problem, [box_search(curve, *draw, rng, 10) for draw in draws])


def test_loadings_of_full_rank_fill_the_cone():
    problem = random_problem(np.random.default_rng(2), 6, 100, 12)
    check([loadings(3, 3)], problem, solve([Semidefinite(3)], *problem).statistic)


def test_a_curve_without_parameters_is_a_ray():
    direction = np.array([[1.0, -2.0]])
    curve = Curve(2, np.empty((0, 2)), np.empty((1, 0)), lambda x: direction.repeat(len(x), 0))
    problem = random_problem(np.random.default_rng(3), 5, 30)
    expected = solve([Rays(direction), Semidefinite(2)], *problem).statistic
    check([curve, Semidefinite(2)], problem, expected)


def test_a_curve_that_cancels_a_direction_of_a_block():
    """The pair frees W11, so the limit leaves only W22 >= 0."""
    opposite = Curve(1, np.array([[1.0, 2.0]]), np.array([[1.0]]), lambda x: -x)
    rng = np.random.default_rng(4)
    roots = rng.normal(size=(1, 8, 3))[:, :, [0, 0, 1, 2]]
    problem = from_roots(rng, roots, 10)
    expected = solve([Rays(-np.ones((1, 1))), Semidefinite(2)], *problem).statistic
    assert_allclose(solve([opposite, Semidefinite(2)], *problem).statistic, expected, rtol=1e-3)
