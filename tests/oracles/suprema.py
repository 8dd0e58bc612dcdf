"""Random terms as dense matrices, and suprema by many-start numerical search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

FREE = (None, None)


@dataclass(frozen=True)
class Term:
    """B(gamma) = sum of weights(gamma)[a] * bases[a], with a pair of bounds for each gamma.

    gamma sets the term's size as well as its shape, so that terms can be added.
    """

    bases: Sequence[np.ndarray]
    weights: Callable[[np.ndarray], np.ndarray]
    bounds: Sequence[tuple]


def same_group(*labels):
    """1 where two rows agree on every one of the label vectors, else 0."""
    return np.prod([np.equal.outer(np.asarray(x), np.asarray(x)) for x in labels], axis=0) * 1.0


def _columns(groups, Z):
    """`groups` is a label for each row, or the matrix from `same_group`; no Z is an intercept."""
    same = np.asarray(groups) if np.ndim(groups) == 2 else same_group(groups)
    return same, np.ones((len(same), 1)) if Z is None else np.asarray(Z, float).reshape(
        len(same), -1
    )


def unstructured(groups, Z=None):
    """Any covariance W. The weights are W's upper triangle, row by row."""
    same, Z = _columns(groups, Z)
    q = Z.shape[1]
    rows, columns = np.triu_indices(q)
    products = [np.outer(Z[:, i], Z[:, j]) for i, j in zip(rows, columns, strict=True)]
    bases = [
        same * (product if i == j else product + product.T)
        for product, i, j in zip(products, rows, columns, strict=True)
    ]
    # Searching over orthonormal columns makes the starts equally good in any units.
    to_data_units = np.linalg.inv(np.linalg.qr(Z / np.sqrt(len(Z)), mode="r"))

    def weights(gamma):
        root = to_data_units @ gamma.reshape(q, q)
        return (root @ root.T)[rows, columns]

    return Term(bases, weights, [FREE] * q**2)


def mixture(bases):
    """Any non-negative mix of the matrices."""
    sizes = np.array([np.abs(basis).max() for basis in bases])
    return Term(bases, lambda gamma: gamma**2 / sizes, [FREE] * len(bases))


def diagonal(groups, Z=None):
    """A variance for each column of Z."""
    same, Z = _columns(groups, Z)
    return mixture([same * np.outer(z, z) for z in Z.T])


def curved(bases, weights, bounds):
    """Any non-negative multiple of weights(gamma), for gamma within bounds: AR(1), say."""
    return Term(bases, lambda gamma: gamma[0] ** 2 * weights(gamma[1:]), [FREE, *bounds])


def several(*terms):
    """The sum of terms."""
    ends = np.cumsum([len(term.bounds) for term in terms])
    parts = [slice(end - len(term.bounds), end) for term, end in zip(terms, ends, strict=True)]

    def weights(gamma):
        return np.concatenate([t.weights(gamma[p]) for t, p in zip(terms, parts, strict=True)])

    bases = [basis for term in terms for basis in term.bases]
    return Term(bases, weights, [pair for term in terms for pair in term.bounds])


def supremum(X, bounds, n_starts=4):
    """sup max(X(gamma), 0)**2. X gives NaN where it is 0/0; if it always does, so does this.

    The best `n_starts` of 50 times as many random points are each climbed. Over a convex cone a
    positive local maximum is global; a curved family with many peaks needs more starts.
    """
    rng = np.random.default_rng(0)
    n_points = 50 * n_starts
    points = np.column_stack(
        [
            # Heavy tails, and mass on the bounds, since a maximum is often on an edge.
            rng.normal(size=n_points) ** 3
            if (low, high) == FREE
            else low + (high - low) * rng.uniform(-0.05, 1.05, n_points).clip(0, 1)
            for low, high in bounds
        ]
    )
    values = np.array([X(point) for point in points])
    if np.isnan(values).all():
        return np.nan
    worst = np.nanmin(values) - 1

    def loss(gamma):
        value = X(gamma)
        return -worst if np.isnan(value) else -value

    best = np.nanmax(values)
    for start in points[np.argsort(-values)[:n_starts]]:
        options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 300}
        climb = optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options)
        best = max(best, -climb.fun)
    return max(best, 0.0) ** 2
