"""Generalized linear models: the fit and the scores, given a family's row-wise formulas.

With I = E[U^2] and the link's bend g = mu'' / mu', r is g U plus a part orthogonal to U, so

    E[r U] = g I,    E[r^2] = g^2 I + 2 I^2 (1 + dispersion * variance''(mu) / (2 weight)).

Neither involves a difference, so both keep their digits where r nearly vanishes.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.errors import FitError, MixedScoreError
from mixedscore.models.base import Family, quiet
from mixedscore.models.columns import row_blocks
from mixedscore.models.model import LIMIT, NullFit, RowScores, Status
from mixedscore.models.newton import Point, Solver, maximize, solve_uphill

_SUBSAMPLE = 20_000  # rows that give a long fit its start
_MAX_SUBSAMPLE_COLUMNS = 30

Moments = tuple[Floats, Floats, Floats, Floats, Floats | None]  # U, r, E[U^2], E[r^2], E[r U]


def at_limit(eta: Floats) -> Bools:
    return np.abs(eta) > LIMIT / 2


class GeneralizedLinear(Family):
    """Row-wise methods take `weights` as an argument, since they work on blocks of rows."""

    statsmodels_name: ClassVar[str]

    @abstractmethod
    def slopes(self, y: Floats, eta: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        """Give U and V at unit dispersion."""

    @abstractmethod
    def kernel(self, y: Floats, eta: Floats, weights: Floats | None) -> Floats:
        """Give the part of the log density that depends on eta, at unit dispersion."""

    @abstractmethod
    def moments(self, y: Floats, eta: Floats, weights: Floats | None, extras: Floats) -> Moments:
        """Give U, r and their moments."""

    @abstractmethod
    def first_guess(self, y: Floats) -> tuple[Floats, Floats]:
        """Give means near `y` that are in range, and their average."""

    @abstractmethod
    def finish(self, y: Floats, point: Point, status: Ints) -> NullFit:
        """Estimate the extras, and mark the draws with nothing to test."""

    @property
    def safe_eta(self) -> float:
        """A value in range, to stand in for rows whose results are then set to zero."""
        return float(self.link_function.side or 1)

    @quiet
    def fit(self, y: Floats, start: NullFit | None = None) -> NullFit:
        point = None if start is None else self.warm_start(y, start)
        point, status = self.solve(y, point or self.cold_start(y))
        return self.finish(y, point, status)

    def solve(self, y: Floats, start: Point) -> tuple[Point, Ints]:
        point, converged = maximize(self, y, start)
        if self.link_function.side:
            converged &= ~np.isnan(self.link_function.mean(point.eta)).any(axis=0)
        return point, np.where(converged, Status.CONVERGED, Status.FAILED)

    def warm_start(self, y: Floats, start: NullFit) -> Point | None:
        usable = start.status[0] == Status.CONVERGED
        return Point(start.coefficients, start.eta) if usable else None

    def cold_start(self, y: Floats) -> Point:
        if self.n_rows > 5 * _SUBSAMPLE and 0 < self.columns.width <= _MAX_SUBSAMPLE_COLUMNS:
            point = self._subsample_start(y)
            if point is not None:
                return point
        means, average = self.first_guess(y)
        flat = self._nearest(np.broadcast_to(self.link_function.predictor(average), y.shape))
        if side := self.link_function.side:
            flat = self._moved_into_range(flat, side)
        close = self._nearest(self.link_function.predictor(means))
        heights = [GeneralizedLinear.height(self, y, point).sum(axis=0) for point in (flat, close)]
        better = np.flatnonzero((heights[1] > heights[0]) | np.isnan(heights[0]))
        flat.put(better, close.pick(better))
        return flat

    def _subsample_start(self, y: Floats) -> Point | None:
        # A fixed generator: a stride could fall in step with the design.
        rows = np.sort(np.random.default_rng(0).integers(self.n_rows, size=_SUBSAMPLE))
        part = self.take(rows)
        if np.linalg.eigvalsh(part.fixed.T @ part.fixed)[0] < 0.1 * _SUBSAMPLE:
            return None  # it missed a rare level, whose start would be arbitrary
        rough = part.fit(y[rows])
        point = self.point_at(rough.coefficients)
        in_range = not self.link_function.side or self._in_range(point).all()
        return point if in_range and not rough.status.any() else None

    def point_at(self, coefficients: Floats) -> Point:
        eta = self.columns.times(coefficients)
        if self.offset is not None:
            eta += self.offset
        return Point(coefficients, eta)

    def _nearest(self, eta: Floats) -> Point:
        target = eta if self.offset is None else eta - self.offset
        gram = self.columns.gram(np.ones((1, 1)))
        return self.point_at(solve_uphill(gram, self.fixed.T @ np.ascontiguousarray(target)))

    def _in_range(self, point: Point) -> Bools:
        return (self.link_function.side * point.eta).min(axis=0) > 0

    def _moved_into_range(self, point: Point, side: int) -> Point:
        lift = self.fixed.mean(axis=0)[:, None]  # the intercept, if there is one
        rise = self.fixed @ lift
        if not (rise > 0).all():
            return point
        shortfall = (-side * point.eta / rise).max(axis=0)
        margin = 0.1 * np.abs(point.eta).mean(axis=0)
        distance = np.where(shortfall >= 0, shortfall + margin, 0.0)
        return self.point_at(point.parameters + side * lift * distance)

    def direction(self, y: Floats, point: Point, solve: Solver) -> tuple[Floats, Floats]:
        gradient: Any = 0.0
        hessian: Any = 0.0
        for rows in self.columns.blocks():
            eta = point.eta[rows]
            u, v = self.slopes(y[rows], eta, None if self.weights is None else self.weights[rows])
            if point.frozen:
                gone = at_limit(eta)
                u, v = np.where(gone, 0.0, u), np.where(gone, 0.0, v)
            gradient = gradient + self.fixed[rows].T @ u
            hessian = hessian + self.columns.gram(v, rows)
        step = solve(hessian, gradient)
        return step, (step * gradient).sum(axis=0)

    def move(self, point: Point, step: Floats) -> Point:
        eta = self.columns.times(step[: self.columns.width])
        eta += point.eta
        return Point(point.parameters + step, eta, point.frozen)

    def height(self, y: Floats, point: Point) -> Floats:
        height = np.empty(y.shape)
        for rows in row_blocks(self.n_rows):
            weights = None if self.weights is None else self.weights[rows]
            height[rows] = self.kernel(y[rows], point.eta[rows], weights)
        return np.where(at_limit(point.eta), 0.0, height) if point.frozen else height

    def freeze(self, y: Floats, point: Point) -> Bools:
        return np.zeros(y.shape[1], dtype=bool)

    @quiet
    def row_scores(self, y: Floats, fit: NullFit) -> RowScores:
        silent = None
        if fit.status.any():
            silent = at_limit(fit.eta) & (fit.status == Status.PARTLY_SEPARATED)
            silent |= fit.status >= Status.SEPARATED
            fit = replace(fit, eta=np.where(silent, self.safe_eta, fit.eta))
        u, r, var_u, var_r, cov_ru = self._moments_in_blocks(y, fit)
        if silent is not None:
            u, r, var_u, var_r = (np.where(silent, 0.0, part) for part in (u, r, var_u, var_r))
            cov_ru = None if cov_ru is None else np.where(silent, 0.0, cov_ru)
        s, cov_rs, var_s = self.extra_scores(y, fit, var_u, silent)
        return RowScores(u, r, var_u, var_r, cov_ru, s, cov_rs, None, var_s)

    def extra_scores(
        self, y: Floats, fit: NullFit, var_u: Floats, silent: Bools | None
    ) -> tuple[Floats, Floats, Floats]:
        """Give s, E[r s] and the information of the extras."""
        n_fits = fit.eta.shape[1]
        return np.zeros((0, *y.shape)), np.zeros((0, len(y), n_fits)), np.zeros((n_fits, 0, 0))

    def _moments_in_blocks(self, y: Floats, fit: NullFit) -> Moments:
        blocks = row_blocks(self.n_rows)
        if len(blocks) == 1:
            return self.moments(y, fit.eta, self.weights, fit.extras)
        whole: list[Any] = []
        for rows in blocks:
            weights = None if self.weights is None else self.weights[rows]
            parts = self.moments(y[rows], fit.eta[rows], weights, fit.extras)
            whole = whole or [p if p is None else np.empty((len(y), p.shape[1])) for p in parts]
            for target, part in zip(whole, parts, strict=True):
                if part is not None:
                    target[rows] = part
        return whole[0], whole[1], whole[2], whole[3], whole[4]

    def perfect_fit(self) -> MixedScoreError:
        return FitError(
            f"The fixed part of {self.design.fixed_formula!r} fits {self.response_name!r} "
            "perfectly, so nothing is left for random effects to explain. Remove the predictor "
            "that determines the response, or use fewer columns than rows."
        )

    def statsmodels_fit(self, fit: NullFit) -> Any:
        from mixedscore.models.to_statsmodels import glm_results

        return glm_results(self, fit, self.y, var_weights=self.design.weights)
