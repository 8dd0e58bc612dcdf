"""Any product of rays and blocks, quickly: semi-smooth Newton steps on Robinson's normal map.

The optimum is z = P(y), where P projects on the cone and I z - t + (y - z) = 0.
"""

import numpy as np

from mixedscore._linalg import block_slices, compose, dot, ratio, triangle
from mixedscore._typing import Bools, Floats
from mixedscore.supremum.cone.svec import congruence, smat, svec
from mixedscore.supremum.score import Score

_RESIDUAL = 1e-9  # the statistic is short by about its square over the least information
_MAX_STEPS = 16


def solve_newton(scores: Score, orders: tuple[int, ...]) -> tuple[Floats, Bools]:
    """The best point for scores of unit scale, and whether the undamped steps converged to it."""
    draws, size = scores.t.shape
    rays, diagonal = orders.count(1), np.arange(size)
    blocks = list(zip(orders, block_slices(orders), strict=True))[rays:]
    result, solved = np.zeros((draws, size)), np.zeros(draws, dtype=bool)
    y, pending = scores.t, np.arange(draws)
    for _ in range(_MAX_STEPS):
        z = np.maximum(y, 0.0)
        spectra: list[tuple[Floats, Floats]] = []
        for _, part in blocks:
            spectra.append(np.linalg.eigh(smat(y[:, part])))
            z[:, part] = svec(compose(np.maximum(spectra[-1][0], 0.0), spectra[-1][1]))
        residual = scores.t - scores.times(z) + z - y
        done = dot(residual, residual) < _RESIDUAL**2 * dot(z, scores.t)
        result[pending[done]], solved[pending[done]] = z[done], True
        going = ~done & (dot(y, y) < 1e12)  # beyond that the residual is lost in rounding
        if not going.any():
            break
        if not going.all():
            scores, pending = scores.select(going), pending[going]
            y, residual = y[going], residual[going]
            spectra = [(values[going], vectors[going]) for values, vectors in spectra]

        # In each block's eigenvectors, the derivative of P is diagonal.
        axes, derivative = np.zeros((len(y), size, size)), (y > 0) * 1.0
        axes[:, diagonal[:rays], diagonal[:rays]] = 1.0
        for (order, part), (values, vectors) in zip(blocks, spectra, strict=True):
            rows, columns = triangle(order)
            first, second = values[:, rows], values[:, columns]
            spread = np.abs(first) + np.abs(second)
            positive = np.maximum(first, 0.0) + np.maximum(second, 0.0)
            derivative[:, part] = ratio(positive, spread, spread > 0)
            axes[:, part, part] = congruence(vectors)
        system = axes.swapaxes(1, 2) @ (scores.information @ axes)
        system *= derivative[:, None, :]
        system[:, diagonal, diagonal] += 1 + 1e-11 - derivative
        y = y + (axes @ np.linalg.solve(system, axes.swapaxes(1, 2) @ residual[..., None]))[..., 0]
    return result, solved
