"""The model of the response given the random effects, as the mixed fit takes it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mixedscore._typing import Bools, Floats
from mixedscore.errors import MixedScoreError
from mixedscore.families.registry import FAMILIES
from mixedscore.models.linear import LinearModel
from mixedscore.models.mixed.blocks import Block
from mixedscore.models.mixed.laplace import InformativeRows, Laplace
from mixedscore.models.mixed.likelihood import Evaluation, Likelihood
from mixedscore.models.mixed.reml import Reml
from mixedscore.models.model import NullFit, NullModel

_CERTAIN = 0.01  # the total of V below which every response is predicted perfectly


class ConditionalModel(ABC):
    """It starts from the observed fit without random effects."""

    method: str
    has_free_variance: bool
    y: Floats  # rows x 1
    fixed: Floats
    precisions: Floats  # of a Gaussian row; for counts, 1 if the row can say anything
    coefficients: Floats  # 1 x those that are not profiled out: where the fit starts
    modes: Floats
    is_binary = False
    # What a relative covariance, and the residual variance, are multiples of.
    covariance_unit = residual_unit = 1.0

    @abstractmethod
    def likelihood(self, blocks: Sequence[Block]) -> Likelihood:
        """Integrate out the effects of `blocks`."""

    @abstractmethod
    def constant(self) -> float:
        """Return what the likelihood's value leaves out, for the data's own columns and units."""

    @abstractmethod
    def coefficient_change(self, summary: Floats, parameters: Floats, at: Evaluation) -> Floats:
        """Return a mixed fit's coefficients less those of the fit without random effects."""

    def working_precisions(self, modes: Floats) -> Floats:
        """Return the observed rows' precisions in the linear model that is nearest at `modes`."""
        return self.precisions[:, None]

    def typical_precisions(self, parameters: Floats) -> Floats:
        """Return those precisions where every random effect is zero."""
        return self.precisions[:, None]

    def is_separated(self, y: Floats, modes: Floats) -> Bools:
        return np.zeros(y.shape[1], dtype=bool)


class LinearConditional(ConditionalModel):
    method = "REML"
    has_free_variance = True

    def __init__(self, model: NullModel, fit: NullFit) -> None:
        weights = np.ones(model.n_rows) if model.weights is None else model.weights[:, 0]
        residuals = model.y[:, None] - fit.eta  # REML sees nothing else, and these lose no digits
        size, typical = float(abs(residuals).max()), float(np.median(weights))
        self.y, self.fixed, self.precisions = residuals / size, model.fixed, weights / typical
        self.coefficients, self.modes = np.empty((1, 0)), np.empty((0, 1))
        self.covariance_unit, self.residual_unit = size**2, size**2 * typical
        self._to_user = model.columns.to_user

    def likelihood(self, blocks: Sequence[Block]) -> Likelihood:
        return Reml(blocks, self.fixed, self.precisions)

    def constant(self) -> float:
        # The restricted likelihood holds log det X'PX, so it depends on the basis of X.
        freedom = self.fixed.shape[0] - self.fixed.shape[1]
        spread = freedom * (1 + np.log(2 * np.pi * self.covariance_unit))
        basis = np.linalg.slogdet(self._to_user)[1]
        return float(basis + (np.log(self.precisions).sum() - spread) / 2)

    def coefficient_change(self, summary: Floats, parameters: Floats, at: Evaluation) -> Floats:
        effects = at.system.solve(summary[:-1])[at.system.layout.n_local :]
        return np.asarray(effects[: self.fixed.shape[1]] * np.sqrt(self.covariance_unit))


class GeneralizedConditional(ConditionalModel):
    method = "Laplace"

    def __init__(self, model: NullModel, fit: NullFit) -> None:
        self._model, self._start = model, fit
        self._rows = rows = InformativeRows(model, fit)
        self.has_free_variance = model.has_free_variance
        self.y, self.fixed = model.y[:, None] * rows.mask, rows.fixed
        self.precisions = rows.mask[:, 0].astype(float)
        self.modes = np.where(rows.mask, fit.eta, 0)
        start = np.linalg.lstsq(rows.fixed, self.modes - rows.offset, rcond=None)[0]
        self.coefficients = np.asarray(start.T, dtype=float)
        most = 1 if model.weights is None else model.weights[rows.mask].max()
        self.is_binary = model.distribution.has_trials and bool(most == 1)

    def likelihood(self, blocks: Sequence[Block]) -> Likelihood:
        return Laplace(blocks, self._rows)

    def constant(self) -> float:
        model = self._model
        terms = model.distribution.constant(model.y[:, None], model.weights, self._start.extras)
        return float(np.sum(terms * self._rows.mask))

    def coefficient_change(self, summary: Floats, parameters: Floats, at: Evaluation) -> Floats:
        rows = self._rows
        change = rows.fixed_part(parameters) - rows.fixed_part(self.coefficients)
        return np.asarray(np.linalg.lstsq(self._model.fixed * rows.mask, change, rcond=1e-7)[0])

    def working_precisions(self, modes: Floats) -> Floats:
        return self._rows.derivatives(self.y, modes).v

    def typical_precisions(self, parameters: Floats) -> Floats:
        return self.working_precisions(self._rows.fixed_part(parameters))

    def is_separated(self, y: Floats, modes: Floats) -> Bools:
        return np.asarray(self._rows.derivatives(y, modes).v.sum(axis=0) < _CERTAIN)


def build_conditional(model: NullModel, fit: NullFit) -> ConditionalModel:
    kind = LinearConditional if isinstance(model, LinearModel) else GeneralizedConditional
    return kind(model, fit)


def check_family(model: NullModel) -> None:
    """Refuse a family or a link with which no random term can be kept."""
    rest = "or test all terms together with score_test(formula, data, family)"
    links = [link.name for link in model.distribution.mixed_links]
    if not links:
        others = [name for name, family in FAMILIES.items() if family.mixed_links]
        raise MixedScoreError(
            f"The {model.family} family cannot test some random terms while keeping others. "
            f"Choose from: {', '.join(others)}; {rest}."
        )
    if model.link not in links:
        raise MixedScoreError(
            f"The {model.link} link of the {model.family} family cannot test some random terms "
            f"while keeping others. Choose from: {', '.join(links)}; {rest}."
        )
