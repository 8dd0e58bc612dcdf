"""The quasi-Newton update of a batch of curvature matrices."""

import numpy as np

from mixedscore._linalg.arrays import dot, ratio
from mixedscore._typing import Floats


def bfgs_update(
    curvature: Floats, step: Floats, fall: Floats, damping: float
) -> tuple[Floats, Floats]:
    """Update minus the Hessian, given that the gradient fell by `fall` over `step`.

    Powell's damping keeps the matrix definite: the curvature along the step retains at least the
    share `damping` of its old value. Also returns the fall as damped.
    """
    expected = np.einsum("nab,nb->na", curvature, step)
    old, new = dot(expected, step)[:, None], dot(fall, step)[:, None]
    blend = ratio(damping * old - new, old - new, (new < damping * old) & (old > 0))
    fall = fall + blend * (expected - fall)
    new = dot(fall, step)[:, None]
    usable = (old > 1e-30) & (new > 1e-30)
    added = np.einsum("na,nb->nab", ratio(fall, new, usable), fall)
    removed = np.einsum("na,nb->nab", ratio(expected, old, usable), expected)
    return curvature + added - removed, fall
