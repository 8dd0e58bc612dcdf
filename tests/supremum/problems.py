"""Random problems, and slow solutions that share no code with the package."""

import numpy as np
from scipy.optimize import minimize, minimize_scalar, nnls

from mixedscore.structures.domain import Curve, Rays, Semidefinite
from mixedscore.supremum import Score, Supremum


def from_roots(rng, roots, draws):
    """Scores with information roots'roots; roots is (draws or 1) x rows x d."""
    information = roots.swapaxes(1, 2) @ roots
    t = (2 * rng.normal(size=(draws, 1, roots.shape[1])) @ roots)[:, 0]
    return t, information, np.einsum("naa->na", information).copy()


def random_problem(rng, size, draws, rows=None):
    return from_roots(rng, rng.normal(size=(draws, rows or size + 2, size)), draws)


def search_for(domains, t, information, scale, observed=0):
    """The search in which one of the draws is the data."""
    return Supremum(domains, Score(t, information, scale).select([observed]))


def solve(domains, t, information, scale):
    return search_for(domains, t, information, scale).maximize(Score(t, information, scale))


def slope_rows(z):
    """The derivative of z'Wz in the upper triangle of W, for each row z."""
    rows, columns = np.triu_indices(z.shape[1])
    return z[:, rows] * z[:, columns] * np.where(rows == columns, 1, 2)


def as_matrix(theta, order):
    rows, columns = np.triu_indices(order)
    matrix = np.zeros((*theta.shape[:-1], order, order))
    matrix[..., rows, columns] = matrix[..., columns, rows] = theta
    return matrix


def attained(theta, t, information):
    variance = (theta[:, None] @ information @ theta[..., None])[:, 0, 0]
    return np.maximum((theta * t).sum(1), 0) ** 2 / np.where(variance > 0, variance, np.inf)


def assert_in_domain(domains, found):
    start = 0
    for domain, location in zip(domains, found.locations, strict=True):
        block = found.theta[:, start : start + domain.size]
        start += domain.size
        size = np.abs(block).max(axis=1, keepdims=True)
        if isinstance(domain, Semidefinite):
            assert (np.linalg.eigvalsh(as_matrix(block, domain.order)) >= -1e-9 * size).all()
        elif isinstance(domain, Rays):
            assert (location >= 0).all()
            assert (np.abs(location @ domain.generators - block) <= 1e-9 * size).all()
        elif isinstance(domain, Curve):
            assert ((location >= domain.bounds[:, 0]) & (location <= domain.bounds[:, 1])).all()
            w = domain.theta(location)
            multiple = ((w * block).sum(1) / np.maximum((w * w).sum(1), 1e-300))[:, None]
            assert (multiple >= 0).all()
            assert (np.abs(multiple * w - block) <= 1e-9 * size).all()


def factor_search(domains, t, information, rng, starts=3):
    """Quasi-Newton over square roots of the blocks and of the rays' coefficients."""

    def count(domain):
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
                blocks.append(piece**2 @ domain.generators)
        w = np.concatenate(blocks)
        gradient = np.split(2 * (information @ w - t), ends[:-1])
        for domain, piece, g in zip(domains, pieces, gradient, strict=True):
            if isinstance(domain, Semidefinite):
                matrix = as_matrix(g, domain.order) * (1 + np.eye(domain.order))
                slopes.append((matrix @ piece.reshape(domain.order, -1)).ravel())
            else:
                slopes.append(2 * piece * (domain.generators @ g))
        return w @ information @ w - 2 * w @ t, np.concatenate(slopes)

    fits = (
        minimize(loss, rng.normal(size=cuts[-1]), jac=True, method="BFGS", options={"gtol": 1e-9})
        for _ in range(starts)
    )
    return max(0.0, *(-fit.fun for fit in fits))


def autoregressive(size):
    starts = np.linspace(-1, 1, 21)[:, None]
    return Curve(size, np.array([[-1.0, 1.0]]), starts, lambda x: x ** np.arange(size))


def powered_kernel(size):
    """exp(-(distance / range)^power), over the log range and the power."""
    distances = np.linspace(0, 1, size)
    axes = np.meshgrid(np.linspace(-5, 2, 15), np.linspace(0.5, 2, 5))
    return Curve(
        size,
        np.array([[-5, 2], [0.5, 2]]),
        np.column_stack([axis.ravel() for axis in axes]),
        lambda x: np.exp(-((distances * np.exp(-x[:, :1])) ** x[:, 1:])),
    )


def loadings(order, rank):
    rows, columns = np.triu_indices(order)

    def theta(x):
        root = x.reshape(len(x), order, rank)
        return (root @ root.swapaxes(1, 2))[:, rows, columns]

    starts = np.random.default_rng(0).uniform(-1, 1, (200, order * rank))
    return Curve(len(rows), np.tile([-1.0, 1.0], (order * rank, 1)), starts, theta)


def compound_symmetry(order):
    rows, columns = np.triu_indices(order)

    def theta(x):
        return x[:, rows] * x[:, columns] * np.where(rows == columns, 1, x[:, -1:])

    bounds = np.array([[0.0, 1.0]] * order + [[-1 / (order - 1), 1.0]])
    starts = np.random.default_rng(0).uniform(*bounds.T, (200, order + 1))
    return Curve(len(rows), bounds, starts, theta)


def box_search(curve, t, information, rng, starts=20):
    """L-BFGS-B from many random places."""

    def loss(x):
        w = curve.theta(x[None])[0]
        return -(w @ t) / np.sqrt(w @ information @ w + 1e-300)

    options = {"ftol": 1e-13, "gtol": 1e-8}
    fits = (
        minimize(loss, rng.uniform(*curve.bounds.T), bounds=curve.bounds, options=options)
        for _ in range(starts)
    )
    return max(0.0, *(-fit.fun for fit in fits)) ** 2


def least_squares(generators, t, information):
    """The statistic over non-negative mixes of the generators, by SciPy's active sets."""
    values, vectors = np.linalg.eigh(information)
    kept = values > 1e-12 * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    design = roots[:, None] * (generators @ vectors).T
    design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    fitted = design @ nnls(design, t @ vectors / roots, maxiter=10_000)[0]
    return fitted @ fitted


def line_search(value, low, high, points=201):
    """Refine every peak of a fine grid with Brent's method."""
    grid = np.linspace(low, high, points)
    values = np.array([-np.inf, *map(value, grid), -np.inf])
    best = values.max()
    for i in np.flatnonzero((values[1:-1] > values[:-2] + 1e-10) & (values[1:-1] >= values[2:])):
        for bounds in ((grid[max(i - 1, 0)], grid[i]), (grid[i], grid[min(i + 1, points - 1)])):
            fit = minimize_scalar(lambda x: -value(x), bounds=bounds, options={"xatol": 1e-10})
            best = max(best, -fit.fun)
    return best
