"""Mixed-model likelihoods and the statistic, straight from their N x N definitions."""

import numpy as np
from scipy import optimize, special, stats


def bases(terms):
    """dV / dw for the upper triangle of each (codes, columns)."""
    found = []
    for codes, columns in terms:
        same = codes[:, None] == codes
        for i, j in zip(*np.triu_indices(columns.shape[1]), strict=True):
            product = np.outer(columns[:, i], columns[:, j])
            found.append(same * (product if i == j else product + product.T))
    return np.array(found)


def projection(covariance, fixed):
    inverse = np.linalg.inv(covariance)
    weighted = inverse @ fixed
    return inverse - weighted @ np.linalg.solve(fixed.T @ weighted, weighted.T)


def restricted_likelihood(y, fixed, covariance):
    """With a common multiple of the covariance profiled out, and up to a constant."""
    log_determinants = (
        np.linalg.slogdet(covariance)[1]
        + np.linalg.slogdet(fixed.T @ np.linalg.solve(covariance, fixed))[1]
    )
    squares = y @ projection(covariance, fixed) @ y
    return -(log_determinants + (len(y) - fixed.shape[1]) * np.log(squares)) / 2


def restricted_score(y, fixed, precisions, random, derivatives):
    """The score and efficient information for weights w, where V = s (1 / precisions + w B)."""
    relative = np.diag(1 / precisions) + random
    scale = y @ projection(relative, fixed) @ y / (len(y) - fixed.shape[1])
    p = projection(scale * relative, fixed)
    every = [*(scale * derivatives), relative]
    score = np.array([y @ p @ b @ p @ y - np.trace(p @ b) for b in every]) / 2
    whole = np.array([[np.trace(p @ a @ p @ b) for a in every] for b in every]) / 2
    return score[:-1], whole[:-1, :-1] - np.outer(whole[-1, :-1], whole[-1, :-1]) / whole[-1, -1]


def log_density(link, y, trials, eta):
    if link == "log":
        return stats.poisson.logpmf(y, np.exp(eta))
    inverse = {"logit": special.expit, "probit": special.ndtr}
    chance = inverse[link](eta) if link in inverse else -np.expm1(-np.exp(eta))
    return stats.binom.logpmf(y, trials, chance)


def laplace(link, y, trials, base, covariance):
    """The log-likelihood and the rows' curvatures, with every derivative by differences."""
    h, dual = 0.01, np.zeros(len(y))
    for _ in range(15):
        eta = base + covariance @ dual
        at = log_density(link, y, trials, eta + h * np.arange(-2, 3)[:, None])
        slope = np.array([1, -8, 0, 8, -1]) @ at / (12 * h)
        curvature = np.array([1, -16, 30, -16, 1]) @ at / (12 * h * h)
        matrix = np.eye(len(y)) + curvature[:, None] * covariance
        dual = dual + np.linalg.solve(matrix, slope - dual)
    value = at[2].sum() - dual @ covariance @ dual / 2 - np.linalg.slogdet(matrix)[1] / 2
    return value, curvature


def gradient(function, point, h=1e-4):
    steps = h * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]) / (2 * h)


def maximum(orders, start, score, information):
    """The most that the quadratic reaches over Cholesky factors, and the weights there."""

    def weights(entries):
        parts = np.split(entries, np.cumsum([q * q for q in orders])[:-1])
        roots = [part.reshape(q, q) for part, q in zip(parts, orders, strict=True)]
        return np.concatenate([(root @ root.T)[np.triu_indices(len(root))] for root in roots])

    def loss(entries):
        step = weights(entries) - start
        return step @ information @ step - 2 * score @ step

    first = np.concatenate([np.eye(q).ravel() for q in orders])
    best = optimize.minimize(loss, first, method="BFGS", jac="3-point", options={"gtol": 1e-9})
    return -best.fun, weights(best.x)
