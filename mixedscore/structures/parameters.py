"""The pieces of gamma: names, bounds, and an even way to walk through them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mixedscore._linalg import slices
from mixedscore._typing import Floats
from mixedscore.errors import MixedScoreError, SizeError

MAX_SEARCHED = 80  # parameters of one term whose supremum needs a search
_SLACK = 1e-9  # a bound printed and typed in again should still be admitted


@dataclass(frozen=True)
class Interval:
    """One number. Grids cover lower to upper; `admits` may allow a user's value outside."""

    name: str
    lower: float
    upper: float
    log: bool = False
    admits: tuple[float, float] | None = None
    n_axes = 1

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    def from_unit(self, unit: Floats) -> Floats:
        if self.log:
            values = self.lower * (self.upper / self.lower) ** unit
        else:
            values = self.lower * (1 - unit) + self.upper * unit
        return np.clip(values, self.lower, self.upper)

    def to_unit(self, values: Floats) -> Floats:
        values = np.clip(values, self.lower, self.upper)
        if self.log:
            return np.log(values / self.lower) / np.log(self.upper / self.lower)
        return (values - self.lower) / (self.upper - self.lower)

    def checked(self, values: Floats, owner: str) -> Floats:
        lower, upper = self.admits or (self.lower, self.upper)
        inside = (values >= lower - _SLACK * abs(lower)) & (values <= upper + _SLACK * abs(upper))
        valid = inside & np.isfinite(values) & ((values > 0) | (not self.log))
        if not valid.all():
            raise MixedScoreError(
                f"{self.name!r} of {owner} must lie between {lower:.6g} and {upper:.6g}"
                f"{', and be positive' if self.log and lower <= 0 else ''}, "
                f"but {values[~valid][0]:.6g} was given."
            )
        return np.clip(values, lower, upper)


@dataclass(frozen=True)
class Shares:
    """Non-negative numbers that sum to one. Each axis splits what the earlier ones left."""

    names: tuple[str, ...]

    @property
    def n_axes(self) -> int:
        return len(self.names) - 1

    def from_unit(self, unit: Floats) -> Floats:
        ones = np.ones((len(unit), 1))
        return np.hstack([unit, ones]) * np.hstack([ones, np.cumprod(1 - unit, axis=1)])

    def to_unit(self, values: Floats) -> Floats:
        left = np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
        return np.divide(values, left, out=np.full_like(values, 0.5), where=left > 0)[:, :-1]

    def checked(self, values: Floats, owner: str) -> Floats:
        total = values.sum(axis=1, keepdims=True)
        if not ((values >= 0).all() and (abs(total - 1) < 1e-2).all()):
            raise MixedScoreError(
                f"The shares {', '.join(map(repr, self.names))} of {owner} must be non-negative "
                "and sum to 1 in every row."
            )
        return values / total


Parameter: TypeAlias = Interval | Shares


def names_of(parameters: Sequence[Parameter]) -> tuple[str, ...]:
    return tuple(name for parameter in parameters for name in parameter.names)


def gamma_text(parameters: Sequence[Parameter], gamma: Floats) -> str:
    return ", ".join(f"{n} {v:.3g}" for n, v in zip(names_of(parameters), gamma, strict=True))


def count_axes(parameters: Sequence[Parameter]) -> int:
    return sum(parameter.n_axes for parameter in parameters)


def check_axes(count: int, owner: str) -> None:
    if count > MAX_SEARCHED:
        raise SizeError(
            f"{owner} has {count:,} parameters to search, and the limit is {MAX_SEARCHED}. "
            "Use fewer columns, or a simpler structure such as homcs or ar1."
        )


def split(table: Floats, widths: Sequence[int]) -> list[Floats]:
    """Cut the last axis into consecutive pieces."""
    return [table[..., piece] for piece in slices(widths)]


def from_unit(parameters: Sequence[Parameter], unit: Floats) -> Floats:
    """Map points of the unit box, an axis for each free parameter, to gamma."""
    pieces = zip(parameters, split(unit, [p.n_axes for p in parameters]), strict=True)
    return np.hstack([unit[:, :0], *(p.from_unit(piece) for p, piece in pieces)])


def to_unit(parameters: Sequence[Parameter], gamma: Floats) -> Floats:
    pieces = zip(parameters, split(gamma, [len(p.names) for p in parameters]), strict=True)
    return np.hstack([gamma[:, :0], *(p.to_unit(piece) for p, piece in pieces)])


def checked(parameters: Sequence[Parameter], gamma: Floats, owner: str) -> Floats:
    """Refuse a user's values of gamma that lie outside their bounds."""
    pieces = zip(parameters, split(gamma, [len(p.names) for p in parameters]), strict=True)
    return np.hstack([gamma[:, :0], *(p.checked(piece, owner) for p, piece in pieces)])


def lattice(axes: Sequence[Floats]) -> Floats:
    """Every combination of the axes' values, the last axis varying fastest."""
    points = np.empty((1, 0))
    for axis in axes:
        points = np.column_stack([np.repeat(points, len(axis), axis=0), np.tile(axis, len(points))])
    return points


def scatter(n_points: int, n_axes: int) -> Floats:
    """A fixed, evenly spread cloud in the unit box, with some points on its faces."""
    cloud = np.random.default_rng(n_axes).random((n_axes, n_points)).argsort(axis=1).T
    return np.clip(1.2 * (cloud + 0.5) / n_points - 0.1, 0, 1)


def cover(n_axes: int, n_points: int) -> Floats:
    """About `n_points` points of the unit box: a lattice in few dimensions, else a cloud."""
    if n_axes > 3:
        return scatter(n_points, n_axes)
    steps = max(3, round(n_points ** (1 / max(n_axes, 1))))
    return lattice([np.linspace(0, 1, steps)] * n_axes)
