"""Aliased columns, whatever the units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixedscore.design.terms.rank import independent_columns
from tests.design.helpers import build, notes_of, simulated


@given(st.integers(0, 10**6), st.lists(st.integers(-150, 150), min_size=8, max_size=8))
def test_agrees_with_the_ranks_of_leading_columns(seed, exponents):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (rng.integers(3, 20), 5)) @ rng.integers(-1, 2, (5, 8))
    ranks = [0, *(np.linalg.matrix_rank(matrix[:, : j + 1]) for j in range(8))]
    keep = independent_columns(matrix * 10.0 ** np.array(exponents))
    np.testing.assert_array_equal(keep, np.diff(ranks) == 1)


@pytest.mark.parametrize("shift", [0, 2020, 1.7e9])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_large_mean_is_not_an_alias(shift, unit):
    frame = simulated(5000)
    frame["start"] = unit * (shift + frame.x)
    frame["end"] = frame.start + unit * frame.t
    design = build("y ~ start * f + end + I(start + end) + (start | g)", frame)
    assert design.fixed.shape[1] == 7
    assert "'I(start + end)'" in notes_of(design)
    assert design.terms[0].columns.shape[1] == 2


def test_a_difference_of_timestamps_is_an_alias():
    frame = simulated(5000)
    frame["start"] = 1.7e9 + frame.x / 3
    frame["end"] = frame.start + frame.t / 7
    assert build("y ~ start + end + t + x + (1 | g)", frame).fixed.shape[1] == 3


def test_a_factor_nested_in_another():
    frame = simulated(1200).assign(h=lambda d: d.g // 10)
    design = build("y ~ factor(g) + factor(h) + (1 | t)", frame)
    assert design.fixed.shape[1] == 300
    assert [(f.name, f.n_levels) for f in design.fixed_factors] == [
        ("factor(g)", 300),
        ("factor(h)", 30),
    ]
