"""Coordinates in which the domains are a cone of rays and packed blocks, and the way back."""

from collections.abc import Sequence

import numpy as np

from mixedscore._linalg import slices, triangle
from mixedscore._typing import Floats
from mixedscore.structures.domain import Curve, Domain, Rays, Semidefinite
from mixedscore.supremum.cone.svec import svec_multipliers
from mixedscore.supremum.score import Score


class ConeCoordinates:
    """Coordinates y with theta = basis @ y: the cone's rays and blocks, then the curves.

    A ray's coordinate is its multiple, and a block's are the svec of its matrix.
    """

    def __init__(self, domains: Sequence[Domain], scale: Floats) -> None:
        self.orders: tuple[int, ...] = ()
        self.curves = tuple(domain for domain in domains if isinstance(domain, Curve))
        self.curved = sum(curve.size for curve in self.curves)
        self._domains, self._usual_scale = domains, np.zeros(len(scale))
        self._rays: dict[int, tuple[slice, Floats]] = {}  # by domain: place in y, and lengths
        self.basis = np.empty((len(scale), 0))
        places = slices(domain.size for domain in domains)
        for index in sorted(range(len(domains)), key=lambda i: isinstance(domains[i], Curve)):
            domain, own, start = domains[index], places[index], self.basis.shape[1]
            if isinstance(domain, Rays):
                gross = domain.generators**2 @ scale[own]
                lengths = np.sqrt(np.where(gross > 0, gross, 1.0))
                block = domain.generators.T / lengths
                self._rays[index] = slice(start, start + len(gross)), lengths
                self.orders += (1,) * len(gross)
            elif isinstance(domain, Semidefinite):
                unit = _block_units(domain.order, scale[own])
                block = np.diag(unit)
                self._usual_scale[own] = unit**-2
                self.orders += (domain.order,) if domain.order else ()
            else:
                block = np.eye(domain.size)
            self.basis = np.hstack([self.basis, np.zeros((len(scale), block.shape[1]))])
            self.basis[own, start:] = block

    def padded(self, scores: Score) -> Score:
        """Give a block's null entries a size, or a rotation's rounding would pass for signal."""
        return scores._replace(scale=np.where(scores.scale > 0, scores.scale, self._usual_scale))

    def locations(self, y: Floats, on_curves: Sequence[Floats]) -> tuple[Floats, ...]:
        """Each domain's entry of `Maximum.locations`."""
        remaining = iter(on_curves)
        found = [next(remaining) if isinstance(d, Curve) else y[:, :0] for d in self._domains]
        for index, (place, lengths) in self._rays.items():
            found[index] = y[:, place] / lengths
        return tuple(found)


def _block_units(order: int, scale: Floats) -> Floats:
    """Rescale the columns, which keeps the cone, so that diagonal entries have unit scale."""
    rows, columns = triangle(order)
    diagonal = scale[rows == columns]
    roots = np.where(diagonal > 0, diagonal, scale.max(initial=0.0) or 1.0) ** -0.25
    return np.asarray(roots[rows] * roots[columns] / svec_multipliers(order))
