"""The likelihood of a cumulative link model, P(y <= j) = F(threshold j - eta).

A point's parameters are the coefficients and then the thresholds; there may be any number.
"""

from typing import Any

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.families.probability_links import ProbabilityLink
from mixedscore.models.columns import Columns
from mixedscore.models.model import LIMIT, Status
from mixedscore.models.newton import Point, Solver

Tails = tuple[Floats, Floats, Floats, Floats]  # p, q, density and bend at a cut

_FAINT = 1e-8  # the pull of a cut that no longer matters to its row


def between(lower: Tails, upper: Tails) -> Floats:
    """Give the probability between two cuts, from the tail in which it does not cancel."""
    return np.where(lower[0] > 0.5, lower[1] - upper[1], upper[0] - lower[0])


class CumulativeLikelihood:
    def __init__(self, columns: Columns, link: ProbabilityLink) -> None:
        self.columns, self.link = columns, link

    def cuts(self, y: Floats, eta: Floats, thresholds: Floats) -> tuple[Tails, Tails]:
        """Evaluate the cuts below and above each row's category."""
        n_fits = thresholds.shape[1]
        end = np.full((1, n_fits), LIMIT)
        padded = np.vstack([-end, thresholds, end])
        index = y.astype(np.intp) * n_fits + np.arange(n_fits)
        lower, upper = padded[:-1].take(index) - eta, padded[1:].take(index) - eta
        return self.link.tails(lower), self.link.tails(upper)

    def derivatives(self, y: Floats, point: Point) -> tuple[Floats, Floats]:
        """Give the gradient and minus the Hessian."""
        thresholds = point.parameters[self.columns.width :]
        gradient: Any = 0.0
        hessian: Any = 0.0
        for rows in self.columns.blocks():
            lower, upper = self.cuts(y[rows], point.eta[rows], thresholds)
            probability = between(lower, upper)
            down, up = lower[2] / probability, upper[2] / probability
            index = _cells(y[rows])
            size = len(thresholds) + 1
            pulls = _totals(index, up, size)[:-1] - _totals(index, down, size)[1:]
            gradient = gradient + np.vstack([self.columns.matrix[rows].T @ (down - up), pulls])
            curvatures = down * (down + lower[3]), up * (up - upper[3]), -up * down
            hessian = hessian + self._assemble(index, size, rows, *curvatures)
        return gradient, hessian

    def _assemble(
        self, index: Ints, size: int, rows: slice, lower: Floats, upper: Floats, mixed: Floats
    ) -> Floats:
        """Carry each row's 2 x 2 curvature in its two cuts over to the parameters."""
        width, n_draws = self.columns.width, index.shape[1]
        hessian = np.zeros((n_draws, width + size - 1, width + size - 1))
        if width:
            pulls = lower + mixed, upper + mixed
            by_cut = np.zeros((len(index), (size + 1) * n_draws))
            at = index + np.arange(len(index))[:, None] * by_cut.shape[1]
            by_cut.ravel()[at], by_cut.ravel()[at + n_draws] = pulls
            cross = -(by_cut[:, n_draws:-n_draws].T @ self.columns.matrix[rows])
            cross = cross.reshape(size - 1, n_draws, width)
            hessian[:, :width, :width] = self.columns.gram(pulls[0] + pulls[1], rows)
            hessian[:, width:, :width] = cross.transpose(1, 0, 2)
            hessian[:, :width, width:] = cross.transpose(1, 2, 0)
        at = np.arange(width, width + size - 1)
        hessian[:, at, at] = (_totals(index, upper, size)[:-1] + _totals(index, lower, size)[1:]).T
        beside = _totals(index, mixed, size)[1:-1].T
        hessian[:, at[:-1], at[1:]] = hessian[:, at[1:], at[:-1]] = beside
        return hessian

    def direction(self, y: Floats, point: Point, solve: Solver) -> tuple[Floats, Floats]:
        gradient, hessian = self.derivatives(y, point)
        step = solve(hessian, gradient)
        ordered = (np.diff(point.parameters[self.columns.width :], axis=0) > 0).all(axis=0)
        return step, np.where(ordered, (step * gradient).sum(axis=0), np.nan)

    def move(self, point: Point, step: Floats) -> Point:
        eta = self.columns.times(step[: self.columns.width])
        eta += point.eta
        return Point(point.parameters + step, eta)

    def height(self, y: Floats, point: Point) -> Floats:
        lower, upper = self.cuts(y, point.eta, point.parameters[self.columns.width :])
        outside = lower[0] + upper[1]
        return np.where(outside < 0.5, np.log1p(-outside), np.log(between(lower, upper)))

    def freeze(self, y: Floats, point: Point) -> Bools:
        # A row may lose one cut and keep the other, which eta alone cannot express. These links
        # have thin tails, so the climb itself reaches the limit to rounding.
        return np.zeros(y.shape[1], dtype=bool)

    def separation(self, y: Floats, point: Point) -> Ints:
        """Give each converged fit's status: whether the cuts that matter fix every parameter."""
        status = np.zeros(y.shape[1], dtype=np.intp)
        thresholds = point.parameters[self.columns.width :]
        extremes = [thresholds[0] - point.eta.max(axis=0), thresholds[-1] - point.eta.min(axis=0)]
        suspect = np.flatnonzero(self.link.tails(np.array(extremes))[2].min(axis=0) < _FAINT)
        if len(suspect):
            y = y.take(suspect, 1)
            cuts = self.cuts(y, point.eta.take(suspect, 1), thresholds.take(suspect, 1))
            lower, upper = ((cut[2] > _FAINT * between(*cuts)).astype(float) for cut in cuts)
            gram = self._assemble(_cells(y), len(thresholds) + 1, slice(None), lower, upper, 0 * y)
            loose = np.linalg.eigvalsh(gram)[:, 0] < 1e-13 * len(y)
            status[suspect[loose]] = Status.PARTLY_SEPARATED
            status[suspect[~(lower + upper).any(axis=0)]] = Status.SEPARATED
        return status


def _cells(y: Floats) -> Ints:
    return y.astype(np.intp) * y.shape[1] + np.arange(y.shape[1])


def _totals(index: Ints, values: Floats, size: int) -> Floats:
    """Sum over the rows of each category, as categories x draws."""
    n_draws = index.shape[1]
    totals = np.bincount(index.ravel(), values.ravel(), size * n_draws)
    return np.asarray(totals, dtype=float).reshape(size, n_draws)
