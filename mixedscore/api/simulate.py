"""`simulate`: a copy of the frame with a new response."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixedscore._progress import stage
from mixedscore._typing import Floats
from mixedscore.api.keywords import explains_keywords
from mixedscore.calibration.pvalue import Seed, read_rng
from mixedscore.design.build import parse_formula
from mixedscore.design.records import ResponseOptions
from mixedscore.design.tables.frames import Table, as_frame
from mixedscore.errors import warn_of
from mixedscore.simulation.model import MixedModel, Specification
from mixedscore.simulation.repeated import repeated_frame


@explains_keywords
def simulate(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    coefficients: Any,
    covariances: Any,
    link: str | None = None,
    weights: Any = None,
    offset: Any = None,
    ziformula: str | None = None,
    dispformula: str | None = None,
    known_dispersion: float | None = None,
    threshold: str | None = None,
    frequencies: Any = None,
    matrices: Mapping[str, Any] | None = None,
    context: Mapping[str, Any] | None = None,
    dispersion: float | None = None,
    shape: float | None = None,
    thresholds: Any = None,
    censoring: float | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Draw a response from a mixed model with normal random effects.

    Parameters
    ----------
    formula : str
        As for `score_test`. The response is a column name, ``cbind(s, n - s)``,
        ``Surv(time, status)``, or ``cbind(s, f)`` where the two columns already add up to the
        numbers of trials.
    data : DataFrame
        The covariates and groups. It need not hold the response, and is not changed.
    family : str or statsmodels family, default "gaussian"
        As for `score_test`.
    coefficients : dict, Series or list
        The fixed effects on the scale of the link: by name, such as
        ``{"(Intercept)": 1, "x": 0.5}``, or in the order of the model matrix.
    covariances : dict, list, or one covariance
        A covariance for each random term: by its label or its group, in the order of the
        formula, or bare if there is one term. A covariance is a variance (not a standard
        deviation), a variance for each column, a matrix, or a structure's parameters such as
        ``{"variance": 1, "rho": 0.5}``. 0 switches any term off.
    link, weights, offset, matrices, context : optional
        As for `score_test`. With `weights`, a binomial response is a proportion.
    ziformula, dispformula : str, optional
        As for `score_test`. Their coefficients follow the others in `coefficients`, with names
        such as ``"zi~(Intercept)"`` and ``"disp~x"``.
    known_dispersion, threshold : optional
        As for `score_test`. The first takes the place of `dispersion`, and `thresholds` must be
        spaced as the second says.
    frequencies : str or array, optional
        A column or its values, as for `score_test`. The copies of a row get different responses,
        so each is a row of the result. A column, by name or as a Series, becomes 1.
    dispersion : float, optional
        For the gaussian (the residual variance), gamma and inverse_gaussian families, where it is 1
        by default. The nbinom1, beta and betabinomial families need it, as glmmTMB's ``sigma()``.
    shape : float, optional
        Needed by the negative_binomial family, whose variance is ``mu + mu**2 / shape``, and by
        truncated_nbinom2.
    thresholds : list of float, optional
        Needed by the ordinal family, where they take the place of the intercept:
        ``P(y <= j) = F(thresholds[j] - eta)``.
    censoring : float, optional
        For the cox family, the expected share of censored rows. By default it is the share in
        the status column of `data`, or 0 if there is none. The baseline hazard is 1, and takes
        the place of the intercept.
    rng : int or numpy.random.Generator, optional
        A seed, with which the response repeats exactly.
    progress : bool, optional
        Show what the call is doing. By default that starts after a few seconds.

    Returns
    -------
    pandas.DataFrame
        A copy of `data` with the response filled in, ready for `score_test` with the same
        formula. The response is missing in rows with a missing input or a weight of zero.
        An ordinal response is an ordered categorical 1, 2, ..., unless it replaces one with as
        many categories, whose labels it keeps. A status is 0 or 1.

    Raises
    ------
    MixedScoreError
        If the model cannot be drawn from. A wrong name or length lists the right ones.

    Examples
    --------
    >>> from mixedscore import load_dataset, score_test, simulate
    >>> formula = "Reaction ~ Days + (Days | Subject)"
    >>> simulated = simulate(
    ...     formula,
    ...     load_dataset("sleepstudy"),
    ...     coefficients={"(Intercept)": 250, "Days": 10},
    ...     covariances=[[600, 10], [10, 35]],
    ...     dispersion=650,
    ...     rng=1,
    ... )
    >>> score_test(formula, simulated, rng=1).pvalue
    0.0005
    """
    parse_formula(formula)  # first, so that swapped arguments are named
    generator = read_rng(rng)
    frame = as_frame(data)
    options = ResponseOptions(
        ziformula=ziformula,
        dispformula=dispformula,
        known_dispersion=known_dispersion,
        threshold=threshold,
        frequencies=frequencies,
    )
    specification = Specification(
        formula=formula,
        family=family,
        coefficients=coefficients,
        covariances=covariances,
        link=link,
        weights=weights,
        offset=offset,
        matrices=matrices,
        context=context,
        dispersion=dispersion,
        shape=shape,
        thresholds=thresholds,
        censoring=censoring,
        options=options,
    )
    model = MixedModel(specification, frame)
    with stage("drawing the response"):
        response = model.draw(generator)
    warn_of(model.design.notes)

    rows = model.design.rows
    if frequencies is not None:
        frame, rows = repeated_frame(frame, model.design)
    table, filled = Table(frame), frame.copy()
    labels = dict(zip(table.names, frame.columns, strict=True))
    drawn = (response.values, response.failures if response.events is None else response.events)
    for name, values in zip(model.design.response_names, drawn, strict=False):
        column = np.full(len(frame), np.nan)
        column[rows] = values
        old = table.column(name) if name in table else None
        if thresholds is not None:
            filled[labels.get(name, name)] = _as_ordered(column, np.size(thresholds) + 1, old)
        else:
            whole = (model.draws_counts or values is response.events) and not np.isnan(column).any()
            filled[labels.get(name, name)] = column.astype(np.int64) if whole else column
    return filled


def _as_ordered(codes: Floats, n_categories: int, old: pd.Series | None) -> pd.Categorical:
    """Keep the labels of the column that is replaced, if they fit."""
    dtype = None if old is None else old.dtype
    fits = isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories) == n_categories
    if not (isinstance(dtype, pd.CategoricalDtype) and dtype.ordered and fits):
        dtype = pd.CategoricalDtype(pd.Index(np.arange(1, n_categories + 1)), ordered=True)
    return pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(np.int64), dtype=dtype)
