"""The public way to add a covariance structure."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from math import isfinite
from typing import Any

from mixedscore.design.records import TermSyntax
from mixedscore.errors import MixedScoreError
from mixedscore.structures.custom.covariances import SuppliedCovariance, supplied_kernel
from mixedscore.structures.custom.loadings import SuppliedLoadings
from mixedscore.structures.custom.supplied import Supplied
from mixedscore.structures.parameters import Interval, check_axes
from mixedscore.structures.registry import Structure, add_structure

_RESERVED = ("variance", "share")
_WIDE = 20  # positive bounds this many times apart are searched on a log scale


def register_structure(
    name: str,
    *,
    covariance: Callable[..., Any] | None = None,
    kernel: Callable[..., Any] | None = None,
    loadings: Callable[..., Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> None:
    """Define a covariance structure, to be used by name in formulas.

    Give exactly one of `covariance`, `kernel` and `loadings`. It describes the shape of the random
    effects' covariance; the overall variance, which the test is about, multiplies it. Each function
    gets the parameters named in `bounds` as keywords, and groups are independent.

    Parameters
    ----------
    name : str
        What a formula calls it, as in ``name(0 + t | g)``. Registering a name again replaces it;
        the built-in names are refused.
    covariance : callable, optional
        ``covariance(q, **gamma)`` returns the q x q covariance matrix of the effects of the
        term's q columns.
    kernel : callable, optional
        ``kernel(distance, **gamma)`` returns the covariance at each of an array of Euclidean
        distances between the term's positions, 0 included. Each parameter arrives as a plain
        number, but a kernel that also accepts columns of them, as most NumPy code does, is
        called that way and runs much faster.
    loadings : callable, optional
        ``loadings(z, **gamma)`` takes some rows of the term's columns, as a 2-D array, and returns
        a loading for each row, or a row of loadings on several independent factors. Each row's
        result must depend on that row alone, so centre `z` in the formula.
    bounds : mapping of str to (float, float), optional
        The finite lower and upper limit of each parameter. Positive limits 20 or more times
        apart are searched on a log scale.

    Raises
    ------
    MixedScoreError
        If the definition is incomplete. The function's results are checked when a formula uses it:
        their shape and finiteness at every call, and their symmetry and positive semi-definiteness
        over a lattice of gamma, for a kernel on up to 120 positions of the largest group.

    Examples
    --------
    Subject effects that grow or fade over the days at an unknown rate:

    >>> import numpy as np
    >>> from mixedscore import register_structure
    >>> def growth(z, rate):
    ...     return np.exp(rate * z[:, 0])
    >>> register_structure("growth", loadings=growth, bounds={"rate": (-0.5, 0.5)})

    A formula may now say ``Reaction ~ Days + growth(0 + Days | Subject)``.
    """
    if not (isinstance(name, str) and name.isidentifier()):
        raise MixedScoreError(
            f"A structure's name must be letters, digits and underscores, not {name!r}."
        )
    forms = {"covariance": covariance, "kernel": kernel, "loadings": loadings}
    given = {form: function for form, function in forms.items() if function is not None}
    if len(given) != 1:
        raise MixedScoreError(
            f"Structure {name!r} needs exactly one of covariance=, kernel= and loadings=, "
            f"but has {' and '.join(given) or 'none'}."
        )
    ((form, function),) = given.items()
    supplied = Supplied(name, function, _read_bounds(name, {} if bounds is None else bounds))
    _check_signature(supplied, form)
    build, syntax = {
        "covariance": (SuppliedCovariance, TermSyntax()),
        "kernel": (supplied_kernel, TermSyntax("positions")),
        "loadings": (SuppliedLoadings, TermSyntax()),
    }[form]
    add_structure(name, Structure(partial(build, supplied=supplied), syntax))


def _read_bounds(name: str, bounds: object) -> tuple[Interval, ...]:
    if not isinstance(bounds, Mapping):
        raise MixedScoreError(
            f"The bounds of {name!r} must name each parameter, as in {{'rho': (-1, 1)}}, "
            f"not {bounds!r}."
        )
    check_axes(len(bounds), f"Structure {name!r}")
    intervals = []
    for key, limits in bounds.items():
        if not (isinstance(key, str) and key.isidentifier()) or key in _RESERVED:
            raise MixedScoreError(
                f"{key!r} cannot name a parameter of {name!r}. Use a Python name other than "
                "'variance' and 'share'; the overall variance is supplied by the test."
            )
        lower = upper = float("nan")
        with suppress(TypeError, ValueError):
            lower, upper = map(float, () if isinstance(limits, str) else limits)
        if not (lower < upper and isfinite(upper - lower)):
            raise MixedScoreError(
                f"The bounds of {key!r} in {name!r} must be two finite numbers, the lower first, "
                f"not {limits!r}."
            )
        intervals.append(Interval(key, lower, upper, log=0 < lower <= upper / _WIDE))
    return tuple(intervals)


def _check_signature(supplied: Supplied, form: str) -> None:
    first = {"covariance": "q", "kernel": "distance", "loadings": "z"}[form]
    names = [parameter.name for parameter in supplied.parameters]
    try:
        inspect.signature(supplied.function).bind(None, **dict.fromkeys(names))
    except ValueError:
        pass  # some compiled functions have no signature to read
    except TypeError as error:
        raise MixedScoreError(
            f"{form}= of {supplied.name!r} must be a function of ({', '.join([first, *names])}), "
            f"to match its bounds: {error}."
        ) from error
