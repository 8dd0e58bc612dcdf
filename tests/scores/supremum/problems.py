"""Random problems, and slow solutions that share no code with the package."""

import numpy as np
from scipy.optimize import minimize

from mixedscore.scores.supremum import Free, Supremum
from mixedscore.structures.domain import Curve, Rays, Semidefinite


def from_roots(rng, roots, draws):
    """Scores with information roots'roots; roots is (draws or 1) x rows x d."""
    information = roots.swapaxes(1, 2) @ roots
    t = (2 * rng.normal(size=(draws, 1, roots.shape[1])) @ roots)[:, 0]
    return t, information, np.einsum("naa->na", information).copy()


def random_problem(rng, size, draws, rows=None):
    return from_roots(rng, rng.normal(size=(draws, rows or size + 2, size)), draws)


def solve(domains, t, information, scale):
    return Supremum(domains, information[0], scale[0]).maximize(t, information, scale)


def slope_rows(z):
    """The derivative of z'Wz in the upper triangle of W, for each row z."""
    rows, columns = np.triu_indices(z.shape[1])
    return z[:, rows] * z[:, columns] * np.where(rows == columns, 1, 2)


def as_matrix(weights, order):
    rows, columns = np.triu_indices(order)
    matrix = np.zeros((*weights.shape[:-1], order, order))
    matrix[..., rows, columns] = matrix[..., columns, rows] = weights
    return matrix


def attained(weights, t, information):
    variance = (weights[:, None] @ information @ weights[..., None])[:, 0, 0]
    return np.maximum((weights * t).sum(1), 0) ** 2 / np.where(variance > 0, variance, np.inf)


def assert_in_domain(domains, found):
    start = 0
    for domain, location in zip(domains, found.locations, strict=True):
        block = found.weights[:, start : start + domain.size]
        start += domain.size
        size = np.abs(block).max(axis=1, keepdims=True)
        if isinstance(domain, Semidefinite):
            assert (np.linalg.eigvalsh(as_matrix(block, domain.order)) >= -1e-9 * size).all()
        elif isinstance(domain, Rays):
            assert (location >= 0).all()
            assert (np.abs(location @ domain.generators - block) <= 1e-9 * size).all()
        elif isinstance(domain, Curve):
            assert ((location >= domain.bounds[:, 0]) & (location <= domain.bounds[:, 1])).all()
            w = domain.weights(location)
            multiple = ((w * block).sum(1) / np.maximum((w * w).sum(1), 1e-300))[:, None]
            assert (multiple >= 0).all()
            assert (np.abs(multiple * w - block) <= 1e-9 * size).all()


def factor_search(domains, t, information, rng, starts=3):
    """Quasi-Newton over square roots of the blocks and of the rays' coefficients."""

    def count(domain):
        if isinstance(domain, Free):
            return domain.size
        return len(domain.generators) if isinstance(domain, Rays) else domain.order**2

    cuts = np.cumsum([count(domain) for domain in domains])
    ends = np.cumsum([domain.size for domain in domains])

    def loss(x):
        pieces, blocks, slopes = np.split(x, cuts[:-1]), [], []
        for domain, piece in zip(domains, pieces, strict=True):
            if isinstance(domain, Semidefinite):
                root = piece.reshape(domain.order, -1)
                blocks.append((root @ root.T)[np.triu_indices(domain.order)])
            else:
                blocks.append(piece if isinstance(domain, Free) else piece**2 @ domain.generators)
        w = np.concatenate(blocks)
        gradient = np.split(2 * (information @ w - t), ends[:-1])
        for domain, piece, g in zip(domains, pieces, gradient, strict=True):
            if isinstance(domain, Semidefinite):
                matrix = as_matrix(g, domain.order) * (1 + np.eye(domain.order))
                slopes.append((matrix @ piece.reshape(domain.order, -1)).ravel())
            else:
                slopes.append(
                    g if isinstance(domain, Free) else 2 * piece * (domain.generators @ g)
                )
        return w @ information @ w - 2 * w @ t, np.concatenate(slopes)

    fits = (
        minimize(loss, rng.normal(size=cuts[-1]), jac=True, method="BFGS", options={"gtol": 1e-9})
        for _ in range(starts)
    )
    return max(0.0, *(-fit.fun for fit in fits))
