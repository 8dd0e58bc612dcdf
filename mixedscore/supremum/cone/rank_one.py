"""The best 2 x 2 covariance of rank one: an intercept and a slope that correlate perfectly.

Most draws from the null have their maximum there, and finding it takes a quarter of the time
that the general solver does. Up to size such matrices form a circle, on which the score and its
variance are trigonometric polynomials in the angle, of degrees one and two.
"""

import numpy as np

from mixedscore._linalg import ratio
from mixedscore._typing import Floats
from mixedscore.supremum.score import Score

# Takes (1, cos, sin) to the svec of a matrix of rank one.
_CIRCLE = np.array([[1.0, 1.0, 0.0], [0.0, 0.0, np.sqrt(2.0)], [1.0, -1.0, 0.0]])
_ANGLES = np.linspace(0.0, 2 * np.pi, 24, endpoint=False)
_FOURIER = np.array([_ANGLES**0, *(f(k * _ANGLES) for k in (1, 2) for f in (np.cos, np.sin))])
_NEWTON_STEPS = 12


def solve_rank_one(scores: Score) -> Floats:
    """Refine the best angle of a grid by Newton's method. The caller checks the answer."""
    circle = scores.transform(_CIRCLE)
    (a0, a1, a2), m = circle.t.T.copy(), circle.information.transpose(1, 2, 0)
    b0, b1, b2 = m[0, 0] + (m[1, 1] + m[2, 2]) / 2, 2 * m[0, 1], 2 * m[0, 2]
    b3, b4 = (m[1, 1] - m[2, 2]) / 2, m[1, 2]
    variances = np.column_stack([b0, b1, b2, b3, b4]) @ _FOURIER
    np.maximum(variances, 1e-14 * circle.scale[:, :1] + 1e-300, out=variances)
    grid = circle.t @ _FOURIER[:3]
    grid /= np.sqrt(variances, out=variances)
    best = grid.argmax(axis=1)
    angle = np.where(grid[np.arange(len(best)), best] > 0, _ANGLES[best], np.arctan2(a2, a1))
    cos, sin = np.cos(angle), np.sin(angle)
    moving = a0 + np.hypot(a1, a2) > 0
    for _ in range(_NEWTON_STEPS):
        cos2, sin2 = cos * cos - sin * sin, 2 * cos * sin
        wave, once, twice = a1 * cos + a2 * sin, b1 * cos + b2 * sin, b3 * cos2 + b4 * sin2
        score, score_slope = a0 + wave, a2 * cos - a1 * sin
        variance = b0 + once + twice
        variance_slope = b2 * cos - b1 * sin + 2 * (b4 * cos2 - b3 * sin2)
        slope = 2 * score_slope * variance - score * variance_slope
        curvature = 2 * wave * variance - score_slope * variance_slope - score * (once + 4 * twice)
        curvature = np.maximum(curvature, np.abs(slope) / _ANGLES[1])
        step = ratio(slope, curvature, moving & (slope != 0))
        length = np.sqrt(1 + step * step)
        cos, sin = (cos - step * sin) / length, (sin + step * cos) / length
        moving &= np.abs(step) > 1e-7
        if not moving.any():
            break
    direction = np.column_stack([1 + cos, np.sqrt(2.0) * sin, 1 - cos])
    return direction * scores.along(direction)[1][:, None]
