"""Coordinates in which the domains are a cone of rays and packed blocks, and the way back."""

from collections.abc import Sequence

import numpy as np

from mixedscore._linalg.packing import triangle
from mixedscore._typing import Floats
from mixedscore.structures.domain import Curve, Domain, Rays, Semidefinite
from mixedscore.supremum.cone.svec import svec_multipliers
from mixedscore.supremum.quadratic import Quadratic


class Frame:
    """Coordinates y with w = basis @ y: the cone's blocks, then curves."""

    def __init__(self, domains: Sequence[Domain], scale: Floats) -> None:
        self.orders: tuple[int, ...] = ()
        self.curves = tuple(domain for domain in domains if isinstance(domain, Curve))
        self.curved = sum(curve.size for curve in self.curves)
        self._usual_scale = np.zeros(len(scale))
        starts = np.cumsum([0, *(domain.size for domain in domains)])
        self.places = [slice(0)] * len(domains)  # of each domain in y
        columns, filled = [], 0
        for index in sorted(range(len(domains)), key=lambda i: isinstance(domains[i], Curve)):
            domain, own = domains[index], slice(starts[index], starts[index + 1])
            if isinstance(domain, Rays):
                gross = domain.generators**2 @ scale[own]
                block = domain.generators.T / np.sqrt(np.where(gross > 0, gross, 1.0))
                self.orders += (1,) * len(gross)
            elif isinstance(domain, Semidefinite):
                unit = _block_units(domain.order, scale[own])
                block = np.diag(unit)
                self._usual_scale[own] = unit**-2
                self.orders += (domain.order,) if domain.order else ()
            else:
                block = np.eye(domain.size)
            columns.append(np.zeros((len(scale), block.shape[1])))
            columns[-1][own] = block
            self.places[index] = slice(filled, filled + block.shape[1])
            filled += block.shape[1]
        self.basis = np.concatenate(columns, axis=1)
        self._domains, self._scale = domains, scale
        self._starts = starts

    def padded(self, problem: Quadratic) -> Quadratic:
        """Give a block's null entries a size, or a rotation's rounding would pass for signal."""
        scale = np.where(problem.scale > 0, problem.scale, self._usual_scale)
        return Quadratic(problem.t, problem.information, scale)

    def locations(self, y: Floats, on_curves: Sequence[Floats]) -> tuple[Floats, ...]:
        """Each domain's entry of `Maximum.locations`."""
        found, remaining = [], iter(on_curves)
        for domain, place, start in zip(self._domains, self.places, self._starts, strict=False):
            if isinstance(domain, Rays):
                gross = domain.generators**2 @ self._scale[start : start + domain.size]
                found.append(y[:, place] / np.sqrt(np.where(gross > 0, gross, 1.0)))
            else:
                found.append(next(remaining) if isinstance(domain, Curve) else y[:, :0])
        return tuple(found)


def _block_units(order: int, scale: Floats) -> Floats:
    """Rescale the columns, which keeps the cone, so that diagonal entries have unit scale."""
    rows, columns = triangle(order)
    diagonal = scale[rows == columns]
    roots = np.where(diagonal > 0, diagonal, scale.max(initial=0.0) or 1.0) ** -0.25
    return np.asarray(roots[rows] * roots[columns] / svec_multipliers(order))
