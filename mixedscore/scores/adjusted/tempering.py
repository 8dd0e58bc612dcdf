"""Temper the weight of informative clusters.

The score counts a direction of information lambda as lambda^2, so the largest few decide the
test. Dividing its weight by 1 + kappa lambda gives the point-optimal test against the
variance kappa, which is set to one that the design can just detect.
"""

from dataclasses import dataclass

import numpy as np

from mixedscore._linalg import compose, group_totals, information_roots
from mixedscore._typing import Floats
from mixedscore.scores.forms.slopes import SlopeForm
from mixedscore.structures.basis import Basis, SlopeBasis
from mixedscore.structures.domain import Domain

DETECTABLE = 6.0
# Tempering is left out if the squared correlation of the scores with and without it is so near 1.
_NEGLIGIBLE = 0.005


@dataclass(frozen=True)
class Tempered:
    """A term as the pairwise and combined tests see it."""

    basis: Basis
    domain: Domain
    discounts: Floats | None = None  # on X, for each basis element of a term on its own


def detectable_variance(eigenvalues: Floats, counts: Floats | float = 1.0) -> float:
    """Solve sum of log(1 + x) - x / (1 + x) = DETECTABLE for kappa, where x = kappa lambda.

    The sum is twice the Kullback-Leibler divergence of the null from that alternative. It grows
    only as log x, so two or three huge clusters cannot set kappa alone.
    """
    kappa = np.sqrt(2 * DETECTABLE / np.sum(counts * eigenvalues**2))
    for _ in range(50):
        x = kappa * eigenvalues
        shares = x / (1 + x)
        total = np.sum(counts * (np.log1p(x) - shares))
        step = np.log(DETECTABLE / total) * total / np.sum(counts * shares**2)  # Newton's, in logs
        kappa *= np.exp(step)
        if abs(step) < 1e-6:
            break
    return float(kappa)


def shrinkage(eigenvalues: Floats, counts: Floats | float = 1.0) -> Floats | None:
    """1 / (1 + kappa lambda), scaled to keep the total; None if that would change nothing."""
    eigenvalues = np.maximum(eigenvalues, 0)
    if not np.any(counts * eigenvalues):
        return None
    factors = 1 / (1 + detectable_variance(eigenvalues, counts) * eigenvalues)
    sizes = counts * eigenvalues
    squares = sizes * eigenvalues
    shared = squares * factors
    if shared.sum() ** 2 > (1 - _NEGLIGIBLE) * squares.sum() * np.sum(shared * factors):
        return None
    return factors * (sizes.sum() / np.sum(sizes * factors))


def cluster_multipliers(informations: Floats) -> Floats | None:
    """Each cluster's (I + kappa A)^(-1/2), taken in the basis where the mean A is the identity.

    The argument and the result are clusters x q x q, both in the basis of the argument.
    """
    mean = informations.mean(axis=0)
    whiten, colour = information_roots(mean, np.diag(mean))
    q, rank = whiten.shape
    white = informations.reshape(-1, q * q) @ np.kron(whiten, whiten)
    values, vectors = np.linalg.eigh(white.reshape(len(white), rank, rank))
    if (factors := shrinkage(values)) is None:
        return None
    change = compose(np.sqrt(factors) - 1, vectors).reshape(len(white), -1) @ np.kron(
        whiten.T, colour
    )
    return change.reshape(-1, q, q) + np.eye(q)


def temper_slopes(form: SlopeForm, domain: Domain, variances: Floats) -> Tempered | None:
    """Temper a term's columns in each cluster. Independent effects must stay apart."""
    if _is_spread_thinly(form, variances):
        return None
    informations = form.informations(variances)
    if form.is_diagonal:
        own = np.einsum("jjg->jg", informations)
        means = own.mean(axis=1, keepdims=True)
        if (factors := shrinkage(own / np.where(means > 0, means, 1))) is None:
            return None
        columns = form.columns * np.sqrt(factors)[:, form.cells]
    else:
        if (multipliers := cluster_multipliers(informations.transpose(2, 0, 1))) is None:
            return None
        columns = np.zeros(form.columns.shape)
        for (j, k), is_used in np.ndenumerate(abs(multipliers).max(axis=0) > 1e-12):
            if is_used:
                columns[k] += form.columns[j] * multipliers[:, j, k].take(form.cells)
    return Tempered(SlopeBasis(form.cells, form.n_groups, columns.T, form.is_diagonal), domain)


def _is_spread_thinly(form: SlopeForm, variances: Floats) -> bool:
    """Whether kappa lambda is small in every cluster that counts. One sum by cluster tells."""
    q = len(form.columns)
    if form.n_groups * _NEGLIGIBLE < 2 * DETECTABLE:
        return False
    mean = np.zeros((q, q))
    mean[form.j, form.k] = mean[form.k, form.j] = form.diagonal.sums(variances) / form.multiplicity
    whiten = information_roots(mean, np.diag(mean))[0]
    sizes = form.diagonal.at((whiten @ whiten.T)[form.j, form.k]) * variances
    # A cluster's trace is at least its largest eigenvalue, and at most q times it.
    squares = np.square(group_totals(form.cells, sizes[:, 0], form.n_groups))
    return bool(2 * DETECTABLE * q * (squares @ squares) < _NEGLIGIBLE * squares.sum() ** 2)
