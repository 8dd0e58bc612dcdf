"""Row-wise formulas for any family that is given by a variance function."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.models.glm import Moments

Curve = tuple[Floats, Floats, Floats]  # mu, mu' and the bend
Variance = tuple[Floats | float, Floats | float, Floats | float]  # with two derivatives in mu


def slopes_from(
    y: Floats, curve: Curve, variance: Variance, precision: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Give U, V and E[U^2]. `precision` is weight / dispersion."""
    mean, rise, bend = curve
    natural = rise / variance[0]  # the derivative of the natural parameter
    factor = natural if precision is None else natural * precision
    u = (y - mean) * factor
    information = factor * rise
    return u, information - u * (bend - natural * variance[1]), information


def moments_from(y: Floats, curve: Curve, variance: Variance, precision: Floats | None) -> Moments:
    """Give U, r and their moments."""
    u, v, information = slopes_from(y, curve, variance, precision)
    bend = curve[2]
    cov_ru = bend * information
    excess = variance[2] if precision is None else variance[2] / precision
    var_r = bend * cov_ru + information * information * (2 + excess)
    shape = (len(y), max(information.shape[1], curve[0].shape[1]))
    information, var_r, cov_ru = (np.broadcast_to(a, shape) for a in (information, var_r, cov_ru))
    return u, u * u - v, information, var_r, cov_ru
