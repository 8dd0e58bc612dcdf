"""The frames that n_clusters makes, and the effects that effect_sizes scales."""

import numpy as np
import pandas as pd
import pytest

from mixedscore import FormulaError, power
from mixedscore.simulation.clusters import Resizer
from mixedscore.simulation.model import MixedModel, Specification
from mixedscore.simulation.scaling import ScaledModel
from tests.simulation.cases import W, Z, assert_covariance, clustered

DATA = clustered(6).assign(inner=np.arange(24) // 2, source=np.arange(24) // 4)


def specify(terms, covariances=0, **changes):
    unused = ("link", "weights", "offset", "matrices", "dispersion", "shape", "thresholds")
    arguments = dict.fromkeys(unused) | changes
    return Specification(f"y ~ 1 + {terms}", "gaussian", [0], covariances, **arguments)


def resized(terms, n_clusters, data=DATA, seed=0, **changes):
    specification = specify(terms, **changes)
    resizer = Resizer(specification, data)
    return resizer.resize(n_clusters, np.random.default_rng(seed))


@pytest.mark.parametrize("n_clusters", [2, 6, 12, 15])
def test_clusters_are_used_whole_and_as_evenly_as_can_be(n_clusters):
    _, frame = resized("(1 | g)", n_clusters, DATA.sample(frac=1, random_state=0))
    assert frame.groupby("g")["t"].apply(sorted).tolist() == [[0, 1, 2, 3]] * n_clusters
    assert (frame.groupby("g")["source"].nunique() == 1).all()
    uses = np.bincount(frame["source"], minlength=6) // 4
    assert uses.max() - uses.min() <= 1


def test_a_sorted_frame_is_not_cut_from_the_top():
    assert {s for i in range(20) for s in resized("(1 | g)", 2, seed=i)[1]["source"]} == {*range(6)}


@pytest.mark.parametrize(
    ("terms", "levels"),
    [
        ("(1 | g) + (1 | inner) + (1 | f)", [15, 30, 4]),
        ("(1 | g/f) + (1 | f)", [15, 60, 4]),
        ("(1 | inner) + (1 | g)", [15, 6]),
        ("(1 | factor(g))", [15]),
    ],
)
def test_nested_groups_are_copied_and_others_are_shared(terms, levels):
    specification, frame = resized(terms, 15, DATA.set_index("g"))
    assert [term.group.n_levels for term in specification.design(frame).terms] == levels


def test_arrays_of_weights_and_offsets_follow_their_rows():
    data = DATA.set_axis(np.arange(24)[::-1])
    own = {"weights": data["inner"] + 1, "offset": data["source"].tolist()}
    specification, frame = resized("(1 | g)", 9, data, **own)
    design = specification.design(frame)
    np.testing.assert_array_equal(design.weights, frame["inner"] + 1)
    np.testing.assert_array_equal(design.offset, frame["source"])


def test_missing_labels_stay_missing_and_empty_clusters_are_not_counted():
    data = DATA.assign(inner=DATA["inner"].where((DATA["g"] > 0) & (DATA["t"] > 0)))
    specification, frame = resized("(1 | g) + (1 | inner)", 10, data)
    design = specification.design(frame)
    assert (design.terms[0].group.n_levels, design.n_rows) == (10, 30)


def test_relatives_without_a_response_still_link_the_copies():
    terms = "pedigree(person | g, father, mother)"
    specification, frame = resized(terms, 8, weights=(DATA["t"] > 0) * 1.0)
    design = specification.design(frame)
    assert (design.n_rows, len(frame)) == (24, 32)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(1 | g:f) + (1 | g) + (1 | f)", "'f' new labels"),
        ("(1 | g) + (0 + g | f)", "'g' new labels"),
        ("(1 | g) + offset(g)", "'g' new labels"),
        ("(1 | I(g > 2))", "'g' new labels"),
        ("(1 | g) + propto(1 | g, K)", "'g' new labels"),
        ("(1 | inner) + pedigree(person | g, father, mother)", "first random term"),
    ],
)
def test_copies_that_would_change_the_model_are_refused(terms, message):
    matrices = {"K": pd.DataFrame(np.eye(6))} if "K" in terms else None
    with pytest.raises(FormulaError, match=f"{message}.*pass a function"):
        resized(terms, 9, matrices=matrices)


@pytest.mark.parametrize("effect_size", [0, 4])
@pytest.mark.parametrize(
    ("terms", "covariances", "given", "matrix", "scaled"),
    [
        ("(t | g)", W, None, W, [1, 1]),
        ("(t | g)", W, "(1 | g)", W, [0, 1]),
        ("(t | g)", W, "(0 + t | g)", W, [1, 0]),
        ("(t || g)", [2, 0.5], "(1 | g)", np.diag([2, 0.5]), [0, 1]),
        ("diag(t | g)", [2, 0.5], "(1 | g)", np.diag([2, 0.5]), [0, 1]),
    ],
)
def test_only_what_is_tested_is_scaled(terms, covariances, given, matrix, scaled, effect_size):
    model = MixedModel(specify(terms, covariances, given=given), clustered(3000))
    y = ScaledModel(model, effect_size).draw(np.random.default_rng(1)).values
    loadings = Z * np.where(scaled, effect_size**0.5, 1)
    assert_covariance(y.reshape(-1, 4), loadings @ matrix @ loadings.T + np.eye(4))


@pytest.mark.parametrize(
    ("term", "given"),
    [("(t | g)", "(t || g)"), ("(t | g)", "diag(t | g)"), ("(0 + f | g)", "(1 | g)")],
)
def test_effect_sizes_are_refused_where_zero_is_not_the_null(term, given):
    with pytest.raises(FormulaError, match="effect_sizes cannot be used"):
        power(f"y ~ {term}", DATA, coefficients=0, covariances=1, given=given, effect_sizes=[0, 1])
