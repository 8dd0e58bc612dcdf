"""Differences of special functions, in forms that do not cancel."""

import numpy as np

from mixedscore._typing import Floats

SERIES_FROM = 10
# Bernoulli numbers B(2j) / (2j (2j - 1)), the coefficients of x ** -(2j - 1).
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156])
_POWERS = np.arange(1, 2 * len(_STIRLING), 2)
SERIES = (_STIRLING, -_STIRLING * _POWERS, _STIRLING * _POWERS * (_POWERS + 1))


def horner(coefficients: Floats, x: Floats) -> Floats:
    """Evaluate a polynomial whose coefficients start with the constant."""
    total = np.full(x.shape, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total *= x
        total += coefficient
    return total


def stirling_remainder(x: Floats, order: int) -> Floats:
    """Give log Gamma(x) less Stirling's formula, or its first or second derivative."""
    from scipy.special import digamma, gammaln

    inverse = 1 / x
    result = horner(SERIES[order], inverse * inverse) * inverse ** (order + 1)
    if (small := x < SERIES_FROM).any():
        x = x[small]
        if order == 0:
            result[small] = gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
        elif order == 1:
            result[small] = digamma(x) - np.log(x) + 0.5 / x
        else:  # by the recurrence, which is several times faster than scipy's polygamma
            far = x + SERIES_FROM
            total = stirling_remainder(far, 2) + (1 + 0.5 / far) / far
            for step in range(SERIES_FROM):
                total += 1 / np.square(x + step)
            result[small] = total - (1 + 0.5 / x) / x
    return result


def log1p_gap(x: Floats, one_plus_x: Floats) -> Floats:
    """Give (x - log(1 + x)) / x^2, which is 1/2 at 0. The second argument keeps digits near -1."""
    gap = (x - np.log(one_plus_x)) / (x * x)
    small = np.flatnonzero(np.abs(x) < 0.03)
    np.put(gap, small, horner(1 / np.arange(2.0, 12.0), -x.take(small)))
    return gap
