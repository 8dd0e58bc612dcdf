"""Laplace's approximation to the likelihood of a binomial or Poisson mixed model.

The gradient is exact: it follows the conditional modes, and the curvature at them, as the
parameters move. Leaving that part out gives the biased score of penalized quasi-likelihood.
The information is that of the linear model which has the curvatures as precisions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Floats
from mixedscore.errors import SizeError
from mixedscore.models.mixed.blocks import Block, draw_effects
from mixedscore.models.mixed.densities import Density
from mixedscore.models.mixed.layout import Layout
from mixedscore.models.mixed.likelihood import Evaluation, Likelihood
from mixedscore.models.mixed.ordering import MAX_ENTRIES
from mixedscore.models.mixed.system import System

MAX_MODE_STEPS = 60


@dataclass(frozen=True)
class Conditional:
    """The distribution of the response given the random effects."""

    density: Density
    trials: Floats  # rows x 1; 1 for a count, and 0 for a row that says nothing
    bounded: bool  # whether the response is at most `trials`
    fixed: Floats
    offset: Floats  # rows x 1
    draw: Callable[[Floats, np.random.Generator], Floats]  # a response for each column of eta


class Laplace(Likelihood):
    def __init__(self, blocks: Sequence[Block], conditional: Conditional) -> None:
        n_rows, per_row = len(conditional.trials), sum(block.order for block in blocks)
        if n_rows * per_row**2 > MAX_ENTRIES:
            raise SizeError(
                f"{n_rows:,} rows with {per_row} random effects each have "
                f"{n_rows * per_row**2:,} cross-products, and the limit with `given` is "
                f"{MAX_ENTRIES:,}. Sum like rows into counts, or use fewer terms or columns."
            )
        self.layout = Layout(blocks)
        self.n_coefficients = conditional.fixed.shape[1]
        self._conditional = conditional

    def summarize(self, y: Floats) -> Floats:
        return y

    def evaluate(
        self, summary: Floats, parameters: Floats, modes: Floats, precision: float
    ) -> Evaluation:
        layout, given, d = self.layout, self._conditional, self.layout.n_parameters
        base = self._fixed_part(parameters)
        eta = modes
        for attempt in range(MAX_MODE_STEPS):
            rows = given.density(summary, given.trials, eta)
            system = System(layout, layout.cross_products(rows.curvature), parameters[:, :d])
            lead = eta - base
            working = layout.z_transposed @ (rows.score + rows.curvature * lead)
            effects = system.solve(working)
            step = layout.z @ effects - lead
            longest = np.maximum(step.max(axis=0), -step.min(axis=0))
            if not (longest > precision).any() or attempt == MAX_MODE_STEPS - 1:
                break
            eta = eta + (_damped(step) if (longest > 1).any() else step)

        # The last step is taken to first order, so the value's error is of second order in it.
        residuals = rows.score - rows.curvature * step
        scores = working - system.multiply(effects)
        drift = layout.row_variances(system.effect_covariance()) * rows.slope()
        value = rows.value().sum(axis=0) + (
            np.einsum("ij,ij->j", rows.score + residuals - drift, step)
            - np.einsum("ij,ij->j", scores, effects)
            - system.log_determinant
        ) / 2  # fmt: skip
        drift -= rows.curvature * (layout.z @ system.solve(layout.z_transposed @ drift))
        partners = scores - layout.z_transposed @ drift
        by_theta = (system.quadratic_forms(scores, partners) - system.traces()) / 2
        information = np.zeros((*parameters.shape, parameters.shape[1]))
        information[:, :d, :d] = system.trace_products() / 2
        information[:, d:, d:] = self._coefficient_information(system, rows.curvature)
        return Evaluation(
            value=np.where(longest <= precision, value, np.nan),
            magnitude=abs(value),
            gradient=np.hstack([by_theta, (residuals - drift / 2).T @ given.fixed]),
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
        eta = self._fixed_part(parameters) + draw_effects(
            self.layout.blocks, parameters, n_draws, rng
        )
        return self._conditional.draw(eta, rng), eta

    def absorbed(self, y: Floats, at: Evaluation) -> Floats:
        """Z'PX times a root of the inverse of X'PX."""
        given, d = self._conditional, self.layout.n_parameters
        curvature = given.density(y, given.trials, at.modes).curvature
        shared = np.empty((self.n_coefficients, *at.scores.shape))
        for j, column in enumerate(given.fixed.T[:, :, None]):
            totals = self.layout.z_transposed @ (curvature * column)
            shared[j] = totals - at.system.multiply(at.system.solve(totals))
        information = np.nan_to_num(at.information[:, d:, d:], posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(information)
        # A draw that separates some rows leaves coefficients without information.
        is_live = values > 1e-9 * values[:, -1:]
        roots = vectors * (is_live / np.sqrt(np.where(is_live, values, 1)))[:, None]
        return np.asarray((shared.T @ roots).T)

    def _fixed_part(self, parameters: Floats) -> Floats:
        coefficients = parameters[:, self.layout.n_parameters :]
        return self._conditional.fixed @ coefficients.T + self._conditional.offset

    def _coefficient_information(self, system: System, curvature: Floats) -> Floats:
        """Return X'PX."""
        fixed, layout = self._conditional.fixed, self.layout
        information = np.empty((curvature.shape[1], fixed.shape[1], fixed.shape[1]))
        for j, column in enumerate(fixed.T[:, :, None]):
            absorbed = layout.z @ system.solve(layout.z_transposed @ (curvature * column))
            information[:, j] = (curvature * (column - absorbed)).T @ fixed
        return information


def _damped(step: Floats) -> Floats:
    """Shorten Newton steps above 1, which can overshoot and cycle. Each row is on its own."""
    capped = np.clip(step, -1, 1)
    return capped * (1 + np.log(np.maximum(abs(step), 1)))
