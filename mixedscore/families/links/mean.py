"""Links for the mean of counts and measurements."""

from abc import abstractmethod

import numpy as np

from mixedscore._typing import Floats
from mixedscore.families.links import Link


class MeanLink(Link):
    is_identity = False

    @abstractmethod
    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Give mu, mu' and the curvature."""


class Log(MeanLink):
    name = "log"
    statsmodels_name = "Log"

    def predictor(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.maximum(eta, -300.0))  # keeps mu' / variance from becoming 0 / 0

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = self.mean(eta)
        return mean, mean, np.ones((1, 1))

    def curvature_slope(self, eta: Floats) -> Floats:
        return np.zeros((1, 1))


class Power(MeanLink):
    """eta = mu ** power. With `side` 1 the mean is NaN for a negative eta."""

    def __init__(self, name: str, statsmodels_name: str, power: float, side: int = 1) -> None:
        self.name, self.statsmodels_name = name, statsmodels_name
        self.power, self.side, self.is_identity = power, side, power == 1

    def predictor(self, mean: Floats) -> Floats:
        return mean**self.power

    def mean(self, eta: Floats) -> Floats:
        if self.side:
            eta = np.where(eta >= 0, eta, np.nan)
        return eta if self.is_identity else eta ** (1 / self.power)

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = self.mean(eta)
        if self.is_identity:
            return mean, np.ones((1, 1)), np.zeros((1, 1))
        return mean, mean / (self.power * eta), (1 / self.power - 1) / eta

    def curvature_slope(self, eta: Floats) -> Floats:
        return np.zeros((1, 1)) if self.is_identity else (1 - 1 / self.power) / (eta * eta)


LOG = Log()
IDENTITY = Power("identity", "Identity", 1, side=0)
INVERSE = Power("inverse", "InversePower", -1, side=0)
POSITIVE_IDENTITY = Power("identity", "Identity", 1)
POSITIVE_INVERSE = Power("inverse", "InversePower", -1)
SQRT = Power("sqrt", "Sqrt", 0.5)
INVERSE_SQUARED = Power("1/mu^2", "InverseSquared", -2)
