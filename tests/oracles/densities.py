"""Each family's log density, and points at which to sum or integrate over its response.

Nothing here is a derivative. The densities accept complex parameters, for complex-step
differentiation. `eta`, `weights` and `y` are columns, or have a column for each response value.
"""

import numpy as np
from scipy import special

# Distribution function, its complement (to keep precision in the upper tail), and its inverse.
PROBABILITY_LINKS = {
    "logit": (lambda x: 1 / (1 + np.exp(-x)), lambda x: 1 / (1 + np.exp(x)), special.logit),
    "probit": (special.ndtr, lambda x: special.ndtr(-x), special.ndtri),
    "cloglog": (
        lambda x: -np.expm1(-np.exp(x)),
        lambda x: np.exp(-np.exp(x)),
        lambda p: np.log(-np.log1p(-p)),
    ),
    "cauchit": (
        lambda x: 0.5 + np.arctan(x) / np.pi,
        lambda x: 0.5 - np.arctan(x) / np.pi,
        lambda p: np.tan(np.pi * (p - 0.5)),
    ),
    "log": (np.exp, lambda x: -np.expm1(x), np.log),
}
# The mean as a function of eta, and the link itself.
MEAN_LINKS = {
    "identity": (lambda x: x, lambda mean: mean),
    "log": (np.exp, np.log),
    "sqrt": (lambda x: np.exp(2 * np.log(x)), np.sqrt),  # undefined below zero, as it should be
    "inverse": (lambda x: 1 / x, lambda mean: 1 / mean),
    "inverse_squared": (lambda x: 1 / np.sqrt(x), lambda mean: mean**-2.0),
}


class Gaussian:
    """Variance exp(extra[0]) / weights. `extra` holds a family's parameters other than beta."""

    usual_link = "identity"
    variance_power = 0

    def __init__(self, link):
        self.link_name = link
        self.mean, self.link = MEAN_LINKS[link]

    def start(self, y, weights):
        """Rough values of eta, and of `extra`."""
        spread = np.mean(weights * (y - y.mean()) ** 2) / y.mean() ** self.variance_power
        return self.link((y + y.mean()) / 2), np.log([spread])

    def eta_unit(self, eta):
        """A distance in eta over which the log density is smooth."""
        if self.link_name == "log":
            return np.ones_like(eta)
        if self.link_name == "identity" and type(self) is Gaussian:
            return np.full_like(eta, np.abs(eta).max() + 1)
        return np.abs(eta)

    def log_density(self, y, eta, extra, weights):
        variance = np.exp(extra[0]) / weights
        return -((y - self.mean(eta)) ** 2 / variance + np.log(2 * np.pi * variance)) / 2

    def support(self, eta, extra, weights):
        """Response values, and the length of the response axis that each one stands for."""
        deviation = np.sqrt(np.exp(extra[0]) / weights)
        return self.mean(eta) + deviation * np.arange(-12, 12.1, 0.5), deviation * 0.5


def logarithmic_grid(mean, low, high):
    """The trapezoid rule in log(y / mean): its error falls geometrically for a smooth density."""
    n_steps = 400
    y = mean * np.exp(low + (high - low) * np.linspace(0, 1, n_steps + 1))
    return y, y * (high - low) / n_steps


class Gamma(Gaussian):
    """Variance exp(extra[0]) * mean**2 / weights."""

    usual_link = "inverse"
    variance_power = 2

    def log_density(self, y, eta, extra, weights):
        shape = weights / np.exp(extra[0])
        rate = shape / self.mean(eta)
        return shape * np.log(rate) + (shape - 1) * np.log(y) - rate * y - special.loggamma(shape)

    def support(self, eta, extra, weights):
        shape = weights / np.exp(extra[0])
        reach = 40 / shape + 10 / np.sqrt(shape)
        return logarithmic_grid(self.mean(eta), -reach, np.log1p(2 * reach))


class InverseGaussian(Gaussian):
    """Variance exp(extra[0]) * mean**3 / weights."""

    usual_link = "inverse_squared"
    variance_power = 3

    def log_density(self, y, eta, extra, weights):
        shape, mean = weights / np.exp(extra[0]), self.mean(eta)
        kernel = -shape * (y / mean - 1) ** 2 / (2 * y)
        return kernel + np.log(shape / (2 * np.pi * y**3)) / 2

    def support(self, eta, extra, weights):
        reach = np.arccosh(1 + 70 * self.mean(eta) * np.exp(extra[0]) / weights)
        return logarithmic_grid(self.mean(eta), -reach, reach)


class Poisson(Gaussian):
    usual_link = "log"

    def start(self, y, weights):
        if np.any(weights != 1):
            raise ValueError("Counts take no weights.")
        return self.link((y + y.mean()) / 2), np.zeros(0)

    def log_density(self, y, eta, extra, weights):
        return y * np.log(self.mean(eta)) - self.mean(eta) - special.gammaln(y + 1)

    def support(self, eta, extra, weights):
        mean = self.mean(eta).max()
        return np.arange(mean + 12 * np.sqrt(mean) + 30)[None], 1.0


class NegativeBinomial(Poisson):
    """Variance mean + mean**2 / exp(extra[0])."""

    def start(self, y, weights):
        return super().start(y, weights)[0], np.zeros(1)

    def log_density(self, y, eta, extra, weights):
        shape, mean = np.exp(extra[0]), self.mean(eta)
        ways = special.loggamma(y + shape) - special.loggamma(shape) - special.gammaln(y + 1)
        return ways + shape * np.log(shape / (shape + mean)) + y * np.log(mean / (shape + mean))

    def support(self, eta, extra, weights):
        mean = self.mean(eta).max()
        inflation = 1 + mean / np.exp(extra[0])
        return np.arange(mean + 12 * np.sqrt(mean * inflation) + 50 * inflation)[None], 1.0


class Binomial:
    """`y` successes in `weights` trials."""

    usual_link = "logit"

    def __init__(self, link):
        self.link_name = link
        self.below, self.above, self.link = PROBABILITY_LINKS[link]

    def start(self, y, weights):
        return self.link((y / weights + 3 * y.sum() / weights.sum()) / 4), np.zeros(0)

    def eta_unit(self, eta):
        return np.abs(eta) if self.link_name == "log" else np.ones_like(eta)

    def log_density(self, y, eta, extra, weights):
        ways = -np.log(weights + 1) - special.betaln(y + 1, weights - y + 1)
        return ways + y * np.log(self.below(eta)) + (weights - y) * np.log(self.above(eta))

    def support(self, eta, extra, weights):
        successes = np.arange(weights.max() + 1)
        return np.minimum(successes, weights), successes <= weights


class Ordinal(Binomial):
    """P(y <= j) = F(extra[j] - eta), for levels j = 0, 1, ..."""

    def start(self, y, weights):
        if np.any(weights != 1):
            raise ValueError("An ordinal response takes no weights.")
        shares = np.bincount(y.ravel().astype(int)) / y.size
        return np.zeros_like(y), self.link(np.cumsum(shares)[:-1])

    def log_density(self, y, eta, extra, weights):
        cuts = extra - eta
        zeros, ones = np.zeros(eta.shape), np.ones(eta.shape)
        below = np.hstack([zeros, self.below(cuts), ones])
        above = np.hstack([ones, self.above(cuts), zeros])
        chances = np.where(below[:, :-1].real < 0.5, np.diff(below), -np.diff(above))
        return np.log(np.take_along_axis(chances, y.astype(int), axis=1))

    def support(self, eta, extra, weights):
        return np.arange(len(extra) + 1.0)[None], 1.0


FAMILIES = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
    "negative_binomial": NegativeBinomial,
    "ordinal": Ordinal,
}
