"""The maximum over a product of rays and blocks: quick solvers first, each answer checked."""

import numpy as np

from mixedscore._linalg import NULL_INFORMATION, block_slices, dot, solve_information, triangle
from mixedscore._typing import Bools, Floats
from mixedscore.supremum.cone.interior import solve_interior
from mixedscore.supremum.cone.newton import solve_newton
from mixedscore.supremum.cone.orthant import solve_orthant
from mixedscore.supremum.cone.rank_one import solve_rank_one
from mixedscore.supremum.cone.svec import identity, lowest_eigenvalue
from mixedscore.supremum.score import Score

_CERTIFIED = 1e-10


def solve_cone(scores: Score, orders: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The statistic and the point that attains it. Rays come first in `orders`."""
    if not orders:
        return np.zeros(len(scores.t)), scores.t
    rays = orders.count(1)
    scores = scores.without_null_coordinates()
    if rays == len(orders):
        point = solve_orthant(scores)
    else:
        scaled, unit = _rescale(scores, orders)
        point = np.zeros(scores.t.shape)
        # If -t is in the cone, no valid direction has a positive score.
        pending = np.flatnonzero(lowest_eigenvalue(-scaled.t, orders) < 0)
        # The maximum for one 2 x 2 block has rank one, or no constraint binds there.
        for solver in (solve_rank_one, _unconstrained) if orders == (2,) else ():
            if len(pending):
                rest = scaled.select(pending)
                point[pending] = candidate = solver(rest)
                pending = pending[~_is_optimal(rest, candidate, orders)]
        if len(pending):
            point[pending], solved = solve_newton(scaled.select(pending), orders)
            pending = pending[~solved]
        if len(pending):
            point[pending] = solve_interior(_bounded(scaled.select(pending), orders), orders)
        point *= unit
    statistic, multiple = scores.along(point)
    return statistic, point * multiple[:, None]


def _rescale(scores: Score, orders: tuple[int, ...]) -> tuple[Score, Floats]:
    """Rescale each block's columns to unit information, and t to unit length."""
    diagonal = np.where(scores.diagonal > NULL_INFORMATION * scores.scale, scores.diagonal, 1.0)
    unit = diagonal**-0.5
    for order, part in zip(orders, block_slices(orders), strict=True):
        if order > 1:
            rows, columns = triangle(order)
            roots = np.sqrt(unit[:, part][:, rows == columns])
            unit[:, part] = roots[:, rows] * roots[:, columns]
    t = scores.t * unit
    length = np.sqrt(dot(t, t))
    t /= np.where(length > 0, length, 1.0)[:, None]
    information = scores.information * np.einsum("na,nb->nab", unit, unit)
    return Score(t, information, scores.scale * unit**2), unit


def _bounded(scores: Score, orders: tuple[int, ...]) -> Score:
    """Stop an interior point from drifting along a null ray, alone or mixed with a curve's."""
    null_diagonal = (scores.diagonal <= 0) * identity(orders)
    ridge = 1e-14 * scores.scale[:, None] * np.eye(null_diagonal.shape[1])
    return Score(scores.t - null_diagonal, scores.information + ridge, scores.scale)


def _unconstrained(scores: Score) -> Floats:
    """The inverse of I times t, or zero if that is not a valid 2 x 2 covariance."""
    point = solve_information(scores.information, scores.t[..., None])[..., 0]
    return point * (lowest_eigenvalue(point, (2,)) > 0)[:, None]


def _is_optimal(scores: Score, point: Floats, orders: tuple[int, ...]) -> Bools:
    """The Karush-Kuhn-Tucker conditions, for a point of the cone."""
    slack = scores.times(point) - scores.t
    allowed = _CERTIFIED * dot(point, scores.t)
    violation = -lowest_eigenvalue(slack, orders) * (point @ identity(orders))
    return np.asarray((violation < allowed) & (np.abs(dot(point, slack)) < allowed))
