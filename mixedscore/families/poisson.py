"""The Poisson family."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.records import Response
from mixedscore.errors import DataError
from mixedscore.families.checks import MAX_COUNT, numeric_response, whole_counts
from mixedscore.families.links import LOG, POSITIVE_IDENTITY, SQRT, MeanLink
from mixedscore.families.variance import moments_from, slopes_from
from mixedscore.models.discrete import Discrete
from mixedscore.models.glm import Moments


class Poisson(Discrete):
    family = "poisson"
    statsmodels_name = "Poisson"
    links = (LOG, SQRT, POSITIVE_IDENTITY)
    link_function: MeanLink
    weights_advice = "For exposures use offset(log(exposure)); for frequencies repeat the rows."

    def read_response(self, response: Response) -> Floats:
        rule = (
            f"The {self.family} family needs counts: whole numbers from 0 to {MAX_COUNT:g}. For a "
            'rate, model the count with offset(log(exposure)); for amounts, try family="gamma".'
        )
        values = numeric_response(response, self.family)
        return whole_counts(self.design, values, f"The response {response.name!r}", rule)

    def check_variation(self) -> None:
        if self.offset is None or not self.y.any():  # equal counts over unequal exposures do vary
            super().check_variation()

    def ends(self, y: Floats) -> Floats:
        return np.where(y == 0, -1.0, 0.0)

    def first_guess(self, y: Floats) -> tuple[Floats, Floats]:
        return y + 0.5, (y.sum(axis=0) + 0.5) / len(y)

    def information(self, eta: Floats) -> Floats:
        mean, rise, _ = self.link_function.curve(eta)
        return rise / mean * rise

    def slopes(self, y: Floats, eta: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        if self.link == "log":
            mean = np.exp(eta)
            return y - mean, mean
        curve = self.link_function.curve(eta)
        return slopes_from(y, curve, (curve[0], 1.0, 0.0), None)[:2]

    def kernel(self, y: Floats, eta: Floats, weights: Floats | None) -> Floats:
        if self.link == "log":
            return y * eta - np.exp(eta)
        mean = self.link_function.mean(eta)
        return np.where(y == 0, 0.0, y * np.log(mean)) - mean

    def constant(self, y: Floats) -> Floats:
        from scipy.special import gammaln

        return -gammaln(y + 1)

    def moments(self, y: Floats, eta: Floats, weights: Floats | None, extras: Floats) -> Moments:
        if self.link == "log":
            mean = np.exp(eta)
            u = y - mean
            return u, u * u - mean, mean, mean * (1 + 2 * mean), mean
        curve = self.link_function.curve(eta)
        return moments_from(y, curve, (curve[0], 1.0, 0.0), None)

    def draw(self, eta: Floats, extras: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
        return self.draw_counts(self.means(eta), n_draws, rng)

    def draw_counts(self, mean: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
        if mean.max() > 1000 * MAX_COUNT:
            raise DataError(
                f"A {self.family} mean of {mean.max():.3g} is too large to draw counts from. "
                f"Check that coefficients, offsets and variances are on the {self.link} scale."
            )
        return rng.poisson(mean, (self.n_rows, n_draws)).astype(float)
