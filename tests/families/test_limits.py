"""Fits at a limit: separation, boundaries, a Poisson negative binomial, empty categories."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from mixedscore.errors import FitError
from mixedscore.models.build import build_model
from mixedscore.models.model import LIMIT, Status
from mixedscore.models.to_statsmodels import to_statsmodels
from tests.families.designs import CASES, dummies, fitted, make_design, random_design

DISCRETE = [c for c in CASES if c[0] in ("binomial", "poisson", "negative_binomial", "ordinal")]
UNBOUNDED = ["logit", "probit", "cloglog", "cauchit"]


def row_parts(model, y, fit):
    scores = model.row_scores(y, fit)
    return np.array([scores.u, scores.r, scores.var_u, scores.var_r, scores.cov_ru])


@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize(("family", "link"), DISCRETE)
def test_a_level_of_zeros_is_named_and_drops_out(family, link, level):
    factor = np.array(list("abc"))[np.arange(90) % 3]
    rest = factor != level
    y = random_design(family, link, 90, weighted=False).response.values * rest
    model = build_model(make_design(y, dummies(factor), factor=factor), family, link)
    fit, (note,) = model.fit_observed()
    assert note.warn and f"f = '{level}'" in note.text and "30 of 90" in note.text
    reduced, reduced_fit = fitted(make_design(y[rest], dummies(factor[rest])), family, link)
    assert_allclose(to_statsmodels(model, fit).llf, to_statsmodels(reduced, reduced_fit).llf, 1e-4)

    draws = np.column_stack([y, model.simulate(fit, 10, np.random.default_rng(0))])
    assert not draws[~rest].any()
    refits = model.fit(draws, fit)
    assert (refits.status == Status.PARTLY_SEPARATED).all()
    parts = row_parts(model, draws, refits)
    assert not parts[:, ~rest].any()
    expected = row_parts(reduced, draws[rest], reduced.fit(draws[rest]))
    assert_allclose(parts[:, rest], expected, atol=1e-7)


@pytest.mark.parametrize("link", UNBOUNDED)
def test_separated_rows_are_those_of_the_linear_programme(link):
    rng = np.random.default_rng(0)
    n = 12
    fixed = np.column_stack([dummies(np.arange(n) % 3), rng.normal(size=n)])
    y = (rng.random((n, 40)) < 0.35).astype(float)
    fit = build_model(make_design(y[:, 0], fixed), "binomial", link).fit(y)
    assert set(fit.status) == {0, 1, 2}
    for draw, signs in enumerate(2 * y.T - 1):
        margins = linprog(
            np.r_[np.zeros(4), -np.ones(n)],
            A_ub=np.hstack([-signs[:, None] * fixed, np.eye(n)]),
            b_ub=np.zeros(n),
            bounds=[(None, None)] * 4 + [(0, 1)] * n,
        ).x[4:]
        assert_array_equal(np.abs(fit.eta[:, draw]) == LIMIT, margins > 0.5)


@pytest.mark.parametrize(("family", "link"), [c for c in DISCRETE if c[1] in UNBOUNDED])
def test_complete_separation_is_an_error(family, link):
    x = np.linspace(-1, 1, 30)
    y = np.digitize(x, [0.1] if family == "binomial" else [-0.4, 0.3])
    with pytest.raises(FitError, match="Complete separation"):
        fitted(make_design(y, np.column_stack([np.ones(30), x])), family, link)


@pytest.mark.parametrize("family", ["binomial", "ordinal"])
def test_an_extreme_covariate_is_not_separation(family):
    x = np.r_[np.linspace(-1, 1, 20), 500.0]
    y = np.r_[np.sin(np.arange(20.0) * 2) + x[:20] > 0, 1]
    model = build_model(make_design(y, np.column_stack([np.ones(21), x])), family)
    fit, notes = model.fit_observed()
    assert fit.eta[-1, 0] > 100 and fit.status[0] == Status.CONVERGED and not notes


def test_a_separated_start_does_not_bind_other_responses():
    factor = np.arange(12) % 2
    model, fit = fitted(make_design(factor * np.arange(12), dummies(factor)), "poisson")
    refit = model.fit(np.arange(12.0)[:, None], fit)
    assert_allclose(np.exp(refit.eta[:2, 0]), [5, 6])


@pytest.mark.parametrize(
    ("family", "link", "y"),
    [
        ("poisson", "identity", [0, 0, 0, 0, 1, 3, 8, 15]),
        ("poisson", "sqrt", [0, 0, 0, 0, 0, 1, 8, 25]),
        ("negative_binomial", "identity", [0, 0, 0, 0, 1, 3, 8, 15]),
        ("binomial", "log", [1, 1, 1, 1, 0, 1, 0, 0]),
    ],
)
def test_a_fit_held_at_the_boundary_is_refused(family, link, y):
    design = make_design(y, np.column_stack([np.ones(8), np.arange(8)]))
    with pytest.raises(FitError, match=f"{link} link.*boundary: the mean of row 0 is {y[0]}"):
        fitted(design, family, link)


def test_a_fit_close_to_the_boundary_is_found():
    factor = np.repeat([0, 1], 500)
    y = np.where(factor, 1000.0 + np.arange(1000) % 2, np.arange(1000) == 0)
    _, fit = fitted(make_design(y, dummies(factor)), "poisson", "identity")
    assert_allclose(fit.eta[[0, -1], 0], [0.002, 1000.5], rtol=1e-8)


def test_an_infinite_shape_gives_the_poisson_fit():
    rng = np.random.default_rng(0)
    design = make_design(rng.binomial(8, 0.5, 60), np.ones((60, 1)))
    model = build_model(design, "negative_binomial")
    fit, (note,) = model.fit_observed()
    assert "Poisson" in note.text and fit.extras[0, 0] == 0
    poisson, poisson_fit = fitted(design, "poisson")
    y = model.y[:, None]
    assert_allclose(row_parts(model, y, fit), row_parts(poisson, y, poisson_fit), atol=1e-9)
    assert type(to_statsmodels(model, fit).family).__name__ == "Poisson"

    # With only an intercept, alpha is positive exactly when the variance exceeds the mean.
    draws = model.simulate(fit, 300, rng)
    refits = model.fit(draws, fit)
    excess = 60 * (draws**2 - draws).sum(axis=0) > draws.sum(axis=0) ** 2
    assert not refits.status.any() and 60 < excess.sum() < 240
    assert_array_equal(refits.extras[0] > 0, excess)
    scores = model.row_scores(draws, refits)
    for part in (scores.s[0], scores.cov_rs[0], scores.var_s[:, 0].T):
        assert_array_equal(part.any(axis=0), excess)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("recode", [[1, 1, 2, 3], [0, 0, 2, 3], [0, 1, 2, 2], [0, 0, 3, 3]])
def test_a_draw_with_an_empty_category_is_fitted_without_it(link, recode):
    design = random_design("ordinal", link)
    model, fit = fitted(design, "ordinal", link)
    y = np.array(recode, dtype=float)[model.y.astype(int)]
    draws = np.column_stack([y, model.y, np.ones(80)])
    refits = model.fit(draws, fit)
    assert list(refits.status) == [0, 0, Status.SEPARATED]
    reduced, other = fitted(make_design(y, design.fixed, offset=design.offset), "ordinal", link)
    expected = row_parts(reduced, reduced.y[:, None], other)
    assert_allclose(row_parts(model, draws, refits)[..., :1], expected, atol=1e-8)
    ours, theirs = model.row_scores(draws, refits), reduced.row_scores(reduced.y[:, None], other)
    live = np.diag(ours.var_s[0]) > 0
    assert_allclose(ours.var_s[0][live][:, live], theirs.var_s[0], atol=1e-7)
    for name in ("s", "cov_rs", "cov_us"):
        assert_allclose(getattr(ours, name)[live, :, :1], getattr(theirs, name), atol=1e-8)
        assert not getattr(ours, name)[~live, :, 0].any()


def test_ordinal_levels_that_share_one_category_keep_their_rows():
    factor = np.repeat([0, 1], 10)
    y = factor + (np.arange(20) % 5 < 2)
    model = build_model(make_design(y, dummies(factor)), "ordinal")
    fit, (note,) = model.fit_observed()
    assert note.warn and "rules out some categories" in note.text
    assert_allclose(model.row_scores(model.y[:, None], fit).u[:, 0], y - factor - 0.4, atol=1e-8)
