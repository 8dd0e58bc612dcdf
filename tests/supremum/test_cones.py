import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixedscore.structures.domain import Rays, Semidefinite
from mixedscore.supremum.cone import solve as cone
from tests.supremum.problems import (
    as_matrix,
    assert_in_domain,
    attained,
    factor_search,
    from_roots,
    least_squares,
    random_problem,
    solve,
)

RAY = Rays(np.ones((1, 1)))
PRODUCTS = {
    "2": [Semidefinite(2)],
    "2, ray": [Semidefinite(2), RAY],
    "rays, 2": [Rays(np.array([[1.0, 1.0], [1.0, -0.5]])), RAY, Semidefinite(2)],
    "3, 1, 2": [Semidefinite(3), Semidefinite(1), Semidefinite(2)],
    "6": [Semidefinite(6)],
}


@pytest.mark.parametrize(
    ("rays", "size", "rows"),
    [(1, 1, 3), (3, 3, 5), (5, 5, 2), (9, 4, 6), (60, 60, 70), (30, 30, 9)],
)
def test_rays_match_least_squares(rays, size, rows):
    rng = np.random.default_rng(rays)
    generators = np.eye(size) if rays == size else rng.normal(size=(rays, size)) + 0.5
    t, information, scale = random_problem(rng, size, 40, rows)
    found = solve([Rays(generators)], t, information, scale)
    expected = [least_squares(generators, *draw) for draw in zip(t, information, strict=True)]
    assert_allclose(found.statistic, expected, rtol=1e-9, atol=1e-12)
    assert_allclose(attained(found.theta, t, information), expected, rtol=1e-8, atol=1e-12)
    assert_in_domain([Rays(generators)], found)


@pytest.mark.parametrize("domains", PRODUCTS.values(), ids=PRODUCTS)
def test_products_match_a_search_over_factors(domains):
    rng = np.random.default_rng(1)
    t, information, scale = random_problem(rng, sum(domain.size for domain in domains), 6)
    found = solve(domains, t, information, scale)
    expected = [factor_search(domains, *draw, rng, 1) for draw in zip(t, information, strict=True)]
    assert_allclose(found.statistic, expected, rtol=1e-8, atol=1e-10)
    assert_allclose(attained(found.theta, t, information), found.statistic, rtol=1e-9)
    assert_in_domain(domains, found)


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("decades", [0, 3])
def test_blocks_have_a_dual_certificate(order, decades):
    """By weak duality, S <= (t + s)' inverse(I) (t + s) for every semi-definite s."""
    rng, size = np.random.default_rng(order), Semidefinite(order).size
    axes = np.linalg.qr(rng.normal(size=(300, size, size)))[0]
    t, information, scale = from_roots(rng, np.logspace(0, -decades, size)[:, None] * axes, 300)
    found = solve([Semidefinite(order)], t, information, scale)
    assert_in_domain([Semidefinite(order)], found)
    assert_allclose(attained(found.theta, t, information), found.statistic, rtol=1e-9)
    # The best s solves a problem of the same kind, and any other would only loosen the bound.
    twice = (2 - np.eye(order))[np.triu_indices(order)]
    inverse = np.linalg.inv(information) * twice * twice[:, None]
    inverse = (inverse + inverse.swapaxes(1, 2)) / 2
    pull = -(inverse @ (t / twice)[..., None])[..., 0]
    dual = solve([Semidefinite(order)], pull, inverse, np.einsum("naa->na", inverse))
    assert_in_domain([Semidefinite(order)], dual)
    shifted = t + dual.theta * twice
    bound = (shifted * np.linalg.solve(information, shifted[..., None])[..., 0]).sum(axis=1)
    assert_allclose(found.statistic, bound, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("name", ["2", "rays, 2", "3, 1, 2"])
def test_the_fallback_agrees_with_the_quick_solvers(name, monkeypatch):
    domains = PRODUCTS[name]
    problem = random_problem(np.random.default_rng(2), sum(d.size for d in domains), 100)
    quick = solve(domains, *problem)
    monkeypatch.setattr(cone, "solve_rank_one", lambda p: 0 * p.t)
    monkeypatch.setattr(cone, "_unconstrained", lambda p: 0 * p.t)
    monkeypatch.setattr(cone, "solve_newton", lambda p, _: (0 * p.t, np.zeros(len(p.t), bool)))
    slow = solve(domains, *problem)
    assert_allclose(slow.statistic, quick.statistic, rtol=1e-9)
    assert_in_domain(domains, slow)


def test_identity_information_keeps_the_positive_eigenvalues():
    rng, (rows, columns) = np.random.default_rng(3), np.triu_indices(4)
    twice = np.where(rows == columns, 1.0, 2.0)
    entries = rng.normal(size=(200, 10))
    found = solve([Semidefinite(4)], entries * twice, np.diag(twice)[None], twice[None])
    values = np.maximum(np.linalg.eigvalsh(as_matrix(entries, 4)), 0)
    assert_allclose(found.statistic, (values**2).sum(axis=1), rtol=1e-10)
