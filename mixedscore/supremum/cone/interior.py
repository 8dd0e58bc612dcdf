"""The slow but sure solver for rays and blocks: a primal-dual interior-point method.

The optimum has z and s = Iz - t both in the cone and orthogonal. Steps are Mehrotra's
predictor and corrector in the Nesterov-Todd scaling, where z and s are the same diagonal matrix.
"""

import numpy as np

from mixedscore._linalg import block_slices, dot, triangle
from mixedscore._typing import Floats
from mixedscore.supremum.cone.svec import congruence, identity, lowest_eigenvalue, smat, svec
from mixedscore.supremum.score import Score

_START = 1e6  # the steps jam unless they start beyond the solution
_GAP = 1e-12
_MAX_STEPS = 80


def solve_interior(scores: Score, orders: tuple[int, ...]) -> Floats:
    """The best point for scores of unit scale. Rays come first in `orders`."""
    draws, size = scores.t.shape
    centre, rays = identity(orders), orders.count(1)
    blocks = list(zip(orders, block_slices(orders), strict=True))[rays:]
    diagonal = np.arange(size)
    # z = scaling @ point and s = inverse(scaling') @ point. Updating the factors of the scaling,
    # rather than z and s, keeps small eigenvalues accurate.
    factors = [np.tile(np.eye(order), (draws, 1, 1)) for order, _ in blocks]
    ray_scaling, point = np.ones((draws, rays)), np.tile(_START * centre, (draws, 1))
    result, pending = np.zeros((draws, size)), np.arange(draws)
    infeasibility = np.full(draws, _START)
    for _ in range(_MAX_STEPS):
        scaling: Floats = np.zeros((len(pending), size, size))
        scaling[:, diagonal[:rays], diagonal[:rays]] = ray_scaling
        for factor, (_, part) in zip(factors, blocks, strict=True):
            scaling[:, part, part] = congruence(factor)
        z = np.einsum("nab,nb->na", scaling, point)
        result[pending] = z
        result[pending, :rays] *= ray_scaling > 1e-2  # z / s is its square: the ray is unused
        gap = dot(point, point)
        going = (gap > _GAP * np.maximum(dot(z, scores.t), 1e-4)) | (infeasibility > _GAP)
        if not going.all():
            if not going.any():
                break
            pending, scaling, point, z = pending[going], scaling[going], point[going], z[going]
            ray_scaling, gap, infeasibility = ray_scaling[going], gap[going], infeasibility[going]
            scores, factors = scores.select(going), [factor[going] for factor in factors]

        means, roots = point.copy(), point.copy()
        for order, part in blocks:
            rows, columns = triangle(order)
            values = point[:, part][:, rows == columns]
            means[:, part] = (values[:, rows] + values[:, columns]) / 2
            roots[:, part] = np.sqrt(values[:, rows] * values[:, columns])
        system = scaling.swapaxes(1, 2) @ scores.information @ scaling
        system[:, diagonal, diagonal] += 1 + 1e-14 * np.abs(system[:, diagonal, diagonal])
        gradient = np.einsum("nab,na->nb", scaling, scores.t - scores.times(z))

        primal = np.linalg.solve(system, gradient[..., None])[..., 0]
        dual = -point - primal
        step = _longest_step(primal, dual, roots, orders, 1.0)[:, None]
        shrink = np.clip(dot(point + step * primal, point + step * dual) / gap, 1e-2, 1.0) ** 3
        product = primal * dual
        for _, part in blocks:
            matrix = smat(primal[:, part]) @ smat(dual[:, part])
            product[:, part] = svec(matrix + matrix.swapaxes(1, 2)) / 2
        centring = ((shrink * gap / sum(orders))[:, None] * centre - step * product) / means
        primal = np.linalg.solve(system, (gradient + centring)[..., None])[..., 0]
        dual = centring - point - primal
        step = _longest_step(primal, dual, roots, orders, 0.9 + 0.08 * step[:, 0])[:, None]
        infeasibility = infeasibility * (1 - step[:, 0])

        primal, dual = point + step * primal, point + step * dual
        ray_scaling = ray_scaling * np.sqrt(primal[:, :rays] / dual[:, :rays])
        point[:, :rays] = np.sqrt(primal[:, :rays] * dual[:, :rays])
        for index, (order, part) in enumerate(blocks):
            root = np.linalg.cholesky(smat(primal[:, part]))
            squares, vectors = np.linalg.eigh(root.swapaxes(1, 2) @ smat(dual[:, part]) @ root)
            values = np.sqrt(np.maximum(squares, 1e-14 * squares[:, -1:]))
            factors[index] = factors[index] @ root @ (vectors / np.sqrt(values)[:, None, :])
            point[:, part] = svec(values[:, None, :] * np.eye(order))
    return result


def _longest_step(
    primal: Floats, dual: Floats, roots: Floats, orders: tuple[int, ...], share: Floats | float
) -> Floats:
    """A share of the way to the cone's boundary, and at most one."""
    lowest = lowest_eigenvalue(np.stack([primal, dual]) / roots, orders).min(axis=0)
    return np.asarray(share / np.maximum(-lowest, share))
