"""Families with a dispersion. Its score is taken in log(dispersion), so it has no units."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.design.records import Response
from mixedscore.errors import DataError, MixedScoreError
from mixedscore.families.checks import numeric_response, positive_number, refuse_rows
from mixedscore.families.links import MeanLink
from mixedscore.families.variance import Variance, moments_from, slopes_from
from mixedscore.models.base import quiet
from mixedscore.models.glm import GeneralizedLinear, Moments
from mixedscore.models.model import NullFit, Status
from mixedscore.models.newton import Point, Solver

# Residuals this small beside the means are the rounding of an iterated fit.
_EXACT = 1e-10
_MAX_LOG_STEP = 2.0
MAX_MAGNITUDE = 1e30  # of the response; moments reach its eighth power


class Continuous(GeneralizedLinear):
    """The defaults suit a density of the form exp(-deviance / 2 dispersion) / sqrt(dispersion)."""

    link_function: MeanLink
    extra_names = ("dispersion",)
    parameter = "dispersion"
    takes_weights = True
    has_free_variance = True
    power: ClassVar[int]  # the variance is dispersion * mu ** power / weight

    @abstractmethod
    def deviance(self, y: Floats, mean: Floats) -> Floats:
        """Give each row's deviance at unit weight."""

    def variance(self, mean: Floats) -> Variance:
        power = self.power
        if power == 0:
            return 1.0, 0.0, 0.0
        lowest = mean ** (power - 2)
        return lowest * mean * mean, power * lowest * mean, power * (power - 1) * lowest

    def precision(self, extras: Floats) -> Floats:
        return (1.0 if self.weights is None else self.weights) / extras[:1]

    def read_response(self, response: Response) -> Floats:
        values = numeric_response(response, self.family)
        what = f"The response {response.name!r}"
        if self.power:
            rule = (
                f"The {self.family} family needs values above zero. With zeros or negative values, "
                'use family="gaussian", or a count family.'
            )
            refuse_rows(self.design, ~(values > 0), values, what, rule)
        size = max(values.max(), -values.min())
        if size and not 1 / MAX_MAGNITUDE <= size <= MAX_MAGNITUDE:
            raise DataError(
                f"{what} is of size {size:.3g}, outside {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g},"
                " where its moments overflow. Change its units, or check for a missing-value code."
            )
        return values

    def read_parameter(self, value: object) -> Floats:
        return np.array([[1.0 if value is None else positive_number("dispersion", value)]])

    def allows(self, mean: Floats) -> Bools:
        return np.isfinite(mean) & ((mean > 0) | (self.power == 0))

    def first_guess(self, y: Floats) -> tuple[Floats, Floats]:
        return y, y.mean(axis=0)

    def slopes(self, y: Floats, eta: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        curve = self.link_function.curve(eta)
        return slopes_from(y, curve, self.variance(curve[0]), weights)[:2]

    def kernel(self, y: Floats, eta: Floats, weights: Floats | None) -> Floats:
        deviance = self.deviance(y, self.link_function.mean(eta))
        return deviance * (-0.5 if weights is None else -0.5 * weights)

    def _weighted_mean(self, values: Floats) -> Floats:
        return (
            values.mean(axis=0)
            if self.weights is None
            else self.weights[:, 0] @ values / len(values)
        )

    def direction(self, y: Floats, point: Point, solve: Solver) -> tuple[Floats, Floats]:
        step, decrement = super().direction(y, point, solve)
        # Measure the step against Pearson's dispersion, so that the units of y do not matter.
        mean = self.link_function.mean(point.eta)
        squares = np.square(y - mean) + np.square(100 * _EXACT * mean)
        squares /= self.variance(mean)[0]
        if self.link == "log":  # a long step could strand a mean where the density is flat
            reach = np.abs(self.columns.times(step)).max(axis=0)
            step = step * np.minimum(1.0, _MAX_LOG_STEP / reach)
        return step, decrement / self._weighted_mean(squares)

    def finish(self, y: Floats, point: Point, status: Ints) -> NullFit:
        mean = self.link_function.mean(point.eta)
        deviance = self._weighted_mean(self.deviance(y, mean))
        size = self._weighted_mean(mean ** (2 - self.power))
        status[~np.isfinite(deviance)] = Status.FAILED
        status[deviance <= _EXACT**2 * size] = Status.SEPARATED
        dispersion = self.dispersion(np.where(status == Status.CONVERGED, deviance, 1.0))
        return NullFit(point.parameters, dispersion[None], point.eta, status)

    def dispersion(self, mean_deviance: Floats) -> Floats:
        """Give the maximum likelihood estimate."""
        return mean_deviance

    def dispersion_moments(self, precision: Floats) -> tuple[Floats | float, Floats | float]:
        """Give the mean and the variance of precision * deviance / 2."""
        return 0.5, 0.5

    def moments(self, y: Floats, eta: Floats, weights: Floats | None, extras: Floats) -> Moments:
        curve = self.link_function.curve(eta)
        precision = (1.0 if weights is None else weights) / extras
        return moments_from(y, curve, self.variance(curve[0]), precision)

    def extra_scores(
        self, y: Floats, fit: NullFit, var_u: Floats, silent: Bools | None
    ) -> tuple[Floats, Floats, Floats]:
        precision = self.precision(fit.extras)
        expected, variance = self.dispersion_moments(precision)
        s = self.deviance(y, self.link_function.mean(fit.eta))
        s *= 0.5 * precision
        s -= expected
        var_s = np.broadcast_to(variance, precision.shape).mean(axis=0) * self.n_rows
        if silent is not None:
            s = np.where(silent, 0.0, s)
        return s[None], var_u[None], var_s[:, None, None]

    def normalizer(self, y: Floats, precision: Floats) -> Floats:
        """Give the log density at a mean equal to `y`."""
        return 0.5 * np.log(precision / (2 * np.pi * y**self.power))

    @quiet
    def log_density(self, y: Floats, eta: Floats, extras: Floats) -> Floats:
        precision = self.precision(extras)
        density = self.kernel(y, eta, precision) + self.normalizer(y, precision)
        return np.where(np.isnan(density), -np.inf, density)

    def nothing_to_test(self, fit: NullFit) -> MixedScoreError:
        return self.perfect_fit()
