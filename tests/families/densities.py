"""Log densities from scipy.stats, sharing no code with the package."""

import numpy as np
from scipy import special, stats

INVERSE_LINKS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "sqrt": np.square,
    "inverse": lambda eta: 1 / eta,
    "1/mu^2": lambda eta: eta**-0.5,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": stats.gumbel_l.cdf,
    "cauchit": stats.cauchy.cdf,
}
CONTINUOUS = ("gaussian", "gamma", "inverse_gaussian")


def log_density(family, link, y, eta, extras, weight):
    inverse = INVERSE_LINKS[link]
    if family == "ordinal":
        cuts, at = np.array([-50, *extras, 50]), y.astype(int)
        return np.log(inverse(cuts[at + 1] - eta) - inverse(cuts[at] - eta))
    mean = inverse(eta)
    if family == "binomial":
        return stats.binom.logpmf(y, weight, mean)
    if family == "poisson":
        return stats.poisson.logpmf(y, mean)
    if family == "negative_binomial":
        return stats.nbinom.logpmf(y, 1 / extras[0], 1 / (1 + extras[0] * mean))
    spread = extras[0] / weight
    if family == "gaussian":
        return stats.norm.logpdf(y, mean, np.sqrt(spread))
    if family == "gamma":
        return stats.gamma.logpdf(y, 1 / spread, scale=mean * spread)
    return stats.invgauss.logpdf(y, mean * spread, scale=1 / spread)


def support(family, mean, weight):
    """Points and weights that turn a density into a sum or an integral."""
    if family == "gaussian":
        return mean + np.arange(-4, 4, 0.02), 0.02
    if family in CONTINUOUS:
        y = mean * np.exp(np.arange(-12, 5, 0.02))
        return y, 0.02 * y
    return np.arange({"binomial": weight + 1.0, "ordinal": 4.0}.get(family, 300.0)), 1.0


def derivatives(function, step):
    """First and second derivatives at zero, by five-point differences."""
    a, b, c, d, e = (function(k * step) for k in range(-2, 3))
    return (a - 8 * b + 8 * d - e) / (12 * step), (16 * (b + d) - a - e - 30 * c) / (12 * step**2)
