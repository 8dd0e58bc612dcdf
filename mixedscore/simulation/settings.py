"""Checks on what `power` is asked to vary, and its default number of resamples."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from itertools import islice
from math import ceil, inf, lcm
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from mixedscore.calibration.pvalue import MAX_RESAMPLES, read_count
from mixedscore.errors import MixedScoreError, SizeError

MAX_TESTS = 100_000_000  # data sets, over all settings
MAX_VALUES = 10_000  # of effect_sizes, of n_clusters, and of alpha
TAIL_DRAWS = 20  # alpha (B + 1) by default; fewer draws beyond the critical value lose power
_SLACK = 1 + 1e-12  # 0.07 * 100 is not 7

_Value = TypeVar("_Value")


def read_effect_sizes(values: Any) -> tuple[float, ...]:
    def read(value: Any) -> float:
        if not (_is_number(value) and 0 <= value < inf):
            raise MixedScoreError(
                "effect_sizes multiply the covariances, so they must be finite numbers, 0 or "
                f"more, not {value!r}."
            )
        return float(value)

    return _one_or_more(values, "effect_sizes", read)


def read_alphas(values: Any) -> tuple[float, ...]:
    def read(value: Any) -> float:
        if not (_is_number(value) and 0 < value < 1):
            raise MixedScoreError(f"alpha must lie between 0 and 1, such as 0.05, not {value!r}.")
        return float(value)

    return _one_or_more(values, "alpha", read)


def read_cluster_counts(values: Any) -> tuple[int | None, ...]:
    if values is None:
        return (None,)
    return _one_or_more(values, "n_clusters", lambda value: read_count(value, "n_clusters"))


def read_simulations(n_simulations: object, n_settings: int) -> int:
    count = read_count(n_simulations, "n_simulations")
    if count * n_settings > MAX_TESTS:
        raise SizeError(
            f"The study needs {count * n_settings:,} data sets, and the limit is {MAX_TESTS:,}. "
            "Lower n_simulations, or add up the counts of several runs with different seeds."
        )
    return count


def choose_resamples(n_resamples: object, alphas: tuple[float, ...]) -> int:
    """A Monte Carlo test has exactly the level alpha when alpha (B + 1) is a whole number."""
    smallest = min(alphas)
    if smallest * (MAX_RESAMPLES + 1) < TAIL_DRAWS and n_resamples is None:
        raise SizeError(
            f"alpha={smallest:g} needs more than the limit of {MAX_RESAMPLES:,} resamples for "
            "each data set. Use a larger alpha."
        )
    if n_resamples is not None:
        count = read_count(n_resamples, "n_resamples")
        if not rejects(1 / (count + 1), smallest):
            raise MixedScoreError(
                f"With n_resamples={count} no p-value is below {1 / (count + 1):.3g}, so nothing "
                f"is rejected at alpha={smallest:g}. Raise n_resamples, or leave it out."
            )
        return count
    least = ceil(TAIL_DRAWS / smallest / _SLACK)
    step = lcm(*(Fraction(alpha).limit_denominator(MAX_RESAMPLES).denominator for alpha in alphas))
    exact = -(-least // step) * step
    return (exact if exact <= min(5 * least, MAX_RESAMPLES) else least) - 1


def rejects(pvalue: float, alphas: Any) -> Any:
    return pvalue <= np.multiply(alphas, _SLACK)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _one_or_more(values: Any, name: str, read: Callable[[Any], _Value]) -> tuple[_Value, ...]:
    if isinstance(values, np.ndarray):
        values = (values[: MAX_VALUES + 1] if values.ndim else values).tolist()
    several = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    checked = tuple(map(read, islice(values, MAX_VALUES + 1) if several else [values]))
    if len(checked) > MAX_VALUES:
        raise SizeError(
            f"{name} holds more than {MAX_VALUES:,} values, which is the limit. Use a coarser list."
        )
    if not checked or len(set(checked)) < len(checked):
        raise MixedScoreError(f"{name} must hold one value or more, each once, not {values!r}.")
    return checked
