"""Size and power of the test with `given`, on simulated data, beside lme4's anova."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.study import lme4_pvalues, rejection_rate
from mixedscore import FitError, MixedScoreWarning, score_test

DRAWS = 199
SIZE_DRAWS = 19  # a p-value can then be exactly 0.05, so more would not change the size
POWER_SETS = 300
SEED = 2006
LME4_FAMILIES = ("gaussian", "binomial", "poisson")  # with their usual links


@dataclass(frozen=True)
class Study:
    """The kept effect has variance 1. Under the alternative the tested one has `variance`."""

    name: str
    kind: str
    shape: tuple[int, ...]
    family: str
    variance: float
    link: str | None = None
    draws: int = DRAWS

    @property
    def formula(self) -> str:
        random = {"slope": "(x | a)", "nested": "(1 | b/a)", "crossed": "(1 | a) + (1 | b)"}
        return f"y ~ x + {random[self.kind]}"

    @property
    def given(self) -> str:
        return "(1 | b:a)" if self.kind == "nested" else "(1 | a)"

    def simulate(self, variance: float, rng: np.random.Generator) -> pd.DataFrame:
        index = np.indices(self.shape).reshape(len(self.shape), -1)
        a, b = index[:2]
        if self.kind == "nested":
            a, b = index[0] * self.shape[1] + index[1], index[0]
        x = rng.standard_normal(len(a))
        kept, tested = rng.standard_normal((2, len(a)))
        added = tested[a] * x if self.kind == "slope" else tested[b]
        eta = 0.5 * x + kept[a] + np.sqrt(variance) * added
        if self.link == "cloglog":
            y = rng.binomial(1, -np.expm1(-np.exp(eta - 0.5)))
        elif self.family == "binomial":
            y = rng.binomial(1, 1 / (1 + np.exp(-eta)))
        elif self.family == "poisson":
            y = rng.poisson(np.exp(0.5 + eta))
        elif self.family == "negative_binomial":
            y = rng.poisson(np.exp(1 + eta) * rng.gamma(2, 1 / 2, len(a)))
        elif self.family == "gamma":
            y = np.exp(eta) * rng.gamma(2, 1 / 2, len(a))
        elif self.family == "inverse_gaussian":
            y = rng.wald(np.exp(eta), 5)
        elif self.family == "ordinal":
            y = np.digitize(rng.logistic(eta), [-1.5, 0, 1.5])
        else:
            y = rng.normal(np.exp(1 + eta) if self.link == "log" else eta)
        return pd.DataFrame({"y": y, "x": x, "a": a, "b": b})

    def pvalue(self, data: pd.DataFrame, rng: np.random.Generator) -> float:
        """The p-value, or NaN if the data are refused."""
        try:
            return score_test(
                self.formula,
                data,
                self.family,
                link=self.link,
                given=self.given,
                n_resamples=self.draws,
                rng=rng,
                progress=False,
            ).pvalue
        except FitError:
            return np.nan


STUDIES = (
    Study("slope given intercept, Gaussian 18 x 10", "slope", (18, 10), "gaussian", 0.12),
    Study("slope given intercept, binary 50 x 8", "slope", (50, 8), "binomial", 0.8),
    Study("slope given intercept, Poisson 30 x 6", "slope", (30, 6), "poisson", 0.05),
    Study("outer given inner, Gaussian 10 x 3 x 2", "nested", (10, 3, 2), "gaussian", 0.8),
    Study("one crossed factor given another, Gaussian 15 x 8", "crossed", (15, 8), "gaussian", 0.1),
    *(
        Study(f"slope given intercept, {name} 20 x 6", "slope", (20, 6), family, variance, link, 19)
        for name, family, variance, link in (
            ("negative binomial", "negative_binomial", 0.25, None),
            ("gamma", "gamma", 0.15, "log"),
            ("inverse Gaussian", "inverse_gaussian", 0.05, "log"),
            ("ordinal", "ordinal", 1.0, None),
            ("Gaussian with a log link", "gaussian", 0.01, "log"),
            ("binary with a cloglog link", "binomial", 0.8, "cloglog"),
        )
    ),
)


def measure_given(study: Study, n_sets: int) -> dict[str, Any]:
    null, other, draws = np.random.default_rng([SEED, STUDIES.index(study)]).spawn(3)
    frames = [study.simulate(study.variance, other) for _ in range(min(POWER_SETS, n_sets))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixedScoreWarning)
        quick = replace(study, draws=SIZE_DRAWS)
        size = pd.Series([quick.pvalue(study.simulate(0, null), draws) for _ in range(n_sets)])
        power = pd.Series([study.pvalue(frame, draws) for frame in frames])
    lme4_power = np.nan
    if study.family in LME4_FAMILIES and study.link is None:
        theirs = lme4_pvalues(frames, study.formula, f"y ~ x + {study.given}", study.family)
        lme4_power = rejection_rate(theirs, 0.05)
    return {
        "design": study.name,
        "sets": size.count(),
        "at 0.05": rejection_rate(size, 0.05),
        "added variance": study.variance,
        "power sets": len(frames),
        "power": rejection_rate(power, 0.05),
        "lme4 power": lme4_power,
    }
