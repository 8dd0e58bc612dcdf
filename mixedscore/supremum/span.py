"""The linear span of the domains, on which Lin's unconstrained test is made."""

from collections.abc import Sequence

import numpy as np

from mixedscore._linalg import (
    block_diagonal,
    column_space,
    dot,
    inverse_sqrt,
    slices,
    triangular_factor,
)
from mixedscore._typing import Floats
from mixedscore.structures.domain import Curve, Domain, Points, Rays
from mixedscore.supremum.points import grid_parts


def spanning_directions(domain: Domain) -> Floats:
    """Rows with the same span as the domain."""
    if isinstance(domain, Rays):
        return domain.generators
    if isinstance(domain, Points):
        return domain.theta
    if isinstance(domain, Curve):
        # Starts may be few or lie in a subspace, so add an irrational lattice over the box.
        low, high = domain.bounds.T
        strides = np.exp(np.arange(1, len(low) + 1) / (len(low) + 1))
        lattice = np.arange(1, 3 * domain.size + 1)[:, None] * strides % 1
        return domain.theta(np.concatenate([domain.starts, low + (high - low) * lattice]))
    return np.eye(domain.size)


def span_basis(domains: Sequence[Domain], scale: Floats) -> Floats:
    """Columns that span the domains, orthonormal in units of the scale."""
    root = np.sqrt(np.where(scale > 0, scale, scale.max() or 1.0))
    columns = []
    for domain, own in zip(domains, slices(domain.size for domain in domains), strict=True):
        if not domain.size:
            continue
        directions = spanning_directions(domain)
        pieces = (directions[part] * root[own] for part in grid_parts(*directions.shape))
        unit_rows = (rows * inverse_sqrt(dot(rows, rows))[:, None] for rows in pieces)
        axes = column_space(triangular_factor(unit_rows).T)
        if axes.shape[1] == domain.size:
            axes = np.eye(domain.size)
        columns.append(axes / root[own, None])
    return block_diagonal(columns)
