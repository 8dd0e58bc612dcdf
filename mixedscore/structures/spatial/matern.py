"""The Matern correlation, from a table: a search asks for millions of values of it.

With x = distance / range and smoothness v, it is x^v K_v(x) / (2^(v - 1) Gamma(v)). The table
holds its logarithm plus x, which is smooth, as a cubic spline in log x whose coefficients are
Chebyshev series in log v.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from mixedscore._typing import Floats

SMOOTHNESS = (0.25, 5.0)
_LOWEST, _HIGHEST, _STEP = -42.0, 7.0, 0.1  # log x; the correlation is 1 below and 0 above
_MARGIN = 20  # knots, over which the spline's end conditions die away
_DEGREE = 17
_BLOCK = 32_768


@cache
def _table() -> Floats:
    from scipy.ndimage import spline_filter1d
    from scipy.special import gammaln, kve

    nodes = chebyshev.chebpts1(_DEGREE + 1)
    low, high = np.log(SMOOTHNESS)
    v = np.exp(low + (high - low) * (nodes[:, None] + 1) / 2)
    logs = _LOWEST + _STEP * np.arange(-_MARGIN, round((_HIGHEST - _LOWEST) / _STEP) + _MARGIN)
    values = v * logs + np.log(kve(v, np.exp(logs))) - (v - 1) * np.log(2) - gammaln(v)
    return np.asarray(spline_filter1d(chebyshev.chebfit(nodes, values, _DEGREE), axis=1))


def matern(distances: Floats, ranges: Floats, smoothness: Floats) -> Floats:
    """Points x distances."""
    with np.errstate(divide="ignore"):
        logs = np.log(distances)
    result = np.empty((len(ranges), len(distances)))
    low, high = np.log(SMOOTHNESS)
    series = chebyshev.chebvander(2 * (np.log(smoothness) - low) / (high - low) - 1, _DEGREE)
    n_points = max(1, _BLOCK // max(len(distances), 128))
    for top in range(0, len(ranges), n_points):
        points = slice(top, top + n_points)
        knots = series[points] @ _table()
        for left in range(0, len(distances), _BLOCK):
            part = slice(left, left + _BLOCK)
            result[points, part] = _evaluate(knots, logs[part] - np.log(ranges[points, None]))
    result[:, distances == 0] = 1
    return result


def _evaluate(knots: Floats, logs: Floats) -> Floats:
    logs = np.clip(logs, _LOWEST, _HIGHEST)
    place = (logs - _LOWEST) / _STEP + (_MARGIN - 1)
    index = place.astype(np.intp)
    t = place - index
    index += np.arange(0, knots.size, knots.shape[1])[:, None]
    a, b, c, d = (knots.ravel()[shift:].take(index) for shift in range(4))
    curvature = 3 * (a + c) - 6 * b + t * (d - a + 3 * (b - c))
    cubic = (a + 4 * b + c) + t * (3 * (c - a) + t * curvature)
    with np.errstate(under="ignore"):
        return np.exp(np.minimum(cubic / 6 - np.exp(logs), 0))
