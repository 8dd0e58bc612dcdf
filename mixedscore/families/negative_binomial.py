"""The negative binomial family, with variance mu + alpha mu^2 and alpha >= 0 estimated."""

from typing import Any

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.errors import MixedScoreError, Note
from mixedscore.families.checks import positive_number
from mixedscore.families.poisson import Poisson
from mixedscore.families.shape import alpha_information, alpha_slopes, log_kernel
from mixedscore.families.variance import Variance, moments_from, slopes_from
from mixedscore.models.glm import Moments, at_limit
from mixedscore.models.model import NullFit, Status
from mixedscore.models.newton import Point, Solver

_MAX_LOG_STEP = 2.0
_NO_EXCESS = 1e-8  # a share of the variance that is only the solver's rounding


def _variance(mean: Floats, alpha: Floats) -> Variance:
    excess = alpha * mean
    return mean * (1 + excess), 1 + 2 * excess, 2 * alpha


class NegativeBinomial(Poisson):
    """A point's last parameter is alpha."""

    family = "negative_binomial"
    refit_cost = 5
    has_free_variance = True
    statsmodels_name = "NegativeBinomial"
    extra_names = ("alpha",)
    parameter = "shape"

    def read_parameter(self, value: object) -> Floats:
        if value is None:
            raise MixedScoreError(
                "The negative_binomial family needs `shape`: the variance is mu + mu^2 / shape."
            )
        return np.array([[1 / positive_number("shape", value, allow_infinite=True)]])

    def warm_start(self, y: Floats, start: NullFit) -> Point | None:
        point = super().warm_start(y, start)
        if point is not None:
            point.parameters = np.vstack([point.parameters, start.extras])
        return point

    def cold_start(self, y: Floats) -> Point:
        point = super().cold_start(y)
        mean = self.link_function.mean(point.eta)
        alpha = (np.square(y - mean) - mean).sum(axis=0) / np.square(mean).sum(axis=0)
        alpha = np.minimum(np.maximum(alpha, 1 / mean.mean(axis=0)), 5.0)
        return Point(np.vstack([point.parameters, alpha]), point.eta)

    def direction(self, y: Floats, point: Point, solve: Solver) -> tuple[Floats, Floats]:
        gradient, hessian, pivot = self._derivatives(y, point)
        alpha, width = point.parameters[-1], self.columns.width
        # Step in log(alpha + 1 / mean), where the likelihood is nearly quadratic, and in units
        # that keep the Hessian balanced.
        unit = np.sqrt(
            np.abs(np.einsum("dii->d", hessian[:, :-1, :-1])) / (self.n_rows * width or 1)
        )
        unit = np.where(unit > 0, unit, 1.0)
        hessian[:, -1, -1] -= gradient[-1] / pivot
        hessian[:, -1, :] *= (pivot * unit)[:, None]
        hessian[:, :, -1] *= (pivot * unit)[:, None]
        gradient[-1] *= pivot * unit
        step = np.array(solve(hessian, gradient))
        lowest = np.log1p(-alpha / pivot)
        allowed = np.clip(step[-1] * unit, np.maximum(lowest, -_MAX_LOG_STEP), _MAX_LOG_STEP)
        allowed[(alpha == 0) & (gradient[-1] <= 0)] = 0.0
        if len(held := np.flatnonzero(allowed != step[-1] * unit)):
            step[-1, held] = (allowed / unit)[held]
            rest = gradient[:-1, held] - hessian[held, :-1, -1].T * step[-1, held]
            step[:-1, held] = solve(hessian[held, :-1, :-1], rest)
        decrement = (step * gradient).sum(axis=0)
        step[-1] = np.where(allowed <= lowest, -alpha, pivot * np.expm1(allowed))
        return step, decrement

    def _derivatives(self, y: Floats, point: Point) -> tuple[Floats, Floats, Floats]:
        """Give the gradient, minus the Hessian, and alpha + 1 / (the average mean)."""
        alpha, size = point.parameters[-1], len(point.parameters)
        gradient, hessian = np.zeros((size, y.shape[1])), np.zeros((y.shape[1], size, size))
        for rows in self.columns.blocks():
            curve = self.link_function.curve(point.eta[rows])
            u, v, _ = slopes_from(y[rows], curve, _variance(curve[0], alpha), None)
            mixed = u * (curve[0] / (1 + alpha * curve[0]))
            first, second = alpha_slopes(y[rows], curve[0], alpha)
            if point.frozen:
                gone = at_limit(point.eta[rows])
                u, v, mixed, first, second = (
                    np.where(gone, 0.0, a) for a in (u, v, mixed, first, second)
                )
            gradient[:-1] += self.fixed[rows].T @ u
            gradient[-1] += first.sum(axis=0)
            hessian[:, :-1, :-1] += self.columns.gram(v, rows)
            hessian[:, -1, :-1] += mixed.T @ self.fixed[rows]
            hessian[:, -1, -1] -= second.sum(axis=0)
        hessian[:, :-1, -1] = hessian[:, -1, :-1]
        return gradient, hessian, alpha + self.n_rows / (y.sum(axis=0) + 0.5)

    def move(self, point: Point, step: Floats) -> Point:
        moved = super().move(point, step)
        np.maximum(moved.parameters[-1], 0.0, out=moved.parameters[-1])
        return moved

    def varying_density(self, y: Floats, eta: Floats, extras: Floats) -> Floats:
        return log_kernel(y, self.link_function.mean(eta), extras[0])

    def height(self, y: Floats, point: Point) -> Floats:
        height = self.varying_density(y, point.eta, point.parameters[-1:])
        return np.where(at_limit(point.eta), 0.0, height) if point.frozen else height

    def finish(self, y: Floats, point: Point, status: Ints) -> NullFit:
        alpha = point.parameters[-1]
        alpha[alpha * y.max(axis=0) < _NO_EXCESS] = 0.0
        return super().finish(y, point, status)

    def fit_once(self) -> NullFit:
        """Start from both sides, since the likelihood can peak both at alpha = 0 and above it."""
        fit, y = super().fit_once(), self.y[:, None]
        if fit.status[0] >= Status.SEPARATED:
            return fit
        alpha = np.full((1, 1), 0.0 if fit.extras[0, 0] > 0 else 1.0)
        if self.n_rows > 1000 and not alpha.any():
            return fit  # a peak at zero needs rows of high leverage, and the climb to it is long
        other = self.fit(y, NullFit(fit.coefficients, alpha, fit.eta, fit.status))
        heights = [self.log_density(y, each.eta, each.extras).sum() for each in (fit, other)]
        return other if other.status[0] == fit.status[0] and heights[1] > heights[0] + 1e-6 else fit

    def fit_observed(self) -> tuple[NullFit, tuple[Note, ...]]:
        fit, notes = super().fit_observed()
        if fit.extras[0, 0] == 0:
            text = (
                f"The negative binomial shape runs to infinity: {self.response_name!r} varies no "
                "more than Poisson counts do, so the null fit is Poisson."
            )
            notes = (*notes, Note(text))
        return fit, notes

    def moments(self, y: Floats, eta: Floats, weights: Floats | None, extras: Floats) -> Moments:
        curve = self.link_function.curve(eta)
        return moments_from(y, curve, _variance(curve[0], extras), None)

    def extra_scores(
        self, y: Floats, fit: NullFit, var_u: Floats, silent: Bools | None
    ) -> tuple[Floats, Floats, Floats]:
        mean, alpha = self.link_function.mean(fit.eta), fit.extras[0]
        free = alpha > 0 if silent is None else (alpha > 0) & ~silent
        s = alpha_slopes(y, mean, alpha)[0] * free
        cov_rs = var_u * (mean / (1 + alpha * mean)) * free
        var_s = (alpha_information(mean, alpha) * free).sum(axis=0)
        return s[None], cov_rs[None], var_s[:, None, None]

    def draw(self, eta: Floats, extras: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
        mean, mixed = self.means(eta), extras > 0
        if mixed.any():
            shape = 1 / np.where(mixed, extras, 1.0)
            frailty = rng.standard_gamma(shape, (self.n_rows, n_draws)) / shape
            mean = mean * np.where(mixed, frailty, 1.0)
        return self.draw_counts(mean, n_draws, rng)

    def statsmodels_fit(self, fit: NullFit) -> Any:
        from mixedscore.models.to_statsmodels import glm_results

        if fit.extras[0, 0] == 0:
            return glm_results(self, fit, self.y, family_name="Poisson")
        return glm_results(self, fit, self.y, options={"alpha": float(fit.extras[0, 0])})
