"""Gamma for a whole formula, and grids of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mixedscore.errors import MixedScoreError, SizeError
from mixedscore.structures import build_grid, describe, gamma_columns, profile_grid
from mixedscore.structures.direction import flat_names
from tests.structures.support import dense, make, make_pedigree, same

GROUPS, X = np.arange(24) % 4, np.arange(24.0) // 4
Z = np.column_stack([np.ones(24), X])
NOWHERE = np.empty(0)


def block():
    return make("us", GROUPS, Z, label="A")


def independent():
    return [make("us", GROUPS, label="A"), make("us", GROUPS, X, label="B")]


def dense_sum(components, theta):
    pieces = np.split(theta, np.cumsum([c.basis.size for c in components])[:-1])
    return sum(dense(c, piece) for c, piece in zip(components, pieces, strict=True))


def equation_five(angle, correlation):
    c, s = np.cos(angle), np.sin(angle)
    matrix = [[c * c, correlation * s * c], [correlation * s * c, s * s]]
    return same(GROUPS) * (Z @ matrix @ Z.T)


def test_the_papers_grid_for_two_columns():
    component = block()
    grid = build_grid([component], "paper")
    expected = [(i * np.pi / 20, j / 16) for i in range(1, 21) for j in range(-15, 16)]
    assert_allclose(grid.values, expected)
    for theta, gamma in zip(grid.points.theta, expected, strict=True):
        assert_allclose(dense(component, theta), equation_five(*gamma), atol=1e-12)
    found = grid.describe([component], grid.points.theta[400], [np.array([400.0])])
    assert_allclose(found.gamma, expected[400])
    assert np.isnan(grid.describe([component], np.zeros(3), [np.zeros(1)]).gamma).all()


@pytest.mark.parametrize("build", [independent, lambda: [make("diag", GROUPS, Z)]])
def test_independent_columns_take_its_uncorrelated_line(build):
    components = build()
    theta = build_grid(components, "paper").points.theta
    expected = [equation_five(i * np.pi / 20, 0) for i in range(1, 21)]
    assert_allclose([dense_sum(components, w) for w in theta], expected, atol=1e-12)


def test_other_terms_and_the_papers_grid():
    assert build_grid([make("us", GROUPS)], "paper").values.shape == (1, 0)
    assert build_grid([make_pedigree([-1, 0], [-1, -1])], "paper").values.shape == (15**3, 3)
    for components in ([make("ar1", GROUPS, X)], [make("us", GROUPS), make("us", X)]):
        with pytest.raises(MixedScoreError, match="no grid"):
            build_grid(components, "paper")


def test_several_terms_are_described_by_shares():
    components = [block(), make("ar1", GROUPS, X, label="B"), make("us", X, label="C")]
    x = components[1].domain.starts[20]
    theta = np.concatenate([[2, 0.5, 1], components[1].domain.theta(x[None])[0], [0]])
    found = describe(components, theta, [NOWHERE, x, np.zeros(1)])
    names = flat_names(gamma_columns(components))
    table = dict(zip(names, found.gamma, strict=True))
    unit = build_grid(components, table).points.theta
    total = theta.sum() / unit.sum()
    assert_allclose(total * unit, [theta])
    assert names == ("A share", "B share", "C share", "A gamma1", "A gamma2", "B rho")
    assert table["C share"] == 0 and not any(line.startswith("C") for line in found.lines)
    a, b, c = (total * covariance.values for covariance in found.covariances.values())
    times = X.astype(int)
    expected = same(GROUPS) * (Z @ a @ Z.T + b[np.ix_(times, times)]) + c * same(X)
    assert_allclose(dense_sum(components, theta), expected, atol=1e-12)

    slices = profile_grid(components, found.gamma)
    assert set(slices.varied) == {0, 1, 3, 4, 5}
    for column in set(slices.varied):
        own = slices.values[np.array(slices.varied) == column]
        assert abs(own - found.gamma).max(axis=1).min() < 1e-12


def test_no_maximum_gives_no_gamma_but_still_a_profile():
    components = [block(), make("us", X, label="B")]
    found = describe(components, np.zeros(4), [NOWHERE, np.zeros(1)])
    assert found.lines == ()
    assert np.isnan(found.gamma).all()
    assert np.isnan(found.covariances["A"].values).all()
    assert np.isfinite(profile_grid(components, found.gamma).points.theta).all()


def test_points_per_axis():
    grid = build_grid([block()], 3)
    assert_allclose(grid.values, [(a * np.pi / 4, r) for a in range(3) for r in (-1, 0, 1)])
    assert_allclose(build_grid(independent(), np.int64(3)).values, [[0, 1], [0.5, 0.5], [1, 0]])
    assert build_grid([make("us", GROUPS)], 10**12).values.shape == (1, 0)


def test_a_table_is_matched_by_name():
    values = np.array([[0.5, 0.1], [3.0, -1]])
    for columns in (
        ["gamma1", "gamma2"],
        ["A gamma1", "A gamma2"],
        [["A"] * 2, ["gamma1", "gamma2"]],
    ):
        table = pd.DataFrame(values, columns=columns).iloc[:, ::-1]
        assert_allclose(build_grid([block()], table).values, values)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ("Paper", "grid must be"),
        (True, "grid must be"),
        (2.5, "grid must be"),
        ([[1, 0]], "grid must be"),
        (1, "at least 2"),
        ({"gamma1": [1]}, "exactly the columns"),
        ({"gamma1": [1], "gamma2": [0], "rho": [0]}, "exactly the columns"),
        ({"gamma1": [1, 1], "gamma2": [0, 0, 0]}, "one length"),
        ({"gamma1": [], "gamma2": []}, "one row"),
        ({"gamma1": ["a"], "gamma2": [0]}, "numbers"),
        ({"gamma1": [1], "gamma2": [1.5]}, "between -1 and 1"),
        ({"gamma1": [np.nan], "gamma2": [0]}, "nan"),
    ],
)
def test_a_bad_grid_is_refused(grid, message):
    with pytest.raises(MixedScoreError, match=message):
        build_grid([block()], grid)


def test_shares_must_sum_to_one():
    with pytest.raises(MixedScoreError, match="sum to 1"):
        build_grid(independent(), {"A share": [0.5], "B share": [0.7]})


@pytest.mark.parametrize("grid", [40_000, 10**400, {"gamma1": range(10**9), "gamma2": 0}])
def test_a_grid_too_large_is_refused(grid):
    with pytest.raises(SizeError, match="grid=None"):
        build_grid([block()], grid)
