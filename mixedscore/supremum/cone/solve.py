"""The maximum over a product of rays and blocks: quick solvers first, each answer checked."""

import numpy as np

from mixedscore._linalg.arrays import dot
from mixedscore._linalg.packing import block_slices, triangle
from mixedscore._typing import Bools, Floats
from mixedscore.supremum.cone.interior import solve_interior
from mixedscore.supremum.cone.newton import solve_newton
from mixedscore.supremum.cone.orthant import solve_orthant
from mixedscore.supremum.cone.planar import solve_planar
from mixedscore.supremum.cone.svec import identity, lowest_eigenvalue
from mixedscore.supremum.quadratic import NULL, Quadratic

_PLANAR_RAYS = 3  # the work doubles with each ray
_CERTIFIED = 1e-10


def solve_cone(problem: Quadratic, orders: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The statistic and the point that attains it. Rays come first in `orders`."""
    if not orders:
        return np.zeros(len(problem.t)), problem.t
    rays = orders.count(1)
    problem = problem.without_null_coordinates()
    if rays == len(orders):
        point = solve_orthant(problem)
    else:
        balanced, unit = _balance(problem, orders)
        point = np.zeros(problem.t.shape)
        pending = np.flatnonzero(lowest_eigenvalue(-balanced.t, orders) < 0)
        if len(pending) and orders[rays:] == (2,) and rays <= _PLANAR_RAYS:
            rest = balanced.select(pending)
            point[pending] = solve_planar(rest)
            pending = pending[~_is_optimal(rest, point[pending], orders)]
        if len(pending):
            point[pending], solved = solve_newton(balanced.select(pending), orders)
            pending = pending[~solved]
        if len(pending):
            point[pending] = solve_interior(_bounded(balanced.select(pending), orders), orders)
        point *= unit
    statistic, multiple = problem.along(point)
    return statistic, point * multiple[:, None]


def _balance(problem: Quadratic, orders: tuple[int, ...]) -> tuple[Quadratic, Floats]:
    """Rescale each block's columns to unit information, and t to unit length."""
    diagonal = np.where(problem.diagonal > NULL * problem.scale, problem.diagonal, 1.0)
    unit = diagonal**-0.5
    for order, part in zip(orders, block_slices(orders), strict=True):
        if order > 1:
            rows, columns = triangle(order)
            roots = np.sqrt(unit[:, part][:, rows == columns])
            unit[:, part] = roots[:, rows] * roots[:, columns]
    t = problem.t * unit
    length = np.sqrt(dot(t, t))
    t /= np.where(length > 0, length, 1.0)[:, None]
    information = problem.information * np.einsum("na,nb->nab", unit, unit)
    return Quadratic(t, information, problem.scale * unit**2), unit


def _bounded(problem: Quadratic, orders: tuple[int, ...]) -> Quadratic:
    """Stop an interior point from drifting along a null ray, alone or mixed with a curve's."""
    idle = (problem.diagonal <= 0) * identity(orders)
    ridge = 1e-14 * problem.scale[:, None] * np.eye(idle.shape[1])
    return Quadratic(problem.t - idle, problem.information + ridge, problem.scale)


def _is_optimal(problem: Quadratic, point: Floats, orders: tuple[int, ...]) -> Bools:
    """The Karush-Kuhn-Tucker conditions, for a point of the cone."""
    slack = problem.times(point) - problem.t
    allowed = _CERTIFIED * dot(point, problem.t)
    violation = -lowest_eigenvalue(slack, orders) * (point @ identity(orders))
    return np.asarray((violation < allowed) & (np.abs(dot(point, slack)) < allowed))
