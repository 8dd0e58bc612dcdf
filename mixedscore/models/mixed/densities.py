"""Log densities of one row, with the three derivatives that Laplace's approximation needs.

Only links that map the whole line into the mean's range, with a concave log density, are here:
normal random effects are unbounded, and the conditional modes must be unique.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from mixedscore._typing import Floats


class Derivatives(NamedTuple):
    """By the linear predictor. The last two are needed only once the modes are found."""

    score: Floats
    curvature: Floats  # minus the second derivative
    slope: Callable[[], Floats]  # the curvature's own derivative
    value: Callable[[], Floats]  # up to a constant


# (counts or successes, trials, linear predictor), each with a row for each row of the data
Density: TypeAlias = Callable[[Floats, Floats, Floats], Derivatives]


def _log(counts: Floats, trials: Floats, eta: Floats) -> Derivatives:
    mean = trials * np.exp(eta)
    return Derivatives(counts - mean, mean, lambda: mean, lambda: counts * eta - mean)


def _logit(successes: Floats, trials: Floats, eta: Floats) -> Derivatives:
    odds = np.exp(np.minimum(eta, 700))
    miss = 1 / (1 + odds)
    mean = trials * (odds * miss)
    curvature = mean * miss
    return Derivatives(
        successes - mean,
        curvature,
        lambda: curvature * (2 * miss - 1),
        lambda: successes * np.minimum(eta, 700) + trials * np.log(miss),
    )


def _probit(successes: Floats, trials: Floats, eta: Floats) -> Derivatives:
    from scipy.special import log_ndtr

    def side(x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        value = log_ndtr(x)
        first = np.exp(-(x**2 + np.log(2 * np.pi)) / 2 - value)
        second = first * (x + first)
        return value, first, second, first * (1 - second) - second * (x + first)

    hit, miss, failures = side(eta), side(-eta), trials - successes
    return Derivatives(
        successes * hit[1] - failures * miss[1],
        successes * hit[2] + failures * miss[2],
        lambda: successes * hit[3] - failures * miss[3],
        lambda: successes * hit[0] + failures * miss[0],
    )


def _cloglog(successes: Floats, trials: Floats, eta: Floats) -> Derivatives:
    hazard = np.exp(np.clip(eta, -600, 100))
    chance = -np.expm1(-hazard)
    first = hazard * np.exp(-hazard) / chance
    excess = np.maximum(hazard + first - 1, 0)
    second = first * excess
    lost = (trials - successes) * hazard
    return Derivatives(
        successes * first - lost,
        successes * second + lost,
        lambda: successes * (first * (hazard - second) - second * excess) + lost,
        lambda: successes * np.log(chance) - lost,
    )


DENSITIES: Mapping[str, Mapping[str, Density]] = {
    "binomial": {"logit": _logit, "probit": _probit, "cloglog": _cloglog},
    "poisson": {"log": _log},
}
