"""One 2 x 2 block, whose boundary is a circle of rank-one matrices, beside a few rays."""

import numpy as np

from mixedscore._linalg.arrays import ratio
from mixedscore._typing import Floats
from mixedscore.supremum.cone.svec import lowest_eigenvalue
from mixedscore.supremum.quadratic import Quadratic, eliminate

_ROOT2 = np.sqrt(2.0)
_ANGLES = np.linspace(0.0, 2 * np.pi, 48, endpoint=False)
# Takes (1, cos, sin) to a packed rank-one matrix.
_CIRCLE = np.array([[1.0, 1.0, 0.0], [0.0, 0.0, _ROOT2], [1.0, -1.0, 0.0]])
_WAVES = np.array([_ANGLES**0, *(wave(k * _ANGLES) for k in (1, 2) for wave in (np.cos, np.sin))])
_NEWTON_STEPS = 12


def solve_planar(problem: Quadratic) -> Floats:
    """A feasible point, nearly always the best; the caller checks. The block comes last."""
    draws, size = problem.t.shape
    if size == 3:
        inside = _unconstrained(problem)
        feasible = lowest_eigenvalue(inside, (2,)) > 0
        if feasible.all():
            return inside
        return np.where(feasible[:, None], inside, _best_on_boundary(problem))
    # The first ray is either unused or unconstrained, and the gradient tells which.
    result = np.zeros((draws, size))
    result[:, 1:] = solve_planar(problem.restrict(slice(1, None)))
    wanted = np.flatnonzero(problem.t[:, 0] > problem.times(result)[:, 0])
    if len(wanted):
        freed = eliminate(problem.select(wanted), 1)
        result[wanted] = freed.complete(solve_planar(freed.rest))
        result[:, 0] = np.maximum(result[:, 0], 0.0)
    return result


def _unconstrained(problem: Quadratic) -> Floats:
    """Solve by an LDL' factorization; zero where the information is singular."""
    (a, b, c), (_, d, e), (_, _, f) = problem.information.transpose(1, 2, 0)
    (x, y, z), floor = problem.t.T, 1e-12 * problem.scale.T
    first = ratio(1.0, a, a > floor[0])
    b_share, c_share = b * first, c * first
    d, e, y = d - b * b_share, e - c * b_share, y - x * b_share
    second = ratio(1.0, d, (d > floor[1]) & (first > 0))
    f = f - c * c_share - e * e * second
    regular = (f > floor[2]) & (second > 0)
    z = ratio(z - x * c_share - y * e * second, f, regular)
    y = (y - e * z) * second
    return np.column_stack([x * first - b_share * y - c_share * z, y, z]) * regular[:, None]


def _best_on_boundary(problem: Quadratic) -> Floats:
    """On the circle, score and variance are trigonometric polynomials of degree one and two."""
    circle = problem.transform(_CIRCLE)
    (a0, a1, a2), m = circle.t.T.copy(), circle.information.transpose(1, 2, 0)
    waves = np.array(
        [
            m[0, 0] + (m[1, 1] + m[2, 2]) / 2,
            2 * m[0, 1],
            2 * m[0, 2],
            (m[1, 1] - m[2, 2]) / 2,
            m[1, 2],
        ]
    )
    b0, b1, b2, b3, b4 = waves
    floor = 1e-14 * circle.scale[:, 0] + 1e-300
    grid = circle.t @ _WAVES[:3] / np.sqrt(np.maximum(waves.T @ _WAVES, floor[:, None]))
    angle = np.where(grid.max(axis=1) > 0, _ANGLES[grid.argmax(axis=1)], np.arctan2(a2, a1))
    cos, sin = np.cos(angle), np.sin(angle)
    moving = a0 + np.hypot(a1, a2) > 0
    for _ in range(_NEWTON_STEPS):
        cos2, sin2 = cos * cos - sin * sin, 2 * cos * sin
        wave, once, twice = a1 * cos + a2 * sin, b1 * cos + b2 * sin, b3 * cos2 + b4 * sin2
        score, score_slope = a0 + wave, a2 * cos - a1 * sin
        variance = b0 + once + twice
        variance_slope = b2 * cos - b1 * sin + 2 * (b4 * cos2 - b3 * sin2)
        slope = 2 * score_slope * variance - score * variance_slope
        bend = 2 * wave * variance - score_slope * variance_slope - score * (once + 4 * twice)
        step = ratio(slope, np.maximum(bend, np.abs(slope) / _ANGLES[1]), moving & (slope != 0))
        length = np.sqrt(1 + step * step)
        cos, sin = (cos - step * sin) / length, (sin + step * cos) / length
        moving &= np.abs(step) > 1e-7
        if not moving.any():
            break
    direction = np.column_stack([1 + cos, _ROOT2 * sin, 1 - cos])
    return direction * problem.along(direction)[1][:, None]
