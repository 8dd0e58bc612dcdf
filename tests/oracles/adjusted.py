"""The adjusted score from its definition, with N x N matrices and no code from mixedscore.

With W = diag E[U**2], fitting turns U into R U, where R = I - W X (X'WX)^-1 X', and leaves it the
covariance P = R W. `null` is from `dense.fit_null`, and X is its fixed part.
"""

import numpy as np
from scipy import linalg, optimize

from .dense import Score, several

DETECTABLE = 6


def kappa(eigenvalues):
    """The variance at which twice the null's Kullback-Leibler divergence is DETECTABLE."""

    def excess(log_kappa):
        x = np.exp(log_kappa) * np.maximum(eigenvalues, 0)
        return np.sum(np.log1p(x) - x / (1 + x)) - DETECTABLE

    return np.exp(optimize.brentq(excess, -30, 30))


def residual_maker(null, X):
    WX = null.EU2[:, None] * X
    return np.eye(len(X)) - WX @ np.linalg.solve(X.T @ WX, X.T)


def tempered_columns(null, groups, Z):
    """Each cluster's Z (I + kappa A)^(-1/2), in the basis where the mean A = Z'WZ is I."""
    members = [np.asarray(groups) == group for group in np.unique(groups)]
    Z = Z @ np.linalg.inv(np.linalg.cholesky((Z.T * null.EU2) @ Z / len(members))).T
    informations = [(Z[rows].T * null.EU2[rows]) @ Z[rows] for rows in members]
    variance = kappa(np.linalg.eigvalsh(informations))
    for rows, A in zip(members, informations, strict=True):
        Z[rows] = Z[rows] @ np.linalg.inv(linalg.sqrtm(np.eye(len(A)) + variance * A))
    return Z


def tempered_matrix(null, X, B):
    """B (I + kappa W B)^-1, with kappa from what the fit leaves of B."""
    variance = kappa(np.linalg.eigvals(B @ residual_maker(null, X) * null.EU2).real)
    return B @ np.linalg.inv(np.eye(len(B)) + variance * null.EU2[:, None] * B)


def row_score(null, X, diagonals):
    """The sum of diagonals * r, less its mean to second order in the error of the fit."""
    plain = null.scores([np.diag(diagonal) for diagonal in diagonals])["overdispersion"]
    on_scores = np.linalg.solve(null.Ess, (diagonals @ null.Ers).T)
    with_r = diagonals * null.Er2 - (null.Ers @ on_scores).T
    predictor_variances = (1 - np.diag(residual_maker(null, X))) / null.EU2
    return Score(plain.t + with_r @ predictor_variances / 2, plain.information, plain.scale)


def scores(null, X, bases):
    """The centred combined score, and the centred and studentized pairwise one."""
    R = residual_maker(null, X)
    between_rows = [B - np.diag(np.diag(B)) for B in bases]
    shifts = np.array([np.diag(R.T @ C @ R) / np.diag(R) for C in between_rows])
    diagonals = np.einsum("akk->ak", np.array(bases)) + shifts
    forms = np.array([B - np.diag(D) for B, D in zip(bases, diagonals, strict=True)])
    t, products = forms @ null.U @ null.U, (R * null.EU2) @ forms
    information = 2 * np.einsum("akl,blk->ab", products, products)
    papers, rows = null.scores(bases), row_score(null, X, diagonals)
    # The change that takes the paper's information to this one is made to the studentized too.
    change = linalg.sqrtm(np.linalg.solve(papers["pairwise"].information, information)).real
    studentized = change.T @ papers["studentized"].information @ change
    return {
        "combined": Score(t + rows.t, information + rows.information, papers["combined"].scale),
        "pairwise": Score(t, studentized, np.diag(studentized)),
    }


def statistics(null, X, terms, tempered_terms):
    """The three compared values. The overdispersion test is centred, but not tempered."""
    plain, tempered = several(*terms), several(*tempered_terms)
    found = {test: s.supremum(tempered) for test, s in scores(null, X, tempered.bases).items()}
    rows = row_score(null, X, np.array([np.diag(B) for B in plain.bases]))
    return found | {"overdispersion": rows.supremum(plain)}
