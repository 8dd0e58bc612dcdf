"""The Gaussian family."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.families.base import Fitting, Size, Weights
from mixedscore.families.continuous import ContinuousFamily
from mixedscore.families.glm import Moments
from mixedscore.families.links.mean import IDENTITY, INVERSE, LOG, Log


class Gaussian(ContinuousFamily):
    name = "gaussian"
    statsmodels_name = "Gaussian"
    links = (IDENTITY, LOG, INVERSE)
    power = 0
    mixed_links = (IDENTITY, LOG)
    is_positive = is_concave = False

    @property
    def fitting(self) -> Fitting:
        return "least_squares" if self.link.is_identity else "continuous"

    def deviance(self, y: Floats, mean: Floats) -> Floats:
        residual = y - mean
        return np.square(residual, out=residual)

    def first_guess(self, y: Floats, weights: Weights) -> tuple[Floats, Floats]:
        size = np.abs(y).mean(axis=0)
        if isinstance(self.link, Log):
            return np.maximum(y, 0.1 * size), size
        size = np.copysign(size, y.mean(axis=0))
        return np.where(y / size > 0.1, y, 0.1 * size), size

    def moments(self, y: Floats, eta: Floats, weights: Weights, extras: Floats) -> Moments:
        if not self.link.is_identity:
            return super().moments(y, eta, weights, extras)
        precision = self.precision(weights, extras)
        u = y - eta
        u *= precision
        r = u * u
        r -= precision
        size = (len(y), precision.shape[1])
        var_r = np.broadcast_to(2 * precision * precision, size)
        return u, r, np.broadcast_to(precision, size), var_r, None

    def draw(
        self,
        eta: Floats,
        weights: Weights,
        extras: Floats,
        size: Size,
        rng: np.random.Generator,
    ) -> Floats:
        y = rng.standard_normal(size)
        y *= self.precision(weights, extras) ** -0.5
        y += self.link.mean(eta)
        return y
