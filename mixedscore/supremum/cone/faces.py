"""Find a null direction that lies in the cone: one step of facial reduction."""

from collections.abc import Iterator

import numpy as np

from mixedscore._linalg import NULL_INFORMATION, block_slices, compose
from mixedscore._typing import Floats, Ints
from mixedscore.supremum.cone.svec import congruence, identity, lowest_eigenvalue, smat, svec
from mixedscore.supremum.score import Score

_ROUNDING = 1e-7  # of a unit null vector's eigenvalues


def null_directions(scores: Score, orders: tuple[int, ...]) -> Iterator[tuple[Ints, Floats | None]]:
    """Sort draws into groups, each with null directions in the cone or with none.

    A group's directions, one for all or one a draw, span the same rows of the same blocks.
    """
    centre, pending = identity(orders), np.arange(len(scores.information))
    # Null diagonal entries come first because they are exact, and the commonest case.
    null_diagonal = (centre > 0) & (scores.diagonal <= NULL_INFORMATION * scores.scale)
    for part in block_slices(orders):
        while (found := null_diagonal[pending, part].any(axis=1)).any():
            direction = np.zeros((1, len(centre)))
            direction[0, part] = null_diagonal[pending[found.argmax()], part]
            alike = (null_diagonal[pending, part] == direction[:, part]).all(axis=1)
            yield pending[alike], direction
            pending = pending[~alike]
    if not len(pending):
        return
    shares, directions = scores.select(pending).spectrum()
    null = shares <= NULL_INFORMATION
    if not null.any():
        yield pending, None
        return
    bases = np.linalg.qr(directions.swapaxes(1, 2))[0].swapaxes(1, 2)
    nearest = np.einsum("na,nab->nb", bases @ centre * null, bases)
    lowest, count = lowest_eigenvalue(nearest, orders), null.sum(axis=1)
    definite = lowest > _ROUNDING
    # None is in the cone if a definite matrix is orthogonal to them all.
    outside = lowest_eigenvalue(centre - nearest, orders) > _ROUNDING
    outside = ~definite & (outside | ((count == 1) & (lowest < -_ROUNDING)))
    if definite.any():
        yield pending[definite], nearest[definite]
    for draw in np.flatnonzero(~definite & ~outside):
        if count[draw] == 1:
            yield pending[[draw]], _clipped(nearest[draw], orders)[None]
        elif (point := _central_path(bases[draw, count[draw] :], orders)) is not None:
            yield pending[[draw]], point[None]
        else:
            outside[draw] = True
    if outside.any():
        yield pending[outside], None


def is_definite(directions: Floats, orders: tuple[int, ...]) -> bool:
    """Whether the directions span every row of every block."""
    return bool((lowest_eigenvalue(directions, orders) > _ROUNDING).all())


def _clipped(direction: Floats, orders: tuple[int, ...]) -> Floats:
    spectra = (np.linalg.eigh(smat(direction[part])) for part in block_slices(orders))
    return np.concatenate(
        [svec(compose(values * (values > _ROUNDING), vectors)) for values, vectors in spectra]
    )


def _central_path(informative: Floats, orders: tuple[int, ...]) -> Floats | None:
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
            curvature = np.zeros(len(centre))
            curvature[: len(singular)] = singular**2
            gradient = right @ (centre - centre @ scaling) - curvature * (right @ centre)
            step = gradient / (1 + curvature) @ right
            length = 0.7 / max(0.7, -float(lowest_eigenvalue(step, orders)))
            for index, part in enumerate(block_slices(orders)):
                moved = smat(centre[part] + length * step[part])
                factors[index] = factors[index] @ np.linalg.cholesky(moved)
                scaling[part, part] = congruence(factors[index])
            if step @ step < 0.1:
                break
        point = scaling @ centre
        if point @ centre < 0.3:
            break
        if width**2 < NULL_INFORMATION:
            found = point
    return found
