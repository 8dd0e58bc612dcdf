"""Changes to uneven data that must not change the values that the p-values rest on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixedscore.scores.adjusted import related
from tests.designs import compared, uneven, with_response

seeds = st.integers(0, 2**32 - 1)
families = st.sampled_from(["gaussian", "poisson"])
SLOPES = [("(z | g)", None), ("(z | g)", "(1 | g)"), ("(z | g) + (1 | h)", "(1 | h)")]
OTHERS = [
    ("(1 | g/h)", None),
    ("diag(z | g)", None),
    ("ar1(0 + t | g)", None),
    ("(1 | g) + (1 | h)", "(1 | h)"),
]
models = st.sampled_from(SLOPES + OTHERS)
factors = st.sampled_from([1e-6, 1e6, -3.0])
quick = settings(max_examples=20)


def data_for(seed, family="gaussian"):
    rng = np.random.default_rng(seed)
    data = uneven(rng, [40, 12, *rng.integers(1, 7, 8)])
    return with_response(rng, data, family, effect=0.3)


def assert_unchanged(model, data, changed, family="gaussian"):
    terms, kept = model
    before, after = (compared(f"y ~ x + {terms}", d, family, given=kept) for d in (data, changed))
    # With kept terms the values rest on an iterated fit.
    np.testing.assert_allclose(after, before, rtol=1e-4 if kept else 1e-6, atol=1e-6)


@quick
@given(seeds, families, models)
def test_order_of_rows_and_names_of_groups(seed, family, model):
    data = data_for(seed, family)
    names = dict(enumerate("qwertyuiop"))
    changed = data.sample(frac=1, random_state=seed).assign(g=lambda frame: frame.g.map(names))
    assert_unchanged(model, data, changed, family)


@quick
@given(seeds, models, factors)
def test_units_of_a_gaussian_response(seed, model, factor):
    data = data_for(seed)
    assert_unchanged(model, data, data.assign(y=data.y * factor))


@quick
@given(seeds, families, st.sampled_from([*SLOPES, ("diag(z | g)", None)]), factors)
def test_units_of_a_slope(seed, family, model, factor):
    data = data_for(seed, family)
    assert_unchanged(model, data, data.assign(z=data.z * factor), family)


@quick
@given(seeds, families, st.sampled_from(SLOPES), st.sampled_from([-5.0, 2000.0]))
def test_origin_of_a_slope_in_an_unstructured_term(seed, family, model, shift):
    data = data_for(seed, family)
    assert_unchanged(model, data, data.assign(z=data.z + shift), family)


@pytest.mark.parametrize("family", ["gaussian", "ordinal"])
def test_what_all_members_of_a_large_matrix_share_changes_nothing(family, monkeypatch):
    """The intercept absorbs that part, so it must not outweigh the members' own effects."""
    monkeypatch.setattr(related, "_MOST_DENSE", 10)
    rng = np.random.default_rng(0)
    data = with_response(rng, uneven(rng, [300] + [4] * 60), family, effect=1.0)
    little, much = (
        compared("y ~ x + propto(1 | g, K)", data, family, matrices={"K": pd.DataFrame(known)})
        for known in (np.eye(61) + 0.01, np.eye(61) + 5)
    )
    assert little["pairwise"] > 0
    np.testing.assert_allclose(little.iloc[:2], much.iloc[:2], rtol=1e-6)
