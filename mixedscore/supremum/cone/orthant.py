"""Non-negative mixes of rays, such as several variances: non-negative least squares.

This is Lawson and Hanson's method of active sets. As in stepwise regression, the sweep operator
brings a ray into the fit or takes it out.
"""

import numpy as np

from mixedscore._linalg import NULL_INFORMATION, dot, ratio
from mixedscore._typing import Floats
from mixedscore.supremum.score import Score

_LEAST_GAIN = 1e-15  # of the statistic so far, for a ray to be worth adding
_SWEEPS_PER_RAY = 20  # far above need: every step gains, so only rounding could cycle


def solve_orthant(scores: Score) -> Floats:
    """The best non-negative coefficients. Dependent rays never enter together."""
    draws, size = scores.t.shape
    live = scores.diagonal > NULL_INFORMATION * scores.scale
    if size == 1:
        return ratio(np.maximum(scores.t, 0.0), scores.diagonal, live)
    # Once the rays in use are swept, `target` holds their unconstrained coefficients and the
    # others' gradients, and the diagonal holds what information the others have left.
    tableau = np.broadcast_to(scores.information, (draws, size, size)).copy()
    scale = np.broadcast_to(scores.scale, (draws, size))
    target, value = scores.t.copy(), np.zeros(draws)
    current, used = np.zeros((draws, size)), np.zeros((draws, size), dtype=bool)
    result, pending = np.zeros((draws, size)), np.arange(draws)
    for _ in range(_SWEEPS_PER_RAY * size):
        rows = np.arange(len(pending))
        blocked = used & (target < 0)
        room = np.where(blocked, ratio(current, current - target, blocked), 1.0)
        leaving = room.argmin(axis=1)
        step = room[rows, leaving]
        current = np.maximum(current + step[:, None] * (target - current), 0.0) * used
        result[pending] = current

        left = tableau.diagonal(axis1=1, axis2=2)
        gross = scale + np.einsum("nab,nab,nb->na", tableau, tableau, scale * used)
        gains = ratio(target**2, left, ~used & (target > 0) & (left > NULL_INFORMATION * gross))
        entering = gains.argmax(axis=1)
        going = (step < 1) | (gains[rows, entering] > _LEAST_GAIN * value)
        pivot = np.where(step < 1, leaving, entering)
        if not going.all():
            if not going.any():
                break
            pending, pivot, used = pending[going], pivot[going], used[going]
            tableau, scale, target, current = (a[going] for a in (tableau, scale, target, current))
            rows = np.arange(len(pending))

        sign = np.where(used[rows, pivot], -1.0, 1.0)
        column, score = tableau[rows, pivot], target[rows, pivot]
        inverse = 1 / column[rows, pivot]
        factors = column * inverse[:, None]
        tableau -= np.einsum("na,nb->nab", factors, column)
        tableau[rows, pivot] = tableau[rows, :, pivot] = factors * sign[:, None]
        tableau[rows, pivot, pivot] = -inverse
        target -= factors * score[:, None]
        target[rows, pivot] = sign * score * inverse
        used[rows, pivot] = sign > 0
        current[rows, pivot] = 0.0
        value = np.abs(dot(target * used, scores.t[pending]))
    return result
