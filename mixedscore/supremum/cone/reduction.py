"""Facial reduction: turn a supremum that is only a limit into a maximum that is attained.

Any multiple of a null direction in the cone can be added at no cost. In the limit that frees
every entry in the rows it spans, and only the rest of each block must stay semi-definite.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from mixedscore._linalg import NULL_INFORMATION, block_slices, compose, dot, ratio
from mixedscore._typing import Bools, Floats, Ints
from mixedscore.supremum.cone.coordinates import ConeCoordinates
from mixedscore.supremum.cone.faces import is_definite, null_directions
from mixedscore.supremum.cone.svec import congruence, identity, lowest_eigenvalue, smat, svec
from mixedscore.supremum.elimination import Elimination, eliminate
from mixedscore.supremum.score import Score, take

_SPANNED = 0.05  # of a null direction's top eigenvalue; smaller ones wait for the next step
_SHORTFALL = 4e-5  # the share of the statistic given up to stand for a limit by a finite theta
_SAME_NULL = 1e-12  # share of information up to which another draw's null direction will serve
_ROUNDING = 2e-16


@dataclass(frozen=True)
class _NullStep:
    """A null direction in the cone, and the constraints that it lifts."""

    direction: Floats  # (draws or 1) x the cone's coordinates; null
    freed: dict[int, slice]  # for each block it touches, the rotated columns that it spans


class FacialReduction:
    """The smaller cone that is left to some draws. It starts as the whole cone."""

    def __init__(self, coordinates: ConeCoordinates) -> None:
        self._coordinates = coordinates
        self._steps: list[_NullStep] = []
        self._axes = [np.eye(order) for order in coordinates.orders]
        self._freed = [0] * len(coordinates.orders)
        self._arrange()

    def branches(self, scores: Score) -> Iterator[tuple[Ints, "FacialReduction"]]:
        """Reduce each information matrix in full, in groups that take the same steps."""
        # A cone of rays alone is closed under projection, so its maximum is always attained.
        if max(self._coordinates.orders, default=0) <= 1 or not self.orders:
            yield np.arange(len(scores.information)), self
            return
        reduced = self.reduce(scores)
        for draws, direction in null_directions(reduced.rest.restrict(self._cone), self.orders):
            branch = copy(self)
            branch._steps = [_NullStep(take(s.direction, draws), s.freed) for s in self._steps]
            if direction is None:
                yield draws, branch
                continue
            branch._free_rows(direction, take(reduced.slopes, draws)[:, self._cone])
            for subset, leaf in branch.branches(scores.select(draws)):
                yield draws[subset], leaf

    def _free_rows(self, direction: Floats, slopes: Floats) -> None:
        """Free the rows that a null direction spans."""
        whole = (direction[:, None] @ slopes)[:, 0] @ self._rotation[:, : self._free].T
        whole += direction @ self._rotation[:, self._free :][:, self._cone].T
        self._axes, self._freed = [axes.copy() for axes in self._axes], self._freed.copy()
        freed = {}
        spectra = [np.linalg.eigh(-smat(direction[0, part])) for part in block_slices(self.orders)]
        least = _SPANNED * max(-values[0] for values, _ in spectra)
        definite = is_definite(direction, self.orders)
        for block, (values, vectors) in zip(self._blocks, spectra, strict=True):
            start, count = self._freed[block], int(np.sum(definite | (-values > least)))
            if count:
                if count < len(values):
                    self._axes[block][:, start:] = self._axes[block][:, start:] @ vectors
                self._freed[block] += count
                freed[block] = slice(start, start + count)
        self._steps.append(_NullStep(whole, freed))
        self._arrange()

    def _arrange(self) -> None:
        """Order the rotated coordinates as free, rays, blocks, curves."""
        coordinates = self._coordinates
        left = [order - freed for order, freed in zip(coordinates.orders, self._freed, strict=True)]
        self._blocks = sorted((b for b, order in enumerate(left) if order), key=left.__getitem__)
        self.orders = tuple(left[block] for block in self._blocks)
        size, places = coordinates.basis.shape[1], block_slices(coordinates.orders)
        rotation = np.eye(size)
        kept: list[int] = []
        for block in self._blocks:
            stop = places[block].stop
            kept += range(stop - left[block] * (left[block] + 1) // 2, stop)
        for block, place in enumerate(places):
            if self._freed[block]:
                rotation[place, place] = congruence(self._axes[block])
        free = sorted(set(range(size - coordinates.curved)) - set(kept))
        self._free, self._cone = len(free), slice(len(kept))
        curved = range(size - coordinates.curved, size)
        self._rotation = rotation.take([*free, *kept, *curved], axis=1)
        self._basis = coordinates.basis @ self._rotation

    def reduce(self, scores: Score) -> Elimination:
        """Maximize over the free coordinates, leaving the cone's and the curves'."""
        return eliminate(self._coordinates.padded(scores).transform(self._basis), self._free)

    def record_null_space(self, example: Score) -> None:
        """Note the null space of the one draw that this reduction was made for."""
        self._left, shares = np.empty((0, self._cone.stop)), np.zeros(1)
        if max(self.orders, default=0) > 1:
            cone = self.reduce(example).rest.restrict(self._cone)
            if cone.nullity()[0]:
                values, directions = cone.spectrum()
                is_null = values <= NULL_INFORMATION
                self._left, shares = directions[is_null], values[is_null]
        if self._steps:
            self._used = np.vstack([s.direction for s in self._steps]) @ self._coordinates.basis.T
            padded = self._coordinates.padded(example)
            gross = padded.scale @ self._used.T**2
            shares = np.append(shares, ratio(padded.variances(self._used), gross, gross > 0))
        self._tolerance = min(max(2 * shares.max(), _SAME_NULL), NULL_INFORMATION)

    def applies_to(self, scores: Score, reduced: Elimination) -> Bools:
        """Which information matrices have the null space that was recorded."""
        same = np.ones(len(scores.information), dtype=bool)
        if self._steps:
            padded = self._coordinates.padded(scores)
            same &= padded.is_null(self._used, self._tolerance).all(axis=1)
        if max(self.orders, default=0) > 1:
            cone = reduced.rest.restrict(self._cone)
            same &= cone.nullity() == len(self._left)
            if len(self._left):
                same &= cone.is_null(self._left, self._tolerance).all(axis=1)
        return same

    def restore(
        self, scores: Score, reduced: Elimination, point: Floats, statistic: Floats
    ) -> Floats:
        """Coordinates in the whole cone, for a point of the reduced one."""
        if not self._steps:
            return reduced.complete(point) @ self._rotation.T
        allowed = _SHORTFALL * statistic
        while True:
            y = self._add_null_parts(reduced, point, statistic, allowed)
            # A nearer approach is no use if the null part's rounding would swamp the variance.
            swamped = _ROUNDING * dot((y @ self._coordinates.basis.T) ** 2, scores.scale) > allowed
            swamped &= allowed < 0.1 * statistic
            if not swamped.any():
                return y
            allowed = np.where(swamped, 2 * allowed, allowed)

    def _add_null_parts(
        self, reduced: Elimination, point: Floats, statistic: Floats, allowed: Floats
    ) -> Floats:
        y = reduced.complete(self._off_boundary(reduced.rest, point, allowed)) @ self._rotation.T
        places, size = block_slices(self._coordinates.orders), np.sqrt(statistic)
        for step in reversed(self._steps):
            multiple = np.zeros(len(y))
            for block, rows in step.freed.items():
                axes, count = self._axes[block][:, rows.start :], rows.stop - rows.start
                null, spanned = smat(step.direction[:, places[block]]), axes[:, :count]
                eigenvalues, whiten = np.linalg.eigh(spanned.T @ null @ spanned)
                complement = _schur_complement(axes.T @ smat(y[:, places[block]]) @ axes, count)
                whiten /= np.sqrt(eigenvalues)[:, None]
                complement = svec(whiten.swapaxes(1, 2) @ complement @ whiten)
                needed = -lowest_eigenvalue(complement, (count,))
                if rows.start:  # an earlier step needs this part definite
                    needed = 2 * np.maximum(needed, 0.0) + size / eigenvalues[:, 0]
                multiple = np.maximum(multiple, needed)
            y += multiple[:, None] * step.direction
        rays = [place.start for place in places if place.stop == place.start + 1]
        y[:, rays] = np.maximum(y[:, rays], 0.0)
        return y

    def _off_boundary(self, rest: Score, point: Floats, allowed: Floats) -> Floats:
        """Make definite what is left of each partly freed block, so that its rows can be met."""
        parts = zip(self._blocks, block_slices(self.orders), strict=True)
        lifted = [part for block, part in parts if self._freed[block]]
        if not lifted:
            return point
        lift, point = np.zeros((1, point.shape[1])), point.copy()
        for part in lifted:
            lift[0, part] = identity(self.orders)[part]
        covariances = rest.times(lift)
        slope = np.abs(dot(point, covariances) - dot(rest.t, lift))
        cost = 2 * slope + np.sqrt(allowed * np.abs(dot(covariances, lift)))
        cost += np.sqrt(allowed * _SHORTFALL)  # the lift may itself be null, and cost nothing
        floor = ratio(allowed, cost, cost > 0)[:, None]
        for part in lifted:
            if part.stop == part.start + 1:
                point[:, part] = np.maximum(point[:, part], floor)
            else:
                values, vectors = np.linalg.eigh(smat(point[:, part]))
                point[:, part] = svec(compose(np.maximum(values, floor), vectors))
        return point


def _schur_complement(matrices: Floats, count: int) -> Floats:
    """The Schur complement in the leading rows, given that the trailing ones are definite."""
    for last in range(matrices.shape[1] - 1, count - 1, -1):
        pivot, column = matrices[:, last, last, None], matrices[:, :last, last]
        factors = ratio(column, pivot, pivot > 0)
        matrices = matrices[:, :last, :last] - factors[:, None] * column[..., None]
    return matrices
