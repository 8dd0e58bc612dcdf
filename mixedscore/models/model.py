"""What every family provides. Arrays are rows x draws; the observed data is one draw."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.design.records import Design, Response
from mixedscore.errors import Note

# `eta` is plus or minus this in a row whose fitted mean is at the end of its range.
LIMIT = 1e30


class Status(IntEnum):
    """How the fit of one draw ended."""

    CONVERGED = 0
    PARTLY_SEPARATED = 1  # fitted at its limit: the separated rows carry no information
    SEPARATED = 2  # nothing is left to test: as observed data, it would be refused
    FAILED = 3


@dataclass(frozen=True)
class NullFit:
    """Maximum likelihood fits of the model without random effects."""

    coefficients: Floats  # p x draws, for the columns of `NullModel.fixed`
    extras: Floats  # k x draws: dispersion, shape or thresholds
    eta: Floats  # rows x draws, offset included
    status: Ints  # a Status for each draw


@dataclass(frozen=True)
class RowScores:
    """Each row's U and r = U^2 - V, and their moments under the fit.

    `s` is the score of the k extra parameters. Moments may have length 1 on the draws
    axis when they are the same for every draw. All values are finite.
    """

    u: Floats  # rows x draws
    r: Floats
    var_u: Floats  # E[U^2]
    var_r: Floats  # E[r^2]
    cov_ru: Floats | None  # E[r U]; None where it is zero
    s: Floats  # k x rows x draws
    cov_rs: Floats  # k x rows x draws
    cov_us: Floats | None  # k x rows x draws; None where it is zero
    var_s: Floats  # draws x k x k, summed over rows; may be singular at a boundary


class NullModel(ABC):
    """A family and a link, bound to a design's fixed part, offset and weights."""

    design: Design
    family: str
    link: str
    y: Floats  # the observed response, coded as `fit` takes it
    # A well-conditioned basis of the fixed part: fixed' fixed is about rows x identity.
    # With it U's share of the score is fixed' U. Thresholds stand in for an intercept.
    fixed: Floats
    has_thresholds: bool = False
    has_free_variance: bool = False  # whether a dispersion or a shape is estimated
    refit_cost: int = 1  # for each row, roughly, relative to a logistic regression
    coefficient_names: tuple[str, ...]  # the user's columns that `fixed` spans
    to_user: Floats  # p x p: `to_user @ coefficients` belongs to `coefficient_names`
    extra_names: tuple[str, ...] = ()  # "dispersion", "alpha" (1 / shape), or thresholds

    @property
    def location_columns(self) -> Floats:
        """The directions in which the fit can move the linear predictor."""
        if self.has_thresholds:
            return np.column_stack([np.ones(len(self.fixed)), self.fixed])
        return self.fixed

    @abstractmethod
    def with_response(self, response: Response) -> "NullModel":
        """Copy the model for another response on the same design, sharing its columns."""

    @abstractmethod
    def fit(self, y: Floats, start: NullFit | None = None) -> NullFit:
        """Fit each column of `y`. `start` is one fit, near them all."""

    @abstractmethod
    def fit_observed(self) -> tuple[NullFit, tuple[Note, ...]]:
        """Fit the observed response, or raise a FitError that says why not."""

    @abstractmethod
    def row_scores(self, y: Floats, fit: NullFit) -> RowScores:
        """Evaluate scores and moments. One fit may stand for every column of `y`."""

    @abstractmethod
    def simulate(self, fit: NullFit, n_draws: int, rng: np.random.Generator) -> Floats:
        """Draw responses from one fit, or from one column of `eta` for each draw."""

    @abstractmethod
    def log_density(self, y: Floats, eta: Floats, extras: Floats) -> Floats:
        """Give each row's log density, constants included; -inf where `eta` is out of range."""

    @abstractmethod
    def user_parameters(self, fit: NullFit) -> tuple[Floats, Floats]:
        """Give coefficients and extras for the user's own columns."""

    @abstractmethod
    def take(self, rows: Ints) -> "NullModel":
        """Restrict to some rows, for `simulate` and `row_scores` under an existing fit."""

    @abstractmethod
    def describe_response(self) -> str:
        """Say how the response was read, e.g. which level is success; may be empty."""

    @abstractmethod
    def statsmodels_fit(self, fit: NullFit) -> Any:
        """Return the fit as a statsmodels results object, in the user's own columns."""
