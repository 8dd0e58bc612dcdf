"""Links for a mean. `bend` is mu'' / mu', the derivatives being in the linear predictor."""

from abc import ABC, abstractmethod

import numpy as np

from mixedscore._typing import Floats


class Link(ABC):
    """What the fit needs to know of any link."""

    name: str
    statsmodels_name: str
    side = 0  # the sign that eta must have for the mean to be in range; 0 if any will do

    @abstractmethod
    def predictor(self, mean: Floats) -> Floats:
        """Apply the link."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Apply the inverse link."""


class MeanLink(Link):
    """A link for counts and measurements."""

    @abstractmethod
    def curve(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Give mu, mu' and the bend."""


class Log(MeanLink):
    name = "log"
    statsmodels_name = "Log"

    def predictor(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.maximum(eta, -300.0))  # keeps mu' / variance from becoming 0 / 0

    def curve(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = self.mean(eta)
        return mean, mean, np.ones((1, 1))


class Power(MeanLink):
    """eta = mu ** power. With `side` 1 the mean is NaN for a negative eta."""

    def __init__(self, name: str, statsmodels_name: str, power: float, side: int = 1) -> None:
        self.name, self.statsmodels_name = name, statsmodels_name
        self.power, self.side = power, side

    def predictor(self, mean: Floats) -> Floats:
        return mean**self.power

    def mean(self, eta: Floats) -> Floats:
        if self.side:
            eta = np.where(eta >= 0, eta, np.nan)
        return eta if self.power == 1 else eta ** (1 / self.power)

    def curve(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = self.mean(eta)
        if self.power == 1:
            return mean, np.ones((1, 1)), np.zeros((1, 1))
        return mean, mean / (self.power * eta), (1 / self.power - 1) / eta


LOG = Log()
IDENTITY = Power("identity", "Identity", 1, side=0)
INVERSE = Power("inverse", "InversePower", -1, side=0)
POSITIVE_IDENTITY = Power("identity", "Identity", 1)
POSITIVE_INVERSE = Power("inverse", "InversePower", -1)
SQRT = Power("sqrt", "Sqrt", 0.5)
INVERSE_SQUARED = Power("1/mu^2", "InverseSquared", -2)
