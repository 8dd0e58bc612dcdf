"""Covariance as a function of distance: `ar1`, `ou`, `exp`, `gau` and `mat`."""

from abc import ABC, abstractmethod

import numpy as np

from mixedscore._typing import Floats
from mixedscore.structures.parameters import Interval, from_unit, gamma_text, lattice
from mixedscore.structures.spatial.matern import SMOOTHNESS, matern

_STEP = 0.12  # between starts, in log range
_ENDLESS = 1e-8  # farthest distance over the longest range searched
# Among many irregular pairs, the closest few alone give a statistic that is far from normal
# however large the sample. So the shortest range still spreads its weight over some pairs.
LEAST_PAIRS, MANY_PAIRS = 50, 500
_ADMITTED_RANGE = (0, np.inf)


class Kernel(ABC):
    """A kernel fitted out for the distances of one term. The search moves x, and gamma follows."""

    parameters: tuple[Interval, ...]
    bounds: Floats  # of x
    starts: Floats
    # Whether a series along one coordinate is a Markov chain, which is drawn in linear time.
    markov = False

    @abstractmethod
    def __call__(self, distances: Floats, gamma: Floats) -> Floats:
        """Distances, and points x k -> points x distances."""

    def gamma_at(self, x: Floats) -> Floats:
        return from_unit(self.parameters, x)

    def text(self, gamma: Floats) -> str:
        return gamma_text(self.parameters, gamma)


class Decaying(Kernel):
    """A correlation that falls with distance over a range.

    x = asinh(farthest distance / range) is minus the log range for the most part, and reaches
    an endless range in a finite step. Its other end leaves only the nearest pairs correlated.
    """

    power = 1.0  # the correlation's tail is exp(-(distance / range)^power)
    lead = 0.0  # how far the tail lags behind that, in the exponent

    def __init__(self, distances: Floats, counts: Floats) -> None:
        self.nearest, self.farthest = float(distances[0]), float(distances[-1])
        gap = min(distances[1] / distances[0], 2) ** self.power - 1 if len(distances) > 1 else 1
        exponent = np.clip(16 / max(gap, 1e-3), 16, 36) + self.lead
        self.shortest = self.nearest / exponent ** (1 / self.power)
        if counts.sum() >= MANY_PAIRS:
            self.shortest = self._spread_range(distances, counts)
        self.limit = float(np.arcsinh(self.farthest / self.shortest))
        self.bounds = np.array([[0, self.limit]])
        self.starts = np.linspace(0, self.limit, int(self.limit * self.power / _STEP) + 2)[:, None]
        self.parameters = (
            Interval("range", self.shortest, 100 * self.farthest, True, _ADMITTED_RANGE),
        )

    def _spread_range(self, distances: Floats, counts: Floats) -> float:
        """The shortest range at which the effective number of pairs is `LEAST_PAIRS`.

        That number is (sum of w^2)^2 / sum of w^4, over the pairs' correlations w.
        """
        beyond = (distances / self.nearest) ** self.power - 1

        def enough(scale: float) -> bool:
            with np.errstate(under="ignore"):
                squares = np.exp(-2 * beyond * (self.nearest / scale) ** self.power)
                return bool((counts @ squares) ** 2 >= LEAST_PAIRS * (counts @ squares**2))

        low, high = self.shortest, self.farthest
        if enough(low):
            return float(low)
        for _ in range(40):
            middle = low * (high / low) ** 0.5
            low, high = (low, middle) if enough(middle) else (middle, high)
        return float(high)

    def gamma_at(self, x: Floats) -> Floats:
        ranges = self.farthest / np.maximum(np.sinh(x[:, :1]), _ENDLESS)
        return np.hstack([ranges, np.exp(x[:, 1:])])

    def __call__(self, distances: Floats, gamma: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(-((distances / gamma) ** self.power))

    def text(self, gamma: Floats) -> str:
        at_nearest, at_farthest = self(np.array([self.nearest, self.farthest]), gamma[None])[0]
        if at_farthest > 0.999:
            return "range far beyond the data, as for a random intercept"
        if at_nearest < 0.001:
            return "range below the spacing of the positions"
        at_edge = abs(gamma[0] / self.shortest - 1) < 1e-6
        return super().text(gamma) + " (the shortest range searched)" * bool(at_edge)


class Exponential(Decaying):
    markov = True


class Gaussian(Decaying):
    power = 2.0


class Matern(Decaying):
    lead = 8.0

    def __init__(self, distances: Floats, counts: Floats) -> None:
        super().__init__(distances, counts)
        self.parameters += (Interval("smoothness", *SMOOTHNESS, log=True),)
        self.bounds = np.vstack([self.bounds, np.log(SMOOTHNESS)])
        ranges = np.linspace(0, self.limit, len(self.starts) // 2 + 2)
        self.starts = lattice([ranges, np.log(np.geomspace(*SMOOTHNESS, num=6))])

    def __call__(self, distances: Floats, gamma: Floats) -> Floats:
        return matern(distances, gamma[:, 0], gamma[:, 1])


class Autoregressive(Decaying):
    """rho^lag. The range is -1 / log|rho|, and x runs from rho = -1 through 0 to 1."""

    markov = True

    def __init__(self, distances: Floats, counts: Floats) -> None:
        super().__init__(distances, counts)
        self.parameters = (Interval("rho", -1, 1),)
        # With only even lags the sign of rho does nothing, so it is reported as positive.
        if (distances % 2 == 1).any():
            self.bounds = np.array([[-self.limit, self.limit]])
            self.starts = np.vstack([-self.starts[:0:-1], [[-1e-6]], self.starts])

    def _spread_range(self, distances: Floats, counts: Floats) -> float:
        return float(self.shortest)  # rho takes all of [-1, 1], whatever the lags

    def gamma_at(self, x: Floats) -> Floats:
        return np.where(x < 0, -1, 1) * np.exp(-np.sinh(self.limit - abs(x)) / self.farthest)

    def __call__(self, distances: Floats, gamma: Floats) -> Floats:
        with np.errstate(under="ignore"):
            sizes = np.exp(np.log(np.maximum(abs(gamma), 1e-300)) * distances)
        if not gamma.all():
            sizes *= (gamma != 0) | (distances == 0)
        return np.where((gamma < 0) & (distances % 2 == 1), -sizes, sizes)

    def text(self, gamma: Floats) -> str:
        rho = float(gamma[0])
        if 0 < abs(rho) < 0.005:
            return f"rho just {'above' if rho > 0 else 'below'} 0 (nearest times only)"
        digits = 2 if abs(rho) == 1 else max(2, 1 - int(np.floor(np.log10(1 - abs(rho)))))
        return f"rho {rho:.{digits}f}"
