"""What every covariance structure offers once it has met the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.records import RandomTerm
from mixedscore.errors import FormulaError, MixedScoreError, Note
from mixedscore.structures.basis import Basis
from mixedscore.structures.domain import Domain
from mixedscore.structures.parameters import Parameter, checked, names_of

MAX_SHOWN = 200  # rows of a reported W(gamma)

# (generator, number of draws) -> draws x rows, to be added to the linear predictor
Sampler: TypeAlias = Callable[[np.random.Generator, int], Floats]


@dataclass(frozen=True)
class Covariance:
    """W(gamma) with a label for each row, cut to the first `MAX_SHOWN` of `full_size` rows."""

    labels: tuple[str, ...]
    values: Floats
    full_size: int

    def times(self, factor: float) -> "Covariance":
        return Covariance(self.labels, factor * self.values, self.full_size)


class Component(ABC):
    """A random term whose covariance is sigma_T W(gamma), and B(gamma) its image over the rows."""

    term: RandomTerm
    basis: Basis
    domain: Domain
    parameters: tuple[Parameter, ...] = ()
    notes: tuple[Note, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each entry of gamma."""
        return names_of(self.parameters)

    @abstractmethod
    def theta(self, gamma: Floats) -> Floats:
        """The weights on the basis when sigma_T is 1: points x k -> points x d."""

    @abstractmethod
    def locate(self, theta: Floats, location: Floats) -> tuple[float, Floats]:
        """sigma_T, in the data's units, and gamma at one point of the domain other than 0."""

    @abstractmethod
    def covariance(self, gamma: Floats) -> Covariance:
        """W(gamma) for one gamma."""

    @abstractmethod
    def sampler(self, covariance: object) -> Sampler:
        """Check a user's covariance, and prepare to draw normal random effects with it."""

    def covariance_at(self, theta: Floats, location: Floats) -> Covariance:
        """sigma_T W(gamma), in the data's units, at one point of the domain."""
        variance, gamma = self.locate(theta, location)
        return self.covariance(gamma).times(variance)

    def independent_columns(self) -> list[Floats]:
        """The basis as sets of columns, each with any covariance and independent of the others.

        Theta is the upper triangles of those covariances, end to end. A mixed model can be fitted
        only to terms of this form.
        """
        raise FormulaError(
            f"{self.term.label} has the structure {self.term.structure!r}, but with `given` or in "
            "ranova() every term must be a plain bar, `||`, us() or diag(). Rewrite the "
            "term, or test all terms together with score_test() and no `given`."
        )

    def text(self, gamma: Floats) -> str:
        """One gamma in a few words; empty when there is nothing to say."""
        return ", ".join(f"{n} {value:.3g}" for n, value in zip(self.names, gamma, strict=True))

    def paper_grid(self) -> Floats | None:
        """The values of gamma that Zhu and Zhang searched, if they gave any for such a term."""
        return None if self.parameters else np.empty((1, 0))

    def read_variance(self, value: object, name: str = "variance") -> float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise MixedScoreError(
                f"The {name} of {self.term.label} must be a finite number, 0 or more, "
                f"not {value!r}."
            )
        return float(value)

    def read_parameters(self, covariance: object) -> tuple[float, Floats]:
        """sigma_T and gamma from a mapping such as {"variance": 1, "rho": 0.5}."""
        keys = ("variance", *self.names)
        if not isinstance(covariance, Mapping) and not self.parameters:
            covariance = {"variance": covariance}
        if not isinstance(covariance, Mapping) or set(covariance) != set(keys):
            form = ", ".join(f"{key!r}: ..." for key in keys)
            raise MixedScoreError(
                f"The covariance of {self.term.label} must be given as {{{form}}}, "
                f"not {covariance!r}."
            )
        for name in self.names:
            if not isinstance(covariance[name], Real):
                raise MixedScoreError(
                    f"{name!r} of {self.term.label} must be a number, not {covariance[name]!r}."
                )
        gamma = np.array([[covariance[name] for name in self.names]], dtype=float)
        variance = self.read_variance(covariance["variance"])
        return variance, checked(self.parameters, gamma, self.term.label)[0]


def multiple(theta: Floats, unit: Floats) -> float:
    """The number c for which weights = c unit."""
    largest = int(np.argmax(abs(unit)))
    return float(theta[largest] / unit[largest]) if unit[largest] else 0.0
