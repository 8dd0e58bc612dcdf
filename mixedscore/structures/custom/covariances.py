"""Components for a user's covariance matrix or kernel."""

from contextlib import suppress
from functools import partial

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.records import RandomTerm
from mixedscore.structures.columns.base import ColumnComponent
from mixedscore.structures.component import Component
from mixedscore.structures.custom.supplied import Supplied
from mixedscore.structures.spatial.kernels import Kernel
from mixedscore.structures.spatial.positions import Positional

_CHECKED_POSITIONS = 120


class SuppliedCovariance(ColumnComponent):
    def __init__(self, term: RandomTerm, supplied: Supplied) -> None:
        self.use_whitened_columns(term)
        self.supplied, self.parameters = supplied, supplied.parameters
        self.domain = self.searched(supplied.starts())
        self._check(supplied.probes())

    def _check(self, gamma: Floats) -> None:
        self.supplied.check_covariances(gamma, self.matrices(gamma), "returned a matrix")

    def matrices(self, gamma: Floats) -> Floats:
        q = self.factor.shape[1]
        if len(gamma) == 0:
            return np.empty((0, q, q))
        matrices = self.supplied.each(q, gamma)
        if matrices.shape[1:] != (q, q):
            problem = f"returned shape {matrices.shape[1:]}, not the {(q, q)} of {self.term.label},"
            raise self.supplied.fault(gamma[0], problem)
        return matrices

    def locate(self, theta: Floats, location: Floats) -> tuple[float, Floats]:
        variance, gamma = super().locate(theta, location)
        if self.theta(gamma[None]).any():
            self._check(gamma[None])
        return variance, gamma


class SuppliedKernel(Kernel):
    def __init__(self, supplied: Supplied, distances: Floats, counts: Floats) -> None:
        self.supplied, self.parameters = supplied, supplied.parameters
        self.bounds = np.tile([0.0, 1.0], (len(self.parameters), 1))
        self.starts = supplied.starts()
        self._broadcasts = False
        some, trials = np.append(0, distances[:: len(distances) // 20 + 1]), supplied.trials(7)
        expected = self(some, trials)
        # Most functions written with NumPy take every gamma at once, which is far faster.
        with suppress(Exception):
            found = self._all_at_once(some, trials)
            if found.shape == expected.shape:
                self._broadcasts = np.allclose(found, expected, rtol=1e-12, atol=0)

    def _all_at_once(self, distances: Floats, gamma: Floats) -> Floats:
        named = {p.name: gamma[:, [i]] for i, p in enumerate(self.parameters)}
        with np.errstate(all="ignore"):
            return np.asarray(self.supplied.function(distances.copy(), **named), dtype=float)

    def __call__(self, distances: Floats, gamma: Floats) -> Floats:
        if len(gamma) == 0:
            return np.empty((0, len(distances)))
        if self._broadcasts and len(gamma) > 1:
            with suppress(Exception):  # the loop below reports any fault, with its gamma
                values = self._all_at_once(distances, gamma)
                if values.shape == (len(gamma), len(distances)) and np.isfinite(values).all():
                    return values
        values = self.supplied.each(distances, gamma)
        if values.shape[1:] != distances.shape:
            problem = f"returned shape {values.shape[1:]} for {len(distances)} distances"
            raise self.supplied.fault(gamma[0], problem)
        return values


def supplied_kernel(term: RandomTerm, supplied: Supplied) -> Component:
    component = Positional(term, partial(SuppliedKernel, supplied))
    sites = component.sites
    group = int(sites.sizes.argmax())
    cells = sites.starts[group] + np.arange(sites.sizes[group])
    # Close positions show a fault at short range, and spread ones at long range.
    half = _CHECKED_POSITIONS // 2
    around = np.argsort(sites.between(cells, np.full_like(cells, cells[len(cells) // 2])))
    cells = np.union1d(cells[around[:half]], cells[:: -(-len(cells) // half)])
    distances = sites.between(np.repeat(cells, len(cells)), np.tile(cells, len(cells)))
    gamma = supplied.probes(15)
    matrices = component.kernel(distances, gamma).reshape(-1, len(cells), len(cells))
    supplied.check_covariances(gamma, matrices, f"gives {term.label} a covariance")
    return component
