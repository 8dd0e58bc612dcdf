"""A user's function of gamma, called with care and checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixedscore._typing import Floats
from mixedscore.errors import MixedScoreError
from mixedscore.structures.matrices import covariance_fault
from mixedscore.structures.parameters import Interval, cover, from_unit, scatter


@dataclass(frozen=True)
class Supplied:
    name: str
    function: Callable[..., Any]
    parameters: tuple[Interval, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        # The function may be a lambda or live in a notebook, which plain pickle cannot send.
        from joblib import wrap_non_picklable_objects

        function = wrap_non_picklable_objects(self.function, keep_wrapper=False)
        return Supplied, (self.name, function, self.parameters)

    def named(self, gamma: Floats) -> Mapping[str, float]:
        return {p.name: value for p, value in zip(self.parameters, gamma.tolist(), strict=True)}

    def fault(self, gamma: Floats, problem: str) -> MixedScoreError:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.named(gamma).items())
        return MixedScoreError(
            f"The function of structure {self.name!r} {problem}{f' at {values}' * bool(values)}. "
            "Correct the function or narrow its bounds."
        )

    def each(self, argument: object, gamma: Floats) -> Floats:
        """The function's values at each gamma, stacked along a new first axis."""
        if isinstance(argument, np.ndarray):
            argument = argument.view()
            argument.flags.writeable = False
        results: list[Floats] = []
        with np.errstate(all="ignore"):
            for point in gamma:
                try:
                    result = np.asarray(self.function(argument, **self.named(point)))
                except Exception as error:
                    raise self.fault(point, f"raised {error!r}") from error
                if result.dtype.kind not in "biuf":
                    raise self.fault(point, "did not return real numbers")
                if results and result.shape != results[0].shape:
                    raise self.fault(point, f"changed the shape of its result to {result.shape}")
                results.append(result.astype(float))
        values = np.array(results)
        finite = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        if not finite.all():
            raise self.fault(gamma[~finite][0], "returned missing or infinite values")
        return values

    def starts(self, per_axis: int = 100) -> Floats:
        """Points of the unit box, in which the search moves."""
        k = len(self.parameters)
        return cover(k, per_axis * k**2 if k <= 3 else per_axis * 8)

    def probes(self, per_axis: int = 100) -> Floats:
        """Gamma at the starts."""
        return from_unit(self.parameters, self.starts(per_axis))

    def trials(self, count: int) -> Floats:
        """Values of gamma that lie off the lattice of starts."""
        k = len(self.parameters)
        return from_unit(self.parameters, scatter(count if k else 1, k))

    def check_covariances(self, gamma: Floats, matrices: Floats, subject: str) -> None:
        for point, matrix in zip(gamma, matrices, strict=True):
            if fault := covariance_fault(matrix):
                raise self.fault(point, f"{subject} that {fault}")
        if not matrices.any():
            raise self.fault(gamma[0], "returned only zeros")
