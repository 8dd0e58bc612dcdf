"""Changes to the data that must not change the statistics."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from mixedscore import score_test
from tests.designs import clustered, statistics, with_response

seeds = st.integers(0, 2**32 - 1)
families = st.sampled_from(["gaussian", "poisson", "ordinal"])
terms = st.sampled_from(["(z | g)", "(z || g)", "(1 | g) + (z | h)", "(1 | g/h)", "(z + x | g)"])
factors = st.sampled_from([1e-6, 1e6, -3.0])
quick = settings(max_examples=25)


def data_for(seed, family="gaussian"):
    rng = np.random.default_rng(seed)
    return with_response(rng, clustered(rng, 8, 8), family, effect=0.3)


def assert_unchanged(term, data, changed, family="gaussian"):
    before, after = (statistics(f"y ~ x + {term}", frame, family) for frame in (data, changed))
    np.testing.assert_allclose(after, before, rtol=1e-6, atol=1e-8)


@quick
@given(seeds, families, terms)
def test_order_of_rows_and_names_of_groups(seed, family, term):
    data = data_for(seed, family)
    names = dict(enumerate("qwertyui"))
    changed = data.sample(frac=1, random_state=seed).assign(g=lambda frame: frame.g.map(names))
    assert_unchanged(term, data, changed, family)


@quick
@given(seeds, terms, factors)
def test_units_of_a_gaussian_response(seed, term, factor):
    data = data_for(seed)
    assert_unchanged(term, data, data.assign(y=data.y * factor))


@quick
@given(seeds, families, terms, factors, st.sampled_from("xz"))
def test_units_of_a_covariate_or_slope(seed, family, term, factor, column):
    data = data_for(seed, family)
    assert_unchanged(term, data, data.assign(**{column: data[column] * factor}), family)


@quick
@given(seeds, families, st.sampled_from([-5.0, 2000.0, 1e6]))
def test_origin_of_a_slope_in_an_unstructured_term(seed, family, shift):
    data = data_for(seed, family)
    assert_unchanged("(z | g)", data, data.assign(z=data.z + shift), family)


def test_the_users_frame_is_left_alone():
    data = data_for(0).assign(g=lambda frame: frame.g.astype(str))
    data.loc[3, "x"] = np.nan
    copy = data.copy()
    score_test("y ~ scale(x) + (z | g)", data, weights="w", n_resamples=9).summary()
    pd.testing.assert_frame_equal(data, copy)
