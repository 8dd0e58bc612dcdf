"""The inverse Gaussian family."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.families.base import Size, Weights
from mixedscore.families.continuous import ContinuousFamily
from mixedscore.families.links.mean import INVERSE_SQUARED, LOG, POSITIVE_IDENTITY, POSITIVE_INVERSE


class InverseGaussian(ContinuousFamily):
    name = "inverse_gaussian"
    statsmodels_name = "InverseGaussian"
    links = (INVERSE_SQUARED, POSITIVE_INVERSE, LOG, POSITIVE_IDENTITY)
    power = 3
    is_concave = False

    def deviance(self, y: Floats, mean: Floats) -> Floats:
        return np.square((y - mean) / mean) / y

    def draw(
        self,
        eta: Floats,
        weights: Weights,
        extras: Floats,
        size: Size,
        rng: np.random.Generator,
    ) -> Floats:
        # Michael, Schucany and Haas's method. Older numpy's `wald` cancels to zero or below when
        # the skew is great, so take the larger root, which does not.
        mean = self.link.mean(eta)
        half = np.square(rng.standard_normal(size)) * (0.5 * mean / self.precision(weights, extras))
        root = 1 + half + np.sqrt(half * (half + 2))
        return mean * np.where(rng.random(size) * (1 + root) < 1, root, 1 / root)
