"""A user's own structures."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mixedscore.errors import FormulaError, MixedScoreError, SizeError
from mixedscore.structures import (
    export_structures,
    install_structures,
    register_structure,
    registry,
    term_syntax,
)
from tests.structures.support import assert_draws_have, dense, dense_at, make, same, some_point

GROUPS = np.arange(60) % 3
Z = np.random.default_rng(0).uniform(0, 4, (60, 2))
DISTANCES = np.linalg.norm(Z[:, None] - Z, axis=2)
RHO = {"rho": (-1, 1)}


def banded(q, rho):
    return [[1 if i == j else rho / 2 * (abs(i - j) == 1) for j in range(q)] for i in range(q)]


def cauchy(distance, scale, tail):
    return (1 + (distance / scale) ** 2) ** -tail


def branching(distance, scale):
    return np.exp(-distance / scale) if scale < 2 else np.exp(-distance / 2)


def wave(z, speed):
    return np.column_stack([np.cos(speed * z[:, 0]), z[:, 1] * np.sin(speed * z[:, 0])])


def square(loadings):
    return loadings.reshape(60, -1) @ loadings.reshape(60, -1).T


CASES = {
    "covariance": ({"covariance": banded, "bounds": RHO}, lambda rho: Z @ banded(2, rho) @ Z.T),
    "fixed covariance": ({"covariance": lambda q: np.eye(q)}, lambda: Z @ Z.T),
    "kernel": (
        {"kernel": cauchy, "bounds": {"scale": (0.05, 20), "tail": (0.5, 3)}},
        lambda scale, tail: cauchy(DISTANCES, scale, tail),
    ),
    "kernel with a branch": (
        {"kernel": branching, "bounds": {"scale": (0.5, 4)}},
        lambda scale: branching(DISTANCES, scale),
    ),
    "fixed kernel": ({"kernel": lambda d: 3 * 0.5**d}, lambda: 3 * 0.5**DISTANCES),
    "nugget alone": ({"kernel": lambda d: d == 0}, lambda: np.eye(60)),
    "loadings": (
        {"loadings": lambda z, rho: np.exp(rho * z[:, 0]), "bounds": RHO},
        lambda rho: square(np.exp(rho * Z[:, 0])),
    ),
    "two factors": (
        {"loadings": wave, "bounds": {"speed": (0, 1.5)}},
        lambda speed: square(wave(Z, speed)),
    ),
    "fixed loadings": ({"loadings": lambda z: z}, lambda: Z @ Z.T),
}


@pytest.mark.parametrize("case", CASES)
def test_matches_the_users_function_after_pickling(case):
    definition, expected = CASES[case]
    register_structure("mine", **definition)
    component = pickle.loads(pickle.dumps(make("mine", GROUPS, Z)))
    assert not component.notes
    rng = np.random.default_rng(0)
    for _ in range(5):
        theta, location = some_point(component, rng)
        total, gamma = component.locate(theta, location)
        matrix = total * same(GROUPS) * expected(*gamma)
        assert_allclose(dense(component, theta), matrix, atol=1e-5 * abs(matrix).max())
    named = dict(zip(component.names, gamma, strict=True))
    assert_draws_have(component, {"variance": total, **named}, matrix)
    shown = component.covariance(gamma)
    assert shown.values.shape == (len(set(shown.labels)),) * 2


def test_loadings_linear_in_gamma_need_only_their_own_columns():
    register_structure("tilt", loadings=lambda z, rho: 1 + rho * z[:, 0], bounds=RHO)
    assert make("tilt", GROUPS, Z).basis.size == 3


def test_rough_loadings_are_noted_or_refused():
    groups, z = np.arange(400) % 3, np.linspace(-1, 2, 400)
    register_structure("hinge", loadings=lambda z, rho: np.maximum(z - rho, 0), bounds=RHO)
    assert "approximated to" in make("hinge", groups, z).notes[0].text
    register_structure("step", loadings=lambda z, rho: abs(z - rho) < 0.1, bounds=RHO)
    with pytest.raises(SizeError, match="too many shapes"):
        make("step", groups, z)


def test_a_name_can_be_redefined_and_sent_to_another_process(monkeypatch):
    register_structure("mine", kernel=lambda d: 0.5**d)
    register_structure("mine", covariance=lambda q: 2 * np.eye(q))
    assert term_syntax()["mine"].reads == "columns"
    sent = pickle.dumps(export_structures())
    monkeypatch.setattr(registry, "_structures", dict(registry._BUILT_IN))
    with pytest.raises(FormulaError, match="Unknown covariance structure"):
        make("mine", GROUPS, Z)
    install_structures(pickle.loads(sent))
    assert_allclose(dense_at(make("mine", GROUPS, Z), []), 2 * same(GROUPS) * (Z @ Z.T))


@pytest.mark.parametrize(
    ("name", "definition", "message"),
    [
        ("ar1", {"covariance": banded, "bounds": RHO}, "built-in"),
        ("my own", {"covariance": banded, "bounds": RHO}, "letters"),
        ("mine", {}, "exactly one"),
        ("mine", {"covariance": banded, "kernel": cauchy}, "exactly one"),
        ("mine", {"covariance": np.eye(2)}, "must be a function"),
        ("mine", {"covariance": banded}, "rho"),
        ("mine", {"covariance": banded, "bounds": {"r": (0, 1)}}, r"\(q, r\)"),
        ("mine", {"covariance": banded, "bounds": [(0, 1)]}, "name each parameter"),
        ("mine", {"covariance": banded, "bounds": {"variance": (0, 1)}}, "cannot name"),
        *(
            ("mine", {"covariance": banded, "bounds": {"rho": limits}}, "two finite numbers")
            for limits in [(1, 0), (0, np.inf), (0, None), 1, (0, 1, 2), "01"]
        ),
    ],
)
def test_a_bad_definition_is_refused(name, definition, message):
    with pytest.raises(MixedScoreError, match=message):
        register_structure(name, **definition)


@pytest.mark.parametrize(
    ("form", "function", "message"),
    [
        ("covariance", lambda q, rho: np.eye(3), "shape"),
        ("covariance", lambda q, rho: [[1, rho], [0, 1]], "not symmetric at rho=-1"),
        ("covariance", lambda q, rho: [[1, 2 * rho], [2 * rho, 1]], "not positive semi-definite"),
        ("covariance", lambda q, rho: np.sqrt(rho) * np.eye(2), "missing or infinite"),
        ("covariance", lambda q, rho: None, "real numbers"),
        ("covariance", lambda q, rho: 1 / 0, "ZeroDivisionError"),
        ("covariance", lambda q, rho: np.zeros((2, 2)), "only zeros"),
        ("kernel", lambda d, rho: 1.0, "shape"),
        ("kernel", lambda d, rho: d < 2 + rho, "not positive semi-definite"),
        ("kernel", lambda d, rho: np.sin(d) / d, "missing or infinite"),
        ("loadings", lambda z, rho: z[0], "shape"),
        ("loadings", lambda z, rho: 0 * z, "only zeros"),
        ("loadings", lambda z, rho: 1 + rho * (z[:, 0] - z[:, 0].mean()), "each row"),
    ],
)
def test_a_bad_result_is_refused(form, function, message):
    register_structure("mine", **{form: function}, bounds=RHO)
    with pytest.raises(MixedScoreError, match=message):
        make("mine", GROUPS, np.round(Z))
