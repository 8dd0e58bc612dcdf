"""Monte Carlo p-values, and the checks on the arguments that govern them."""

from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

import numpy as np

from mixedscore._typing import Floats
from mixedscore.errors import MixedScoreError, SizeError

DEFAULT_RESAMPLES = 1999
MAX_RESAMPLES = 10_000_000
# Discrete responses give equal statistics that differ in their last digits.
_TIE = 1e-7

Seed: TypeAlias = int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None


@dataclass(frozen=True)
class PValue:
    """(1 + k) / (1 + B), where k of B null draws are at least as large as the observed one."""

    n_extreme: int
    n_resamples: int

    @staticmethod
    def of(observed: float, draws: Floats) -> "PValue":
        threshold = observed - _TIE * max(abs(observed), 1.0)
        return PValue(int(np.count_nonzero(draws >= threshold)), len(draws))

    @property
    def value(self) -> float:
        return (1 + self.n_extreme) / (1 + self.n_resamples)

    @property
    def error(self) -> float:
        """The Monte Carlo standard error."""
        return float(np.sqrt(self.value * (1 - self.value) / self.n_resamples))


def read_count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise MixedScoreError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return int(value)


def read_resamples(n_resamples: object) -> int:
    count = DEFAULT_RESAMPLES if n_resamples is None else read_count(n_resamples, "n_resamples")
    if count > MAX_RESAMPLES:
        raise SizeError(
            f"n_resamples is {count:,}, and the limit is {MAX_RESAMPLES:,}. For more, average "
            "the p-values of several runs with different seeds."
        )
    return count


def read_rng(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise MixedScoreError(
            f"rng must be None, a whole number (0 or more) or a numpy Generator, not {rng!r}."
        ) from error
