"""Find a null direction that lies in the cone: one step of facial reduction."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.scores.supremum.packing import (
    compose,
    congruence,
    identity,
    lowest_eigenvalue,
    pack,
    parts,
    unpack,
)
from mixedscore.scores.supremum.quadratic import NULL, Quadratic

_ROUNDING = 1e-7  # of a unit null vector's eigenvalues
_CLEARLY = 1e-3


def null_direction_in_cone(problem: Quadratic, orders: tuple[int, ...]) -> Floats | None:
    """A stack of semi-definite blocks, not all zero, that has no information in the first draw."""
    centre = identity(orders)
    # Null diagonal entries come first because they are exact, and the commonest case.
    idle = centre * (problem.diagonal[0] <= NULL * problem.scale[0])
    for part in parts(orders):
        if idle[part].any():
            direction = np.zeros(len(centre))
            direction[part] = idle[part]
            return direction
    null = problem.null_space()
    if not len(null):
        return None
    basis = np.linalg.qr(null.T, mode="complete")[0].T
    null, informative = basis[: len(null)], basis[len(null) :]
    nearest = null.T @ (null @ centre)
    if lowest_eigenvalue(centre - nearest, orders) > _CLEARLY:
        return None  # a definite matrix is orthogonal to every null direction
    if len(null) > 1 and lowest_eigenvalue(nearest, orders) < _CLEARLY:
        return _follow_centres(informative, orders)
    if lowest_eigenvalue(nearest, orders) < -_ROUNDING:
        return None
    for part in parts(orders):
        values, vectors = np.linalg.eigh(unpack(nearest[part]))
        nearest[part] = pack(compose(values * (values > _ROUNDING), vectors))
    return np.asarray(nearest)


def _follow_centres(informative: Floats, orders: tuple[int, ...]) -> Floats | None:
    """Minimize |informative @ z|^2 / width^2 + trace z - log det z as the width shrinks.

    The minimizer keeps eigenvalues near one on null directions of the cone, and the others
    shrink with the width. Rounding ends the path early, so its last sound point is returned.
    """
    centre = identity(orders)
    factors = [np.eye(order) for order in orders]
    scaling, found = np.eye(len(centre)), None
    for width in 10.0 ** -np.arange(0.0, 13.5, 0.5):
        for _ in range(50):
            # Newton's step, through an SVD since the normal equations would lose the width.
            _, singular, right = np.linalg.svd(informative @ scaling / width)
            stiffness = np.zeros(len(centre))
            stiffness[: len(singular)] = singular**2
            force = right @ (centre - centre @ scaling) - stiffness * (right @ centre)
            step = force / (1 + stiffness) @ right
            length = 0.7 / max(0.7, -float(lowest_eigenvalue(step, orders)))
            for index, part in enumerate(parts(orders)):
                moved = unpack(centre[part] + length * step[part])
                factors[index] = factors[index] @ np.linalg.cholesky(moved)
                scaling[part, part] = congruence(factors[index])
            if step @ step < 0.1:
                break
        point = scaling @ centre
        if point @ centre < 0.3:
            break
        if width**2 < NULL:
            found = point
    return found
