"""Laplace's approximation to the likelihood of a generalized linear mixed model.

The gradient is exact: it follows the conditional modes, and V at them, as the
parameters move. Leaving that part out gives the biased score of penalized quasi-likelihood.
The information is that of the linear model which has the values of V as precisions.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mixedscore._linalg import column_space, inverse_sqrt
from mixedscore._typing import Floats
from mixedscore.errors import SizeError
from mixedscore.families.base import Derivatives, at_limit
from mixedscore.models.mixed.blocks import Block, draw_effects
from mixedscore.models.mixed.layout import Layout
from mixedscore.models.mixed.likelihood import Evaluation, Likelihood
from mixedscore.models.mixed.ordering import MAX_ENTRIES
from mixedscore.models.mixed.system import System
from mixedscore.models.model import NullFit, NullModel

MAX_MODE_STEPS = 60


class InformativeRows:
    """A model's family, with zeros for the rows that are certain whatever the effects are.

    Those are the rows that the fixed part separates, and the rows with no trials.
    """

    def __init__(self, model: NullModel, fit: NullFit) -> None:
        self._model, self._fit = model, fit
        self.mask = ~at_limit(fit.eta) & (True if model.weights is None else model.weights > 0)
        self._is_whole = bool(self.mask.all())
        self.offset = self.mask * (0.0 if model.offset is None else model.offset)
        self.fixed, length = model.fixed, model.n_rows**0.5
        if not self._is_whole:
            self.fixed = column_space(model.fixed * self.mask, length) * length

    def fixed_part(self, parameters: Floats) -> Floats:
        """Give eta without the effects. The coefficients are the last of the parameters."""
        coefficients = parameters[:, parameters.shape[1] - self.fixed.shape[1] :]
        return self.fixed @ coefficients.T + self.offset

    def kernel(self, y: Floats, eta: Floats) -> Floats:
        model = self._model
        return self._masked(model.distribution.kernel(y, eta, model.weights, self._fit.extras))

    def derivatives(self, y: Floats, eta: Floats) -> Derivatives:
        model = self._model
        u, v, v_slope = model.distribution.derivatives(y, eta, model.weights, self._fit.extras)
        return Derivatives(self._masked(u), self._masked(v), lambda: self._masked(v_slope()))

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        fit = replace(self._fit, eta=self._masked(eta))
        return self._masked(self._model.simulate(fit, eta.shape[1], rng))

    def _masked(self, values: Floats) -> Floats:
        return values if self._is_whole else np.where(self.mask, values, 0.0)


class Laplace(Likelihood):
    def __init__(self, blocks: Sequence[Block], rows: InformativeRows) -> None:
        n_rows, per_row = len(rows.mask), sum(block.order for block in blocks)
        if n_rows * per_row**2 > MAX_ENTRIES:
            raise SizeError(
                f"{n_rows:,} rows with {per_row} random effects each have "
                f"{n_rows * per_row**2:,} cross-products, and the limit with kept terms is "
                f"{MAX_ENTRIES:,}. Sum like rows into counts, or use fewer terms or columns."
            )
        self.layout, self._rows = Layout(blocks), rows

    def evaluate(
        self, summary: Floats, parameters: Floats, modes: Floats, precision: float
    ) -> Evaluation:
        layout, rows, d = self.layout, self._rows, self.layout.n_parameters
        base = self._rows.fixed_part(parameters)
        eta = modes
        for attempt in range(MAX_MODE_STEPS):
            u, v, v_slope = rows.derivatives(summary, eta)
            system = System(layout, layout.cross_products(v), parameters[:, :d])
            random_part = eta - base
            working = layout.z_transposed @ (u + v * random_part)
            effects = system.solve(working)
            step = layout.z @ effects - random_part
            longest = np.maximum(step.max(axis=0), -step.min(axis=0))
            if not (longest > precision).any() or attempt == MAX_MODE_STEPS - 1:
                break
            eta = eta + (_damped(step) if (longest > 1).any() else step)

        # The last step is taken to first order, so the value's error is of second order in it.
        residuals = u - v * step
        scores = working - system.multiply(effects)
        mode_shift = layout.row_variances(system.effect_covariance()) * v_slope()
        value = rows.kernel(summary, eta).sum(axis=0) + (
            np.einsum("ij,ij->j", u + residuals - mode_shift, step)
            - np.einsum("ij,ij->j", scores, effects)
            - system.log_determinant
        ) / 2  # fmt: skip
        mode_shift -= v * (layout.z @ system.solve(layout.z_transposed @ mode_shift))
        partners = scores - layout.z_transposed @ mode_shift
        by_theta = (system.quadratic_forms(scores, partners) - system.traces()) / 2
        information = np.zeros((*parameters.shape, parameters.shape[1]))
        information[:, :d, :d] = system.trace_products() / 2
        information[:, d:, d:] = self._coefficient_information(system, v)
        return Evaluation(
            value=np.where(longest <= precision, value, np.nan),
            magnitude=abs(value),
            gradient=np.hstack([by_theta, (residuals - mode_shift / 2).T @ rows.fixed]),
            information=information,
            modes=eta + step,
            dispersion=np.ones(len(value)),
            system=system,
            scores=scores,
            partners=partners,
        )

    def simulate(
        self, parameters: Floats, n_draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        effects = draw_effects(self.layout.blocks, parameters, n_draws, rng)
        eta = self._rows.fixed_part(parameters) + effects
        return self._rows.draw(eta, rng), eta

    def absorbed(self, y: Floats, at: Evaluation) -> Floats:
        """Z'PX times a root of the inverse of X'PX."""
        rows, d = self._rows, self.layout.n_parameters
        v = rows.derivatives(y, at.modes).v
        shared = np.empty((rows.fixed.shape[1], *at.scores.shape))
        for j, column in enumerate(rows.fixed.T[:, :, None]):
            totals = self.layout.z_transposed @ (v * column)
            shared[j] = totals - at.system.multiply(at.system.solve(totals))
        information = np.nan_to_num(at.information[:, d:, d:], posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(information)
        # A draw that separates some rows leaves coefficients without information.
        roots = vectors * inverse_sqrt(values * (values > 1e-9 * values[:, -1:]))[:, None]
        return np.asarray((shared.T @ roots).T)

    def _coefficient_information(self, system: System, v: Floats) -> Floats:
        """Return X'PX."""
        fixed, layout = self._rows.fixed, self.layout
        information = np.empty((v.shape[1], fixed.shape[1], fixed.shape[1]))
        for j, column in enumerate(fixed.T[:, :, None]):
            absorbed = layout.z @ system.solve(layout.z_transposed @ (v * column))
            information[:, j] = (v * (column - absorbed)).T @ fixed
        return information


def _damped(step: Floats) -> Floats:
    """Shorten Newton steps above 1, which can overshoot and cycle. Each row is on its own."""
    capped = np.clip(step, -1, 1)
    return capped * (1 + np.log(np.maximum(abs(step), 1)))
