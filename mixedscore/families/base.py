"""A family is the distribution of one row given its linear predictor, eta. It holds no data.

Arrays are rows x draws, and broadcast. `extras[j]` is the family's j-th other parameter: a
dispersion, alpha or a threshold.

U is the derivative of the log density in eta, V is minus the second derivative, and r = U^2 - V.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import ClassVar, Literal, NamedTuple, ParamSpec, TypeVar

import numpy as np

from mixedscore._typing import Bools, Floats
from mixedscore.design.records import Design, Response, ResponseOptions
from mixedscore.errors import DataError, FormulaError, MixedScoreError, Note
from mixedscore.families.links import Link

# eta is plus or minus this in a row whose fitted mean is at the end of its range.
LIMIT = 1e30

Weights = Floats | None  # a column, or None if all are 1
Size = tuple[int, int]  # rows and draws
Fitting = Literal[
    "least_squares", "continuous", "discrete", "overdispersed", "cumulative", "partial", "joint"
]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def at_limit(eta: Floats) -> Bools:
    return np.abs(eta) > LIMIT / 2


def quiet(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Silence numpy: a trial step may overflow, and the result is checked instead."""

    @wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


class Derivatives(NamedTuple):
    u: Floats
    v: Floats
    v_slope: Callable[[], Floats]  # dV / d eta, on request: only Laplace's method needs it


class ExtraSlopes(NamedTuple):
    """Derivatives by each of the k extras, as k x rows x draws."""

    log_density: Floats
    u: Floats
    v: Floats
    # Minus the total's second derivatives, draws x k x k. A free variance needs none.
    curvature: Floats | None = None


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
    # In a table, the identical rows that each value is the total over.
    frequencies: Floats | None = field(default=None, kw_only=True)

    def per_copy(self, totals: Floats) -> Floats:
        """Turn a total into one row's value, or a product of totals into a total of products."""
        return totals if self.frequencies is None else totals / self.frequencies


class CodedResponse(NamedTuple):
    """A response in the numbers that its family's formulas take."""

    y: Floats  # one value a row
    weights: Weights
    constant: str | None  # the response's only value, if that leaves nothing to test
    notes: tuple[Note, ...] = ()
    description: str = ""  # how it was read, such as which level is success
    categories: tuple[str, ...] = ()


class Family(ABC):
    """A distribution and its link."""

    name: ClassVar[str]
    links: ClassVar[tuple[Link, ...]]  # the first is the default
    # The links with which random terms can be kept. Normal effects are unbounded, so every eta must
    # give a mean in range. With extras they need `extra_slopes`, and `working_precision` too if
    # the extra is a free variance. The cauchit is left out: its effects may have several modes.
    mixed_links: ClassVar[tuple[Link, ...]] = ()
    mixed_obstacle: ClassVar[str] = ""  # why none can be kept with any link, as a clause
    is_concave: ClassVar[bool] = True  # whether V is positive with those links
    parameter: ClassVar[str | None] = None  # the keyword that `simulate` takes for the extras
    has_free_variance = False  # whether a dispersion or a shape is estimated
    known_dispersion: float | None = None
    is_censored: ClassVar[bool] = False  # whether the response is written Surv()
    has_submodels: ClassVar[bool] = False  # whether the extras are further linear predictors'
    is_count: ClassVar[bool] = False
    has_trials: ClassVar[bool] = False  # whether the weights are numbers of trials
    takes_weights: ClassVar[bool] = False
    weights_advice: ClassVar[str] = "If they count identical rows, pass them as frequencies=."

    def __init__(self, link: Link) -> None:
        self.link = link

    def check_left_side(self, design: Design) -> None:
        if self.is_censored and design.strata is None:
            raise FormulaError(
                f"The {self.name} family needs the response Surv(time, status), or Surv(time) if "
                "no time is censored."
            )
        if design.strata is not None and not self.is_censored:
            raise FormulaError(
                f'A Surv() response needs family="cox", but the family is {self.name}.'
            )

    def read_options(self, options: ResponseOptions) -> None:
        if options.known_dispersion is not None:
            self.read_known_dispersion(options.known_dispersion)
        if options.threshold is not None:
            self.read_threshold(options.threshold)

    def read_known_dispersion(self, value: object) -> None:
        raise MixedScoreError(
            "known_dispersion= is for the gaussian, gamma and inverse_gaussian families, and not "
            f"for the {self.name} family. Leave it out."
        )

    def read_threshold(self, name: object) -> None:
        raise MixedScoreError(
            f'The {self.name} family has no thresholds. Use family="ordinal", or leave threshold= '
            "out."
        )

    @property
    @abstractmethod
    def fitting(self) -> Fitting:
        """Name the method that finds the maximum likelihood estimates."""

    @abstractmethod
    def read_response(self, design: Design, response: Response, weights: Weights) -> CodedResponse:
        """Check the range of the response, and code it."""

    def read_weights(self, design: Design) -> Weights:
        if design.weights is None or (design.weights == 1).all():
            return None
        if not self.takes_weights:
            raise DataError(
                f"The {self.name} family cannot honour `weights`: a weighted row has no "
                f"distribution to test against. {self.weights_advice}"
            )
        return design.weights[:, None]

    def read_parameter(self, value: object) -> Floats:
        """Turn the user's dispersion, shape or thresholds into one column of extras."""
        return np.zeros((0, 1))

    def name_extras(self, extras: Floats, categories: tuple[str, ...]) -> dict[str, float]:
        """Give one fit's extras by name, in the form that `read_parameter` takes."""
        return {self.parameter: extras[0]} if self.parameter and len(extras) else {}

    @abstractmethod
    def kernel(self, y: Floats, eta: Floats, weights: Weights, extras: Floats) -> Floats:
        """Give the log density, but for terms that do not depend on eta."""

    def constant(self, y: Floats, weights: Weights, extras: Floats) -> Floats:
        """Give the terms that `kernel` leaves out."""
        return np.zeros((1, 1))

    @quiet
    def log_density(self, y: Floats, eta: Floats, weights: Weights, extras: Floats) -> Floats:
        """Give the log density, which is -inf where eta is out of range."""
        density = self.kernel(y, eta, weights, extras) + self.constant(y, weights, extras)
        return np.where(np.isnan(density), -np.inf, density)

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats, weights: Weights, extras: Floats) -> Derivatives:
        """Differentiate the log density in eta."""

    def extra_slopes(self, y: Floats, eta: Floats, weights: Weights, extras: Floats) -> ExtraSlopes:
        """Differentiate the log density, U and V in the extras."""
        raise NotImplementedError

    def working_precision(
        self, eta: Floats, weights: Weights, extras: Floats
    ) -> tuple[Floats, Floats]:
        """Give E[V], and the rate at which its logarithm falls as the free variance grows."""
        raise NotImplementedError

    def extras_for(self, y: Floats, extras: Floats) -> Floats:
        """Put at their limits any extras that a draw sends there, whatever the others are."""
        return extras

    @abstractmethod
    def draw(
        self,
        eta: Floats,
        weights: Weights,
        extras: Floats,
        size: Size,
        rng: np.random.Generator,
    ) -> Floats:
        """Draw coded responses."""

    def allows(self, mean: Floats) -> Bools:
        """Mark the means that a response can be drawn from."""
        return np.isfinite(mean)
