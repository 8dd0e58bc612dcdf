"""Random terms whose left side is a model matrix."""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.limits import MAX_RANDOM_COLUMNS
from mixedscore.design.records import RandomTerm
from mixedscore.design.tables.values import Categorical, listing
from mixedscore.design.terms.bars import UNSTRUCTURED, Bar
from mixedscore.design.terms.coding import lay_out
from mixedscore.design.terms.rank import independent_columns
from mixedscore.design.terms.sample import Sample
from mixedscore.design.terms.spacing import doubt_about_levels
from mixedscore.errors import DataError, SizeError


def require_slopes(bar: Bar, sample: Sample) -> None:
    sample.require_terms(bar.left)


def slope_columns(bar: Bar, sample: Sample) -> tuple[Floats, tuple[str, ...]]:
    layout = lay_out(bar.left, sample.variables(bar.left))
    if layout.n_columns > MAX_RANDOM_COLUMNS:
        raise SizeError(
            f"{bar.label[:100]} has {layout.n_columns:,} columns ({layout.widest()}); the limit "
            f"is {MAX_RANDOM_COLUMNS}. For a factor with many levels write (1 | g:f); for many "
            "times use ar1() or ou(). If the bar is reversed, put the groups on its right."
        )
    for index, value in layout.values.items():
        if bar.from_double_bar and isinstance(value, Categorical):
            sample.scope.note(
                f"As in lme4, || leaves the columns of the factor {bar.left.variables[index]} "
                "correlated. For independent columns, as in glmmTMB, use diag(... | group)."
            )
    return layout.build(bar.label, sample.n_rows)


def read_slopes(bar: Bar, sample: Sample) -> RandomTerm:
    group = sample.group(bar.group)
    if group.n_levels < 2:
        found = f"{group.name} has only one level ({listing(group.labels)}) in the rows used"
        raise DataError(
            f"In {bar.label}, {found if bar.group else '| 1 is a group with only one level'}. "
            "A variance between groups needs at least two; group by another column."
        )
    columns, names = slope_columns(bar, sample)
    if bar.left.terms:
        columns, names = _drop_idle_columns(bar, sample, columns, names)
    if bar.structure != UNSTRUCTURED:
        _check_gaps(bar, sample)
    return RandomTerm(bar.label, bar.structure, group, columns, names, bar.options)


def _drop_idle_columns(
    bar: Bar, sample: Sample, columns: Floats, names: tuple[str, ...]
) -> tuple[Floats, tuple[str, ...]]:
    """An aliased column adds nothing to an unstructured term, but may to any other."""
    if bar.structure == UNSTRUCTURED:
        keep = independent_columns(columns)
    else:
        keep = np.full(len(names), columns.any())
    if not keep.any():
        raise DataError(f"In {bar.label}, every slope is zero in every row. Remove the term.")
    if not keep.all():
        dropped = [name for name, kept in zip(names, keep, strict=True) if not kept]
        sample.scope.note(
            f"Dropped {listing(dropped)} from {bar.label}: a slope that is constant, or a "
            "combination of the other columns, cannot be tested.",
            warn=True,
        )
        names = tuple(name for name, kept in zip(names, keep, strict=True) if kept)
        columns = columns.compress(keep, axis=1)
    for name, column in list(zip(names, columns.T, strict=True))[bar.left.intercept :]:
        if (column[:100] == column[0]).all() and (column == column[0]).all():
            sample.scope.note(
                f"In {bar.label}, the slope {name} is constant ({column[0]:g}), so it "
                f"{'acts as a random intercept' if column[0] else 'has no effect'}.",
                warn=True,
            )
    return columns, names


def _check_gaps(bar: Bar, sample: Sample) -> None:
    """A structure may count lags between columns, which a dropped level would shorten."""
    for index in bar.left.used():
        node = bar.left.variables[index]
        value = sample.require(node)
        if isinstance(value, Categorical):
            present = np.flatnonzero(value.take(sample.rows).present())
            gaps = np.setdiff1d(np.arange(present[0], present[-1]), present)
            if len(gaps):
                doubt: str | None = f"there are no rows at {listing(value.labels[gaps])}"
            else:
                doubt = doubt_about_levels(value.keep_levels(present), bar.counts_lags)
            if doubt:
                sample.scope.note(
                    f"In {bar.label}, any lag counts the levels of {node} as equal steps, but "
                    f"{doubt}.",
                    warn=bar.counts_lags,
                )
