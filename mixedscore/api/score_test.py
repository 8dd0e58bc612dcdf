"""The front function: the stages in order."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from mixedscore.api.keywords import explains_keywords
from mixedscore.calibration.methods import Resampling
from mixedscore.calibration.pvalue import Seed
from mixedscore.design.build import build_design
from mixedscore.design.from_statsmodels.build import design_from_fit
from mixedscore.design.records import ResponseOptions
from mixedscore.driver.prepared import PreparedDesign
from mixedscore.errors import MixedScoreError, warn_of
from mixedscore.models.build import build_model
from mixedscore.report import ScoreTestResult
from mixedscore.structures import term_syntax


class _Default(str):
    """A default that can be told from the same text passed on purpose."""


_GAUSSIAN = _Default("gaussian")


@explains_keywords
def score_test(
    formula: str,
    data: Any,
    family: Any = _GAUSSIAN,
    *,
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
    given: str | None = None,
    fixed: Any = None,
    method: str = "auto",
    compare: str | None = None,
    n_resamples: int | None = None,
    min_pvalue: float | None = None,
    grid: Any = None,
    missing: str = "drop",
    rng: Seed = None,
    progress: bool | None = None,
) -> ScoreTestResult:
    """Test whether data need the random effects of a formula.

    These are the score tests of Zhu and Zhang (2006). By default only the model without the
    tested random effects is fitted.

    Parameters
    ----------
    formula : str
        An lme4 or glmmTMB formula, such as ``"y ~ x + (1 + x | g)"``. A formula is code:
        never take one from someone you do not trust.
    data : DataFrame
        A pandas, polars or pyarrow table, or a dict of columns. It is not changed.
    family : str or statsmodels family, default "gaussian"
        "gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial",
        "nbinom1", "truncated_poisson", "truncated_nbinom2", "betabinomial", "beta", "ordinal",
        or "cox" for a ``Surv(time, status)`` response.
    link : str, optional
        Such as "probit" or "log". By default the family's usual link.
    weights : str or array, optional
        Precisions, or the numbers of trials of a binomial proportion. Text is a column or an
        expression, such as ``"1 / v"``.
    offset : str or array, optional
        Added to any ``offset()`` terms of the formula. It may be ``"log(expected)"`` too.
    ziformula : str, optional
        Such as ``"~ 1"`` or ``"~ x"``: the logit of the chance of an excess zero among counts,
        as in glmmTMB. With a truncated family it models every zero, which makes a hurdle.
    dispformula : str, optional
        Such as ``"~ x"``: the logarithm of the family's dispersion or shape, as in glmmTMB.
    known_dispersion : float, optional
        The dispersion of a gaussian, gamma or inverse_gaussian response, which is then not
        estimated. With ``weights="1 / v"``, 1 makes `v` the known variances of a meta-analysis.
    threshold : {"flexible", "equidistant", "symmetric"}, optional
        How the thresholds of an ordinal response are spaced, as in R's ``clm``. By default they
        are free.
    frequencies : str or array, optional
        How many identical rows each row stands for, as in a table of counts. The result is that
        of the repeated rows.
    matrices : dict, optional
        The labelled matrices and pedigree tables that the formula names.
    context : dict, optional
        Your own functions and constants, by the names that the formula uses for them.
    given : str, optional
        Random terms to keep under the null hypothesis, such as ``"(1 | g)"``, or the whole
        null formula, with the same response and fixed part. The test is then for what the formula
        adds to them. Spelling does not matter, so ``a:b`` matches ``b:a``, and each column of a
        ``diag`` term counts as a term of its own.
    fixed : statsmodels results, optional
        A model such as OLS or GLM, fitted to `data` from a formula. It supplies the response,
        fixed part, rows, family, link, weights and offset; `formula` holds random terms alone.
    method : {"auto", "bootstrap", "large_sample", "multiplier"}, default "auto"
        How the null distribution is drawn. "auto" chooses between the first two from the
        design and the null fit. "multiplier" is the paper's own, which needs many small clusters.
    compare : {"adjusted", "paper", "likelihood_ratio"}, optional
        What the p-values rest on. The default is the adjusted score, which keeps its power
        when clusters are uneven or the fixed part absorbs some of a term. "paper" is the
        statistic itself, and the only choice with ``method="multiplier"``. "likelihood_ratio"
        fits the whole mixed model to the data and to each bootstrap draw, by REML if it is linear,
        and rests the combined p-value on twice the gain in log-likelihood.
    n_resamples : int, optional
        The number of null draws, 1,999 by default.
    min_pvalue : float, optional
        If no draw reaches the observed value, estimate the p-value by multilevel splitting, down
        to this, such as 1e-10. So small a p-value depends on the family being right.
    grid : "paper", int or DataFrame, optional
        Search a grid of gamma: the paper's, so many points per axis, or a table with the
        columns of ``result.gamma``. As there, a term with share 0 may have NaN, and a row of NaN
        alone is skipped. By default all of gamma is searched.
    missing : {"drop", "raise"}, default "drop"
        What to do about rows with a missing value in a column that the test uses.
    rng : int or numpy.random.Generator, optional
        A seed, with which the p-values repeat exactly.
    progress : bool, optional
        Show a progress bar. By default one appears after a few seconds.

    Returns
    -------
    ScoreTestResult
        Statistics, p-values and the maximizing gamma. Start with ``summary()``.

    Raises
    ------
    MixedScoreError
        If the formula, data or options cannot be used. The message gives the cause.

    Examples
    --------
    >>> from mixedscore import load_dataset, score_test
    >>> sleepstudy = load_dataset("sleepstudy")
    >>> result = score_test("Reaction ~ Days + (Days | Subject)", sleepstudy, rng=1)
    >>> round(result.statistic, 2), result.pvalue
    (353.49, 0.0005)
    """
    resampling = Resampling.read(method, compare, n_resamples, rng, progress, min_pvalue)
    options = ResponseOptions(
        ziformula=ziformula,
        dispformula=dispformula,
        known_dispersion=known_dispersion,
        threshold=threshold,
        frequencies=frequencies,
    )
    shared: dict[str, Any] = {
        "matrices": matrices,
        "context": context,
        "given": given,
        "missing": missing,
    }
    if fixed is None:
        shared.update(weights=weights, offset=offset, options=options)
        read = partial(build_design, formula, data, syntax=term_syntax(), **shared)
        design = read(as_table=True)
    else:
        chosen = None if family is _GAUSSIAN else family
        _refuse_beside_fit(family=chosen, link=link, weights=weights, offset=offset)
        _refuse_beside_fit(**vars(replace(options, known_dispersion=None)))
        design, family = design_from_fit(formula, data, fixed, syntax=term_syntax(), **shared)
        design = replace(design, options=options)
    model = build_model(design, family, link)
    warn_of(design.notes)  # now, since a slip in the formula can make the test very slow
    prepared = PreparedDesign(design, model, grid=grid)
    if prepared.needs_every_row(resampling):
        repeated = read()
        prepared = PreparedDesign(repeated, build_model(repeated, family, link), grid=grid)
    findings = prepared.test(resampling)
    warn_of(findings.notes, already=design.notes)
    return ScoreTestResult.from_findings(findings)


def _refuse_beside_fit(**arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise MixedScoreError(
                f"{name}= cannot be used with fixed=, because the fitted model supplies it. "
                f"Leave {name}= out, or write the whole formula and leave fixed= out."
            )
