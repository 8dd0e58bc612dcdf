"""Simulated data with no random effects, drawn with numpy alone.

Designs named for a real data set take its layout and about its fitted means.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import paper_models
from mixedscore import load_dataset

Rng = np.random.Generator
Draw = Callable[[Rng], pd.DataFrame]
real = cache(load_dataset)


@dataclass(frozen=True)
class NullDesign:
    formula: str
    family: str
    draw: Draw
    options: dict[str, Any] = field(default_factory=dict)
    # (1 + k) / (1 + B) takes the values 0.05 and 0.01 with 199 draws, and 0.05 with 19, so
    # those levels are tested as they would be with any larger number.
    n_resamples: int = 199
    pooled: bool = False  # see pooled.py


def frame_of(rng: Rng, groups: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    x, z = rng.standard_normal((2, len(groups)))
    return pd.DataFrame({"g": groups, "x": x, "z": z, **columns})


def counts(rng: Rng, mean: np.ndarray, shape: float) -> np.ndarray:
    return rng.negative_binomial(shape, shape / (shape + mean))


RESPONSES: dict[str, Callable[[Rng, np.ndarray], np.ndarray]] = {
    "gaussian": lambda rng, x: rng.normal(x),
    "binary": lambda rng, x: rng.binomial(1, expit(0.5 + 0.8 * x)),
    "rare": lambda rng, x: rng.binomial(1, expit(-2.87 + 0.5 * x)),
    "very rare": lambda rng, x: rng.binomial(1, expit(-5.42 + 0.5 * x)),
    "fairly rare": lambda rng, x: rng.binomial(1, expit(-3.59 + 0.5 * x)),
    "poisson": lambda rng, x: rng.poisson(np.exp(0.7 + 0.4 * x)),
    "overdispersed": lambda rng, x: counts(rng, np.exp(0.7 + 0.4 * x), 2),
    "gamma": lambda rng, x: rng.gamma(3, np.exp(0.4 * x) / 3),
    "inverse_gaussian": lambda rng, x: rng.wald(np.exp(0.4 * x), 4),
    "ordinal": lambda rng, x: np.digitize(x + rng.logistic(size=len(x)), [-1, 0.3, 1.5]),
}


def clusters(sizes: list[int], response: str, crossed_with: int = 1) -> Draw:
    groups = np.repeat(np.arange(len(sizes)), sizes)
    times = np.concatenate([np.arange(size) for size in sizes])

    def draw(rng: Rng) -> pd.DataFrame:
        frame = frame_of(rng, groups, t=times, h=rng.integers(crossed_with, size=len(groups)))
        return frame.assign(y=RESPONSES[response](rng, frame["x"].to_numpy()))

    return draw


def normal_on(name: str) -> Draw:
    return lambda rng: real(name).assign(y=rng.standard_normal(len(real(name))))


def cluster_covariates(rng: Rng) -> pd.DataFrame:
    g = np.repeat(np.arange(10), 6)
    a, b = rng.standard_normal((2, 10))[:, g]
    return pd.DataFrame({"g": g, "a": a, "b": b, "y": rng.normal(a + b)})


def cbpp(correlation: float) -> Draw:
    def draw(rng: Rng) -> pd.DataFrame:
        data = real("cbpp")
        totals = data.groupby("period", observed=True)[["incidence", "size"]].transform("sum")
        chance = (totals["incidence"] / totals["size"]).to_numpy()
        if correlation:
            precision = 1 / correlation - 1
            chance = rng.beta(chance * precision, (1 - chance) * precision)
        return data.assign(incidence=rng.binomial(data["size"], chance))

    return draw


def spread_grows(rng: Rng) -> pd.DataFrame:
    data = real("sleepstudy")
    return data.assign(y=rng.normal(250 + 10 * data["Days"], 30 + 4 * data["Days"]))


def skewed_by_subject(rng: Rng) -> pd.DataFrame:
    data = real("sleepstudy")
    spread = np.exp(rng.normal(0, 0.4, 18))[data["Subject"].cat.codes]
    return data.assign(y=250 + 10 * data["Days"] + 40 * spread * (rng.exponential(size=180) - 1))


def nuclear_families(rng: Rng) -> pd.DataFrame:
    family = np.repeat(np.arange(30), 5)
    ids = {"id": [1, 2, 3, 4, 5], "father": [0, 0, 1, 1, 1], "mother": [0, 0, 2, 2, 2]}
    frame = frame_of(rng, family, **{name: np.tile(column, 30) for name, column in ids.items()})
    return frame.assign(y=RESPONSES["binary"](rng, frame["x"].to_numpy()))


def field_of(rng: Rng) -> pd.DataFrame:
    east, north = np.random.default_rng(0).uniform(size=(2, 40))
    frame = frame_of(rng, np.zeros(40), east=east, north=north)
    return frame.assign(y=RESPONSES["poisson"](rng, frame["x"].to_numpy()))


SLEEP = "y ~ Days + (Days | Subject)"
HERDS = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
INTERCEPT, SLOPE = "y ~ x + (1 | g)", "y ~ x + (z | g)"
CROSSED = "y ~ x + (1 | g) + (1 | h)"
KNOWN = pd.DataFrame(0.6 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30))))

ORDINARY = {
    "Dyestuff, 6 x 5": NullDesign("y ~ 1 + (1 | Batch)", "gaussian", normal_on("Dyestuff")),
    "10 x 6, two cluster-level covariates": NullDesign(
        "y ~ a + b + (1 | g)", "gaussian", cluster_covariates
    ),
    "Penicillin, crossed": NullDesign(
        "y ~ 1 + (1 | plate) + (1 | sample)", "gaussian", normal_on("Penicillin")
    ),
    "sleepstudy, slopes": NullDesign(SLEEP, "gaussian", normal_on("sleepstudy")),
    "cbpp": NullDesign(HERDS, "binomial", cbpp(0)),
    "binary, 6% events, 60 x 4": NullDesign(INTERCEPT, "binomial", clusters([4] * 60, "rare")),
    "Poisson, 20 x 5": NullDesign(INTERCEPT, "poisson", clusters([5] * 20, "poisson")),
}
LARGE = {
    "binary, 6,000 x 5, slopes": NullDesign(
        paper_models.FORMULA, "binomial", lambda rng: paper_models.logistic(rng, 6000)
    ),
    "Poisson, 8 x 5,000": NullDesign(INTERCEPT, "poisson", clusters([5000] * 8, "poisson")),
    "binary, 1,000 x 12, crossed with 5 levels": NullDesign(
        CROSSED, "binomial", clusters([12] * 1000, "binary", crossed_with=5)
    ),
    "Gaussian, 3 x 300 and 1,500 x 3, slopes": NullDesign(
        SLOPE, "gaussian", clusters([300] * 3 + [3] * 1500, "gaussian")
    ),
    "binary, 6% events, 300 x 20": NullDesign(INTERCEPT, "binomial", clusters([20] * 300, "rare")),
    "binary, 3% events, 300 x 20": NullDesign(
        INTERCEPT, "binomial", clusters([20] * 300, "fairly rare"), n_resamples=19
    ),
    "binary, 0.5% events, 300 x 20": NullDesign(
        INTERCEPT, "binomial", clusters([20] * 300, "very rare"), n_resamples=19
    ),
    "Poisson, 600 x 15, 60 cluster-level coefficients": NullDesign(
        "y ~ x + factor(g %/% 10) + (1 | g)",
        "poisson",
        clusters([15] * 600, "poisson"),
        pooled=True,
    ),
    "Gaussian, ar1 on one series of 6,000": NullDesign(
        "y ~ x + ar1(0 + t | 1)", "gaussian", clusters([6000], "gaussian"), pooled=True
    ),
}
WRONG_VARIANCE = {
    "sleepstudy, spread grows with Days": NullDesign(SLEEP, "gaussian", spread_grows),
    "skewed errors, spread differs by subject": NullDesign(SLEEP, "gaussian", skewed_by_subject),
    "cbpp, beta-binomial": NullDesign(HERDS, "binomial", cbpp(0.07)),
    "Poisson fitted to negative binomial": NullDesign(
        INTERCEPT, "poisson", clusters([5] * 20, "overdispersed")
    ),
    "the same with slopes": NullDesign(SLOPE, "poisson", clusters([5] * 20, "overdispersed")),
    "the same, 20 fixed blocks of 2 clusters of 5": NullDesign(
        "y ~ x + factor(g %/% 2) + (1 | g)", "poisson", clusters([5] * 40, "overdispersed")
    ),
    "the same, 8 x 1,000": NullDesign(SLOPE, "poisson", clusters([1000] * 8, "overdispersed")),
    "the same, 600 x 15": NullDesign(SLOPE, "poisson", clusters([15] * 600, "overdispersed")),
}
FAMILIES = {
    f"{name}, 20 x 5": NullDesign(INTERCEPT, family, clusters([5] * 20, response), {"link": link})
    for name, family, link, response in [
        ("ordinal", "ordinal", "logit", "ordinal"),
        ("negative binomial", "negative_binomial", "log", "overdispersed"),
        ("negative binomial on Poisson counts", "negative_binomial", "log", "poisson"),
        ("gamma", "gamma", "log", "gamma"),
        ("inverse Gaussian", "inverse_gaussian", "log", "inverse_gaussian"),
    ]
}
STRUCTURES = {
    **{
        f"{name}, Poisson, 25 x 4": NullDesign(
            f"y ~ x + {name}(0 + factor(t) | g{rest})", "poisson", clusters([4] * 25, "poisson")
        )
        for name, rest in [
            *((name, "") for name in ("homdiag", "cs", "homcs", "toep", "homtoep", "ar1")),
            ("rr", ", d=1"),
        ]
    },
    "ou, Gaussian, 15 x 6": NullDesign(
        "y ~ x + ou(0 + t | g)", "gaussian", clusters([6] * 15, "gaussian")
    ),
    **{
        f"{name}, Poisson, a field of 40": NullDesign(
            f"y ~ x + {name}(0 + east + north | 1)", "poisson", field_of
        )
        for name in ("exp", "gau", "mat")
    },
    "propto, Gaussian, 30 x 2": NullDesign(
        "y ~ x + propto(1 | g, K)",
        "gaussian",
        clusters([2] * 30, "gaussian"),
        {"matrices": {"K": KNOWN}},
    ),
    "pedigree, binary, 30 families of 5": NullDesign(
        "y ~ x + pedigree(id | g, father, mother)", "binomial", nuclear_families
    ),
}
SLOW = ("cs", "toep", "homtoep", "rr", "exp", "gau", "mat")
GROUPS = {
    "ordinary": ORDINARY,
    "large": LARGE,
    "wrong variance": WRONG_VARIANCE,
    "families": FAMILIES,
    "structures": {
        name: replace(design, pooled=True)
        if name.startswith(SLOW)
        else replace(design, n_resamples=19)
        for name, design in STRUCTURES.items()
    },
}
