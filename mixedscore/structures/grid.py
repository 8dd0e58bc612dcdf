"""Finite sets of gamma: the paper's, an even lattice, a user's table, and those for profiles.

The paper's pedigree grid is over an allele frequency and two angles. Each point is reported as its
three shares.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import log10
from numbers import Integral
from typing import Any

import numpy as np

from mixedscore._linalg import slices
from mixedscore._typing import Floats
from mixedscore.errors import MixedScoreError, SizeError
from mixedscore.structures.columns.unstructured import PAPER_ANGLES
from mixedscore.structures.component import Component
from mixedscore.structures.direction import (
    Description,
    all_parameters,
    describe,
    describe_shares,
    flat_names,
    gamma_columns,
    middle,
    split_gamma,
    stacked_theta,
)
from mixedscore.structures.domain import Points
from mixedscore.structures.matrices import on_sphere
from mixedscore.structures.parameters import checked, count_axes, from_unit, lattice, to_unit

MAX_GRID_POINTS = 2_000_000
MAX_GRID_ENTRIES = 50_000_000  # points times entries of theta
_PROFILE_STEPS = {1: 101, 2: 41}
_SLICE_STEPS = 21
_CHOICES = 'None for the exact supremum, "paper", a number of points per axis, or a table of gamma'


@dataclass(frozen=True)
class Grid:
    """Values of gamma, and theta for all terms at each."""

    points: Points
    values: Floats  # points x `gamma_columns`
    axes: tuple[int, ...] = ()  # in a lattice, the column that leads each axis; the last is fastest
    varied: tuple[int, ...] = ()  # in slices, the column that each point's slice varies

    def describe(
        self, components: Sequence[Component], theta: Floats, locations: Sequence[Floats]
    ) -> Description:
        """Read one draw of a maximum over `points`, as `describe` does for the exact one."""
        if not (np.isfinite(theta).all() and theta.any()):
            return describe(components, np.zeros_like(theta), ())
        gamma = self.values[int(locations[0][0])]
        return describe_shares(components, *split_gamma(components, gamma))


def build_grid(components: Sequence[Component], grid: object) -> Grid:
    """The grid that a user asked for."""
    if isinstance(grid, str) and grid == "paper":
        return _grid(components, _paper_values(components))
    if isinstance(grid, Integral) and not isinstance(grid, bool):
        return _even_grid(components, int(grid))
    if hasattr(grid, "keys") or hasattr(grid, "columns"):
        return _grid(components, _completed(components, _table_values(components, grid)))
    raise MixedScoreError(f"grid must be {_CHOICES}, not {grid!r}.")


def profile_grid(components: Sequence[Component], gamma: Floats) -> Grid:
    """All of gamma if it has at most two dimensions; otherwise a slice through `gamma` for each."""
    parameters = all_parameters(components)
    n_axes = count_axes(parameters)
    if n_axes <= 2:
        return _even_grid(components, _PROFILE_STEPS.get(n_axes, 2))
    _check_size(components, n_axes * (_SLICE_STEPS + 1))
    shares, own = split_gamma(components, gamma)
    if not np.isfinite(shares).all():
        shares = np.full(len(components), 1 / len(components))
    own = [g if np.isfinite(g).all() else middle(c) for c, g in zip(components, own, strict=True)]
    centre = np.concatenate([shares if len(components) > 1 else shares[:0], *own])
    unit = to_unit(parameters, centre[None])
    lines, varied = [], []
    for axis, column in enumerate(_leading_columns(components)):
        steps = np.union1d(np.linspace(0, 1, _SLICE_STEPS), unit[:, axis])
        points = np.repeat(unit, len(steps), axis=0)
        points[:, axis] = steps
        lines.append(from_unit(parameters, points))
        varied += [column] * len(steps)
    return _grid(components, np.vstack(lines), varied=tuple(varied))


def _grid(components: Sequence[Component], values: Floats, **layout: tuple[int, ...]) -> Grid:
    size = sum(component.basis.size for component in components)
    theta = np.empty((len(values), size))
    step = max(1, 500_000 // max(size, values.shape[1]))
    for start in range(0, len(values), step):
        theta[start : start + step] = stacked_theta(components, values[start : start + step])
    return Grid(Points(theta), values, **layout)


def _leading_columns(components: Sequence[Component]) -> tuple[int, ...]:
    parameters = all_parameters(components)
    places = zip(parameters, slices(len(p.names) for p in parameters), strict=True)
    return tuple(place.start + axis for p, place in places for axis in range(p.n_axes))


def _check_size(components: Sequence[Component], steps: int, n_axes: int = 1) -> None:
    size = max(sum(c.basis.size for c in components), len(gamma_columns(components)))
    limit = min(MAX_GRID_POINTS, MAX_GRID_ENTRIES // size)
    digits = n_axes * log10(steps)
    if digits > 15 or steps**n_axes > limit:
        count = f"about 1e{digits:.0f}" if digits > 15 else f"{steps**n_axes:,}"
        raise SizeError(
            f"The grid would have {count} points, and the limit for this formula is {limit:,}. "
            "Use fewer points, or grid=None for the exact supremum, which needs no grid."
        )


def _even_grid(components: Sequence[Component], steps: int) -> Grid:
    if steps < 2:
        raise MixedScoreError(f"A grid needs at least 2 points per axis, not {steps}.")
    parameters = all_parameters(components)
    n_axes = count_axes(parameters)
    _check_size(components, steps, n_axes)
    unit = lattice([np.linspace(0, 1, steps) for _ in range(n_axes)])
    return _grid(components, from_unit(parameters, unit), axes=_leading_columns(components))


def _paper_values(components: Sequence[Component]) -> Floats:
    if len(components) == 1 and (values := components[0].paper_grid()) is not None:
        return values
    if len(components) == 2 and all(_is_one_column(component) for component in components):
        first, second = (component.term.group for component in components)
        if np.array_equal(first.codes, second.codes):
            return on_sphere(PAPER_ANGLES[:, None]) ** 2
    raise MixedScoreError(
        f"The paper has no grid for {' + '.join(c.term.label for c in components)}. "
        'grid="paper" suits one variance, one term of two columns such as (x | g) or (x || g), '
        "or one pedigree. Use grid=None for the exact supremum, or a number of points per axis."
    )


def _is_one_column(component: Component) -> bool:
    term = component.term
    return not component.parameters and term.matrix is None and term.columns.shape[1] == 1


def _table_values(components: Sequence[Component], table: Any) -> Floats:
    """Columns may be named (term, parameter), "term parameter", or by a parameter alone."""
    columns = gamma_columns(components)
    names = flat_names(columns)
    counts = Counter(parameter for _, parameter in columns)
    place: dict[object, int] = {p: i for i, (_, p) in enumerate(columns) if counts[p] == 1}
    place |= {key: i for keys in (columns, names) for i, key in enumerate(keys)}
    given = list(
        table.keys() if hasattr(table, "keys") else getattr(table, "column_names", table.columns)
    )
    if not columns:
        raise MixedScoreError("This formula has one variance and no gamma, so leave grid=None.")
    if sorted(place.get(key, -1) for key in given) != list(range(len(columns))):
        raise MixedScoreError(
            f"A table of gamma needs exactly the columns {', '.join(map(repr, names))}, "
            f"but has {', '.join(map(repr, given)) or 'none'}."
        )
    given.sort(key=place.__getitem__)
    rule = "The columns of a table of gamma must be numbers, of one length, with at least one row."
    lengths = [len(table[key]) for key in given if getattr(table[key], "__len__", None)]
    _check_size(components, max([1, *lengths]))
    try:
        arrays = [np.asarray(table[key], dtype=float) for key in given]
        values = np.column_stack(np.broadcast_arrays(*arrays))
    except (TypeError, ValueError) as error:
        raise MixedScoreError(rule) from error
    if len(values) == 0 or any(array.ndim > 1 for array in arrays):
        raise MixedScoreError(rule)
    return values


def _completed(components: Sequence[Component], values: Floats) -> Floats:
    """Check a table, admitting the NaN that `result.gamma` has where any value would do."""
    blank = np.isnan(values).all(axis=1)
    if not blank.all():
        values = values[~blank]
    shares, own = split_gamma(components, values)
    for component, share, gamma in zip(components, shares.T, own, strict=True):
        gamma[(share == 0) & np.isnan(gamma).all(axis=1)] = middle(component)
    return checked(all_parameters(components), values, "the grid")
