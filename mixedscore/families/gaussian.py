"""The Gaussian family. With the identity link a fit is one projection."""

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.families.links import IDENTITY, INVERSE, LOG
from mixedscore.models.base import quiet
from mixedscore.models.continuous import Continuous
from mixedscore.models.glm import Moments
from mixedscore.models.model import NullFit, Status
from mixedscore.models.newton import Point

_EXACT = 1e-13  # residuals this small beside the terms of the fit are rounding


class Gaussian(Continuous):
    family = "gaussian"
    statsmodels_name = "Gaussian"
    links = (IDENTITY, LOG, INVERSE)
    power = 0
    _projection: tuple[object, Floats] | None = None

    def deviance(self, y: Floats, mean: Floats) -> Floats:
        residual = y - mean
        return np.square(residual, out=residual)

    def first_guess(self, y: Floats) -> tuple[Floats, Floats]:
        size = np.abs(y).mean(axis=0)
        if self.link == "log":
            return np.maximum(y, 0.1 * size), size
        size = np.copysign(size, y.mean(axis=0))
        return np.where(y / size > 0.1, y, 0.1 * size), size

    @quiet
    def fit(self, y: Floats, start: NullFit | None = None) -> NullFit:
        if self.link != "identity":
            return super().fit(y, start)
        coefficients = self._project(y if self.offset is None else y - self.offset)
        point = self.point_at(coefficients)
        residual = y - point.eta
        if start is None:  # once more, for a response far from zero beside its spread
            point = self.move(point, self._project(residual))
            residual = y - point.eta
        weighted = residual if self.weights is None else residual * self.weights
        dispersion = np.einsum("ij,ij->j", weighted, residual) / self.n_rows
        usable = np.isfinite(dispersion)
        varies = dispersion > _EXACT**2 * self._size(point.parameters, start is None)
        status = np.where(usable, np.where(varies, 0, Status.SEPARATED), Status.FAILED)
        dispersion[status != Status.CONVERGED] = 1.0
        return NullFit(point.parameters, dispersion[None], point.eta, status)

    def finish(self, y: Floats, point: Point, status: Ints) -> NullFit:
        # These links reach a mean of zero only at infinity, where a level with a negative
        # average ends up.
        vanished = np.abs(self.link_function.mean(point.eta)) < 1e-6 * np.abs(y).mean(axis=0)
        if len(draws := np.flatnonzero(vanished.any(axis=0))):
            status[draws[self.columns.beyond(~vanished[:, draws]).any(axis=0)]] = Status.FAILED
        return super().finish(y, point, status)

    def _size(self, coefficients: Floats, thorough: bool) -> Floats:
        """Give the mean square of the terms that add up to the fit, before they cancel."""
        size = np.square(coefficients).sum(axis=0)
        if thorough:
            user = self.design.fixed
            squares = np.einsum("ij,ij->j", user, user) / len(user)
            size = np.maximum(size, 1e-3 * squares @ np.square(self.to_user @ coefficients))
            if self.offset is not None:
                size = size + np.square(self.offset).mean()
        return size if self.weights is None else size * self.weights.mean()

    def _project(self, y: Floats) -> Floats:
        if self._projection is None or self._projection[0] is not self.columns:
            weights = np.ones((self.n_rows, 1)) if self.weights is None else self.weights
            gram = sum(self.columns.gram(weights[rows], rows)[0] for rows in self.columns.blocks())
            self._projection = self.columns, np.linalg.pinv(gram, 1e-15, hermitian=True)
        return self._projection[1] @ (
            self.fixed.T @ (y if self.weights is None else y * self.weights)
        )

    def moments(self, y: Floats, eta: Floats, weights: Floats | None, extras: Floats) -> Moments:
        if self.link != "identity":
            return super().moments(y, eta, weights, extras)
        precision = (1.0 if weights is None else weights) / extras
        u = y - eta
        u *= precision
        r = u * u
        r -= precision
        shape = (len(y), precision.shape[1])
        var_r = np.broadcast_to(2 * precision * precision, shape)
        return u, r, np.broadcast_to(precision, shape), var_r, None

    def draw(self, eta: Floats, extras: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
        y = rng.standard_normal((self.n_rows, n_draws))
        y *= self.precision(extras) ** -0.5
        y += self.link_function.mean(eta)
        return y
