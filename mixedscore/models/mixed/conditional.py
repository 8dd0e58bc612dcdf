"""A response and its family, in the form that the mixed fit takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixedscore._typing import Bools, Floats
from mixedscore.errors import MixedScoreError
from mixedscore.models.mixed.blocks import Block
from mixedscore.models.mixed.densities import DENSITIES
from mixedscore.models.mixed.laplace import Conditional, Laplace
from mixedscore.models.mixed.likelihood import Likelihood
from mixedscore.models.mixed.reml import Reml
from mixedscore.models.model import LIMIT, NullFit, NullModel

_LINKS = {"gaussian": ("identity",), **{name: tuple(links) for name, links in DENSITIES.items()}}
_CERTAIN = 0.01  # the total curvature below which every response is predicted perfectly


@dataclass(frozen=True)
class ConditionalModel:
    y: Floats  # rows x 1
    fixed: Floats
    precisions: Floats  # of a Gaussian row; for counts, 1 if the row can say anything
    conditional: Conditional | None  # None for a Gaussian response
    coefficients: Floats  # 1 x those that are not profiled out: where the fit starts
    modes: Floats
    # What a relative covariance, and the residual variance, are multiples of.
    covariance_unit: float = 1.0
    residual_unit: float = 1.0

    @property
    def method(self) -> str:
        return "REML" if self.conditional is None else "Laplace"

    @property
    def has_free_variance(self) -> bool:
        return self.conditional is None

    @property
    def is_binary(self) -> bool:
        given = self.conditional
        return given is not None and given.bounded and bool(given.trials.max() == 1)

    def likelihood(self, blocks: Sequence[Block]) -> Likelihood:
        if self.conditional is None:
            return Reml(blocks, self.fixed, self.precisions)
        return Laplace(blocks, self.conditional)

    def working_precisions(self, modes: Floats) -> Floats:
        """Return the observed rows' precisions in the linear model that is nearest at `modes`."""
        if self.conditional is None:
            return self.precisions[:, None]
        return self.conditional.density(self.y, self.conditional.trials, modes).curvature

    def typical_precisions(self, parameters: Floats) -> Floats:
        """Return those precisions where every random effect is zero."""
        if (given := self.conditional) is None:
            return self.working_precisions(self.modes)
        coefficients = parameters[:, parameters.shape[1] - given.fixed.shape[1] :]
        return self.working_precisions(given.fixed @ coefficients.T + given.offset)

    def is_separated(self, y: Floats, modes: Floats) -> Bools:
        if self.conditional is None:
            return np.zeros(y.shape[1], dtype=bool)
        curvature = self.conditional.density(y, self.conditional.trials, modes).curvature
        return np.asarray(curvature.sum(axis=0) < _CERTAIN)


def check_family(model: NullModel) -> None:
    rest = "or test all terms together with score_test() and no `given`"
    if model.family not in _LINKS:
        raise MixedScoreError(
            f"The {model.family} family cannot be used with `given` or in ranova(). Choose from: "
            f"{', '.join(_LINKS)}; {rest}."
        )
    if model.link not in _LINKS[model.family]:
        raise MixedScoreError(
            f"The {model.link} link of the {model.family} family cannot be used with `given` or "
            f"in ranova(). Choose from: {', '.join(_LINKS[model.family])}; {rest}."
        )


def build_conditional(model: NullModel, fit: NullFit) -> ConditionalModel:
    """Start from `fit`, the observed fit without random effects."""
    design = model.design
    y, n_rows = model.y[:, None], design.n_rows
    if model.family not in DENSITIES:
        weights = np.ones(n_rows) if design.weights is None else design.weights
        residuals = y - fit.eta  # REML sees nothing else, and these lose no digits
        size, typical = float(abs(residuals).max()), float(np.median(weights))
        return ConditionalModel(
            residuals / size,
            model.fixed,
            weights / typical,
            conditional=None,
            coefficients=np.empty((1, 0)),
            modes=np.empty((0, 1)),
            covariance_unit=size**2,
            residual_unit=size**2 * typical,
        )

    # Separated rows are certain whatever the random effects are, so they count as no trials.
    own_trials = getattr(model, "trials", None)
    trials = (abs(fit.eta) < LIMIT / 2) * (1.0 if own_trials is None else own_trials)
    live = trials > 0
    offset = np.zeros((n_rows, 1)) if design.offset is None else design.offset[:, None] * live
    fixed = model.fixed if live.all() else _span(model.fixed * live)
    eta = np.where(live, fit.eta, 0)

    def draw(eta: Floats, rng: np.random.Generator) -> Floats:
        return model.simulate(replace(fit, eta=eta * live), eta.shape[1], rng) * live

    density = DENSITIES[model.family][model.link]
    return ConditionalModel(
        y * live,
        fixed,
        live[:, 0].astype(float),
        Conditional(density, trials, own_trials is not None, fixed, offset, draw),
        coefficients=np.asarray(np.linalg.lstsq(fixed, eta - offset, rcond=None)[0].T, dtype=float),
        modes=eta,
    )


def _span(columns: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    span: Floats = vectors[:, sizes > 1e-9 * np.sqrt(len(columns))] * np.sqrt(len(columns))
    return span
