"""Monte Carlo p-values, and the checks on the arguments that govern them."""

from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np

from mixedscore._typing import Floats
from mixedscore.errors import MixedScoreError, SizeError

DEFAULT_RESAMPLES = 1999
MAX_RESAMPLES = 10_000_000
# Discrete responses give equal statistics that differ in their last digits.
_TIE = 1e-7

Seed: TypeAlias = int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None


class PValue(NamedTuple):
    value: float
    error: float  # the Monte Carlo standard error
    at_floor: bool  # whether the true value may be smaller, but cannot be resolved


@dataclass(frozen=True)
class NullDistribution:
    draws: Floats

    def tail(self, observed: float) -> PValue:
        """(1 + k) / (1 + B), where k of the B draws are at least as large as `observed`."""
        n_extreme = int(np.count_nonzero(self.draws >= observed - _TIE * max(abs(observed), 1.0)))
        value = (1 + n_extreme) / (1 + len(self.draws))
        return PValue(value, float(np.sqrt(value * (1 - value) / len(self.draws))), not n_extreme)


def read_count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise MixedScoreError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return int(value)


def read_resamples(n_resamples: object) -> int:
    count = DEFAULT_RESAMPLES if n_resamples is None else read_count(n_resamples, "n_resamples")
    if count > MAX_RESAMPLES:
        raise SizeError(
            f"n_resamples is {count:,}, and the limit is {MAX_RESAMPLES:,}. Use fewer draws, "
            "and report a p-value that none of them reaches as a bound."
        )
    return count


def read_rng(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise MixedScoreError(
            f"rng must be None, a whole number (0 or more) or a numpy Generator, not {rng!r}."
        ) from error
