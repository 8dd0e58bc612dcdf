"""With `given`, the summary shows the family's own parameter if, and only if, it was estimated."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from mixedscore import score_test
from mixedscore.families.registry import FAMILIES

# Each family's response, and what the parameter is called. Cox's model takes no `given`.
MODELS = {
    "gaussian": ("size", "variance"),
    "binomial": ("cbind(hits, 12 - hits)", None),
    "poisson": ("count", None),
    "gamma": ("size", "dispersion"),
    "inverse_gaussian": ("size", "dispersion"),
    "negative_binomial": ("count", "shape"),
    "nbinom1": ("count", "dispersion"),
    "truncated_poisson": ("I(count + 1)", None),
    "truncated_nbinom2": ("I(count + 1)", "shape"),
    "betabinomial": ("cbind(hits, 12 - hits)", "dispersion"),
    "beta": ("share", "dispersion"),
    "ordinal": ("grade", None),
}


@cache
def data():
    rng, (g, h) = np.random.default_rng(1), np.indices((12, 8)).reshape(2, -1)
    size = np.exp(1.5 + rng.normal(0, 0.5, 12)[g]) * rng.gamma(3, 1 / 3, 96)
    share = size / (size + 4)
    columns = {"g": g, "h": h, "x": rng.normal(size=96), "size": size, "share": share}
    columns |= {"count": rng.poisson(size), "hits": rng.binomial(12, share)}
    return pd.DataFrame(columns).assign(grade=pd.qcut(size, 3), steady=[3, 4] * 48)


def kept(response, family="gaussian", x="x", **options):
    """The result, and what its summary says of the residual."""
    formula, frame = f"{response} ~ {x} + (1 | g) + (1 | h)", data().rename(columns={"x": x})
    result = score_test(formula, frame, family, given="(1 | g)", n_resamples=1, rng=1, **options)
    return result, re.findall("Residual: (.*)", result.summary())


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "cox"])
def test_every_family_shows_its_own_parameter(family):
    response, name = MODELS[family]
    result, shown = kept(
        response, family, link="log" if "gamma" in family or "inv" in family else None
    )
    label = "dispersion" if name == "variance" else name
    assert shown == ([f"{name} {result.null_parameters[label]:.5g}"] if name else [])


@pytest.mark.parametrize(
    ("response", "family", "options", "name"),
    [
        ("size", "gaussian", {"link": "log"}, "dispersion"),
        ("count", "negative_binomial", {"ziformula": "~ 1"}, "shape"),
    ],
)
def test_so_do_other_links_and_zeros(response, family, options, name):
    result, shown = kept(response, family, **options)
    assert shown == [f"{name} {result.null_parameters[name]:.5g}"]


def test_a_column_is_not_taken_for_the_parameter():
    assert kept("count", "poisson", x="shape")[1] == []
    result, shown = kept("count", "negative_binomial", x="shape")
    assert shown == [f"shape {result.null_parameters['(shape)']:.5g}"]


def test_a_known_dispersion_is_not_listed_as_an_estimate():
    result, shown = kept("size", known_dispersion=9)
    assert shown == [] and "known to be 9" in result.summary()


def test_a_modelled_dispersion_is_pointed_to():
    assert ".null_parameters" in kept("size", dispformula="~ x")[1][0]


def test_a_poisson_fit_has_an_infinite_shape():
    assert kept("steady", "negative_binomial")[1] == ["shape infinite"]
