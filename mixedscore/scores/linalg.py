"""Solves and roots for information matrices, which may be singular."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.models.model import NullModel

_RIDGE = 1e-13
NULL_INFORMATION = 1e-9


def solve_information(information: Floats, right: Floats) -> Floats:
    """Solve I x = right for a stack of matrices, ignoring directions with no information."""
    inverse_roots = _inverse_roots(np.einsum("...ii->...i", information))[..., None]
    unit = information * inverse_roots * inverse_roots.swapaxes(-1, -2)
    unit += _RIDGE * np.eye(unit.shape[-1])
    return np.asarray(np.linalg.solve(unit, right * inverse_roots) * inverse_roots)


def roots(information: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Return `whiten` (d x rank) and `colour` (rank x d) for row vectors of covariance I."""
    inverse_roots = _inverse_roots(scale)
    values, vectors = np.linalg.eigh(information * np.outer(inverse_roots, inverse_roots))
    kept = values > NULL_INFORMATION
    sizes, vectors = np.sqrt(values[kept]), vectors[:, kept]
    whiten = vectors / sizes * inverse_roots[:, None]
    return whiten, (vectors * sizes * np.sqrt(scale)[:, None]).T


def _inverse_roots(values: Floats) -> Floats:
    positive = values > 0
    return np.where(positive, 1 / np.sqrt(np.where(positive, values, 1.0)), 0.0)


def location_columns(model: NullModel) -> Floats:
    """The directions in which the fit can move the linear predictor."""
    if model.has_thresholds:
        return np.column_stack([np.ones(len(model.fixed)), model.fixed])
    return model.fixed
