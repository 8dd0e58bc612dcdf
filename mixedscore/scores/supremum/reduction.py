"""Facial reduction: turn a supremum that is only a limit into a maximum that is attained.

Any multiple of a null direction in the cone can be added at no cost. In the limit that frees
every entry in the rows it spans, and only the rest of each block must stay semi-definite.
"""

from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Bools, Floats
from mixedscore.scores.supremum.faces import null_direction_in_cone
from mixedscore.scores.supremum.frame import Frame
from mixedscore.scores.supremum.packing import compose, congruence, identity, pack, parts, unpack
from mixedscore.scores.supremum.quadratic import Elimination, Quadratic, dot, eliminate, ratio

_SPANNED = 0.05  # of a null direction's top eigenvalue; smaller ones wait for the next step
_SHORTFALL = 4e-5  # the share of the statistic given up to stand for a limit by finite weights
_ROUNDING = 2e-16


@dataclass(frozen=True)
class _Step:
    direction: Floats  # null, in the frame's coordinates
    freed: dict[int, slice]  # for each block it touches, the rotated columns that it spans


class Reduction:
    """The smaller cone that one information matrix, and any with its null space, leaves."""

    def __init__(self, frame: Frame, example: Quadratic) -> None:
        self._frame = frame
        self._steps: list[_Step] = []
        self._axes = [np.eye(order) for order in frame.orders]
        self._freed = [0] * len(frame.orders)
        self._arrange()
        self._null = np.empty((0, self._cone.stop))
        # A cone of rays alone is closed under projection, so its maximum is always attained.
        while max(frame.orders, default=0) > 1 and self.orders:
            reduced = self.reduce(example)
            cone = reduced.rest.restrict(self._cone)
            self._null = cone.null_space()
            direction = null_direction_in_cone(cone, self.orders) if len(self._null) else None
            if direction is None:
                break
            whole = reduced.complete(np.append(direction, np.zeros(frame.curved))[None])[0]
            self._steps.append(_Step(self._rotation @ whole, self._free_rows_of(direction)))
            self._arrange()

    def _arrange(self) -> None:
        """Order the rotated coordinates as free, rays, blocks, curves."""
        frame = self._frame
        left = [order - freed for order, freed in zip(frame.orders, self._freed, strict=True)]
        self._blocks = sorted((b for b, order in enumerate(left) if order), key=left.__getitem__)
        self.orders = tuple(left[block] for block in self._blocks)
        size, places = frame.basis.shape[1], parts(frame.orders)
        rotation, kept = np.eye(size), []
        for block in self._blocks:
            stop = places[block].stop
            kept += range(stop - left[block] * (left[block] + 1) // 2, stop)
        for block, place in enumerate(places):
            if self._freed[block]:
                rotation[place, place] = congruence(self._axes[block])
        free = sorted(set(range(size - frame.curved)) - set(kept))
        self._free, self._cone = len(free), slice(len(kept))
        self._rotation = rotation[:, [*free, *kept, *range(size - frame.curved, size)]]
        self._basis = frame.basis @ self._rotation

    def _free_rows_of(self, direction: Floats) -> dict[int, slice]:
        spectra = [np.linalg.eigh(-unpack(direction[part])) for part in parts(self.orders)]
        top = max(-values[0] for values, _ in spectra)
        freed = {}
        for block, (values, vectors) in zip(self._blocks, spectra, strict=True):
            start, count = self._freed[block], int(np.sum(-values > _SPANNED * top))
            if count:
                self._axes[block][:, start:] = self._axes[block][:, start:] @ vectors
                self._freed[block] += count
                freed[block] = slice(start, start + count)
        return freed

    def reduce(self, problem: Quadratic) -> Elimination:
        """Maximize over the free coordinates, leaving the cone's and the curves'."""
        return eliminate(self._frame.padded(problem).transform(self._basis), self._free)

    def suits(self, problem: Quadratic, reduced: Elimination) -> Bools:
        """Which draws keep the null directions that were used, and have no new ones."""
        suited = np.ones(len(problem.information), dtype=bool)
        if self._steps:
            used = np.array([step.direction for step in self._steps]) @ self._frame.basis.T
            suited &= self._frame.padded(problem).is_null(used).all(axis=1)
        if max(self.orders, default=0) > 1:
            cone = reduced.rest.restrict(self._cone)
            lost = self._cone.stop - eliminate(cone, self._cone.stop).rank
            if len(self._null):
                suited &= (lost == 0) | (
                    (lost == len(self._null)) & cone.is_null(self._null).all(1)
                )
            else:
                suited &= lost == 0
        return np.broadcast_to(suited, len(problem.t))

    def restore(
        self, problem: Quadratic, reduced: Elimination, point: Floats, statistic: Floats
    ) -> Floats:
        """Frame coordinates, inside the domain, for a point of the reduced problem."""
        if not self._steps:
            return reduced.complete(point) @ self._rotation.T
        allowed = _SHORTFALL * statistic
        while True:
            y = self._add_null_parts(reduced, point, statistic, allowed)
            # A nearer approach is no use if the null part's rounding would swamp the variance.
            swamped = _ROUNDING * dot((y @ self._frame.basis.T) ** 2, problem.scale) > allowed
            swamped &= allowed < 0.1 * statistic
            if not swamped.any():
                return y
            allowed = np.where(swamped, 2 * allowed, allowed)

    def _add_null_parts(
        self, reduced: Elimination, point: Floats, statistic: Floats, allowed: Floats
    ) -> Floats:
        y = reduced.complete(self._off_boundary(reduced.rest, point, allowed)) @ self._rotation.T
        places, size = parts(self._frame.orders), np.sqrt(statistic)
        for step in reversed(self._steps):
            multiple = np.zeros(len(y))
            for block, rows in step.freed.items():
                axes = self._axes[block][:, rows.start :]
                spanned = axes[:, : rows.stop - rows.start]
                heights = np.diag(spanned.T @ unpack(step.direction[places[block]]) @ spanned)
                needed = _shortage(axes.T @ unpack(y[:, places[block]]) @ axes, heights)
                if rows.start:  # an earlier step needs this part definite
                    needed = 2 * np.maximum(needed, 0.0) + size / heights.min()
                multiple = np.maximum(multiple, needed)
            y += multiple[:, None] * step.direction
        rays = [place.start for place in places if place.stop == place.start + 1]
        y[:, rays] = np.maximum(y[:, rays], 0.0)
        return y

    def _off_boundary(self, rest: Quadratic, point: Floats, allowed: Floats) -> Floats:
        """Make definite what is left of each partly freed block, so that its rows can be met."""
        lifted = [
            part
            for block, part in zip(self._blocks, parts(self.orders), strict=True)
            if self._freed[block]
        ]
        if not lifted:
            return point
        lift, point = np.zeros((1, point.shape[1])), point.copy()
        for part in lifted:
            lift[0, part] = identity(self.orders)[part]
        pull = rest.times(lift)
        slope = np.abs(dot(point, pull) - dot(rest.t, lift))
        cost = 2 * slope + np.sqrt(allowed * np.abs(dot(pull, lift)))
        floor = ratio(allowed, cost, cost > 0)[:, None]
        for part in lifted:
            if part.stop == part.start + 1:
                point[:, part] = np.maximum(point[:, part], floor)
            else:
                values, vectors = np.linalg.eigh(unpack(point[:, part]))
                point[:, part] = pack(compose(np.maximum(values, floor), vectors))
        return point


def _shortage(matrices: Floats, heights: Floats) -> Floats:
    """The least multiple of diag(heights) to add to the leading rows for semi-definiteness."""
    matrices, count = matrices.copy(), len(heights)
    for last in range(matrices.shape[1] - 1, count - 1, -1):
        pivot, column = matrices[:, last, last, None], matrices[:, :last, last]
        matrices[:, :last, :last] -= ratio(column, pivot, pivot > 0)[:, None] * column[..., None]
    leading = matrices[:, :count, :count] / np.sqrt(heights * heights[:, None])
    return np.asarray(-leading[:, 0, 0] if count == 1 else -np.linalg.eigvalsh(leading)[:, 0])
