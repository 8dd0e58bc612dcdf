"""What all families share: binding to a design, and judging the observed fit."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from typing import ClassVar, ParamSpec, Self, TypeVar

import numpy as np

from mixedscore._typing import Bools, Floats, Ints
from mixedscore.design.records import Design, Response
from mixedscore.errors import DataError, FitError, MixedScoreError, Note
from mixedscore.families.links import Link
from mixedscore.models.columns import Columns
from mixedscore.models.model import NullFit, NullModel, Status
from mixedscore.models.separation import separation_note

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def quiet(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Silence numpy: a trial step may overflow, and the result is checked instead."""

    @wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


class Family(NullModel):
    """A null model built from a design. Without a response it can only draw."""

    links: ClassVar[tuple[Link, ...]]  # the first is the default
    parameter: ClassVar[str | None] = None  # the keyword that `simulator` takes for the extras
    takes_weights: ClassVar[bool] = False
    weights_advice: ClassVar[str] = "Leave them out, or repeat each row as often as it occurred."

    def __init__(self, design: Design, link: Link) -> None:
        self.design, self.link_function, self.link = design, link, link.name
        self.coefficient_names = design.fixed_names
        self.n_rows = design.n_rows
        self.notes: tuple[Note, ...] = ()
        self.offset = None if design.offset is None else design.offset[:, None]
        self.weights: Floats | None = None
        if design.weights is not None and (design.weights != 1).any():
            if not self.takes_weights:
                raise DataError(
                    f"The {self.family} family cannot honour `weights`: a weighted row has no "
                    f"distribution to test against. {self.weights_advice}"
                )
            self.weights = design.weights[:, None]
        if design.response is not None:
            self.y = self.read_response(design.response)

    def with_response(self, response: Response) -> Self:
        other = type(self)(replace(self.design, response=response, trials=None), self.link_function)
        other.columns = self.columns
        return other

    @cached_property
    def columns(self) -> Columns:
        with np.errstate(all="ignore"):
            return Columns.orthogonal(self.design.fixed)

    @property
    def fixed(self) -> Floats:  # type: ignore[override]
        return self.columns.matrix

    @property
    def to_user(self) -> Floats:  # type: ignore[override]
        return self.columns.to_user

    @property
    def response_name(self) -> str:
        return "" if self.design.response is None else self.design.response.name

    @abstractmethod
    def read_response(self, response: Response) -> Floats:
        """Check the response and code it as `fit` takes it."""

    @abstractmethod
    def draw(self, eta: Floats, extras: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
        """Draw rows x n_draws responses; `eta` and `extras` have one column or n_draws."""

    def read_parameter(self, value: object) -> Floats:
        """Turn the user's dispersion, shape or thresholds into one column of extras."""
        return np.zeros((0, 1))

    def allows(self, mean: Floats) -> Bools:
        """Mark the means that a response can be drawn from."""
        return np.isfinite(mean)

    def in_user_units(self, y: Floats) -> Floats:
        """Undo the coding of the response."""
        return y

    def separated_rows(self, fit: NullFit) -> Bools:
        """Mark the rows of one fit that are at their limit."""
        return np.zeros(self.n_rows, dtype=bool)

    def check_variation(self) -> None:
        if self.y.min() == self.y.max():
            raise self.constant_response(f"{self.y[0]:g}")

    def constant_response(self, value: str) -> DataError:
        return DataError(
            f"The response {self.response_name!r} is constant ({value} in every row used), so "
            "there is no variation to test. Check the column, and the rows that were dropped."
        )

    def nothing_to_test(self, fit: NullFit) -> MixedScoreError:
        return FitError(
            f"Complete separation: the fixed part of {self.design.fixed_formula!r} predicts "
            f"{self.response_name!r} perfectly, so nothing is left for random effects to explain. "
            "Remove the predictor that determines the response, or merge its levels."
        )

    def fit_once(self) -> NullFit:
        """Fit the observed response, without judging the result."""
        return self.fit(self.y[:, None])

    @quiet
    def fit_observed(self) -> tuple[NullFit, tuple[Note, ...]]:
        self.check_variation()
        fit = self.fit_once()
        if fit.status[0] == Status.SEPARATED:
            raise self.nothing_to_test(fit)
        if fit.status[0] == Status.FAILED:
            others = ", ".join(repr(link.name) for link in self.links if link.name != self.link)
            raise FitError(
                f"The {self.family} fit of {self.design.fixed_formula!r} with the {self.link} link "
                "did not converge: its likelihood may have no maximum with every mean in range. "
                f"Check the offset and any extreme rows, or try another link ({others})."
            )
        if fit.status[0] == Status.PARTLY_SEPARATED:
            return fit, (*self.notes, separation_note(self.design, self.separated_rows(fit)))
        return fit, self.notes

    @quiet
    def simulate(self, fit: NullFit, n_draws: int, rng: np.random.Generator) -> Floats:
        return self.draw(fit.eta, fit.extras, n_draws, rng)

    def user_parameters(self, fit: NullFit) -> tuple[Floats, Floats]:
        return self.to_user @ fit.coefficients, fit.extras

    def take(self, rows: Ints | slice) -> Self:
        part = copy.copy(self)
        part.columns = self.columns.take(rows)
        part.n_rows = part.columns.n_rows
        for name in ("y", "offset", "weights"):
            if (values := getattr(self, name, None)) is not None:
                setattr(part, name, values[rows])
        return part

    def describe_response(self) -> str:
        return ""
