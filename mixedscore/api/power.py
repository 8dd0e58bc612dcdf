"""`power`: how often the tests reject, on data drawn from a mixed model."""

import inspect
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from mixedscore._progress import stage
from mixedscore.api.keywords import explains_keywords
from mixedscore.calibration.methods import Resampling
from mixedscore.calibration.pvalue import Seed
from mixedscore.design.build import parse_formula
from mixedscore.design.expressions.context import read_context
from mixedscore.design.records import ResponseOptions
from mixedscore.design.tables.frames import as_frame
from mixedscore.errors import MixedScoreError, Note, warn_of
from mixedscore.simulation import settings
from mixedscore.simulation.clusters import Resizer
from mixedscore.simulation.model import MixedModel, Specification
from mixedscore.simulation.relearnt import relearnt_transforms
from mixedscore.simulation.study import Study, Tally
from mixedscore.simulation.table import PowerTable, build_table
from mixedscore.simulation.workers import read_jobs, run_study
from mixedscore.structures import export_structures

_TRIAL_DESIGNS = 20  # if so many frames in a row do not suit the model, the call is at fault


@explains_keywords
def power(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    coefficients: Any,
    covariances: Any,
    effect_sizes: float | Collection[float] = 1,
    n_clusters: int | Collection[int] | None = None,
    alpha: float | Collection[float] = 0.05,
    n_simulations: int = 1000,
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
    given: str | None = None,
    method: str = "auto",
    compare: str | None = None,
    n_resamples: int | None = None,
    grid: Any = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> PowerTable:
    """Estimate how often each test rejects, by simulating from a mixed model.

    Parameters
    ----------
    formula : str
        The model that is both simulated and tested.
    data : DataFrame or callable
        The covariates and groups; or a function that draws them afresh for each data set:
        ``data(rng)``, or ``data(rng, n)`` if `n_clusters` is given.
    family, coefficients, covariances
        As for `simulate`.
    effect_sizes : float or list of float, default 1
        Multiples of the covariances; 0 gives the size of the test. What `given` keeps is
        not multiplied.
    n_clusters : int or list of int, optional
        Numbers of groups of the first random term. A frame is copied whole as often as it
        fits, and the remaining clusters are chosen from it at random for each data set. If
        several columns name a cluster, as in ``(1 | family:ID)``, a copy gets a new label in the
        last of them that the model does not otherwise read.
    alpha : float or list of float, default 0.05
        A test rejects when its p-value is at most `alpha`.
    n_simulations : int, default 1000
        Data sets for each combination of `effect_sizes` and `n_clusters`.
    link, weights, offset, matrices, context, dispersion, shape, thresholds, censoring : optional
        As for `simulate`.
    ziformula, dispformula, known_dispersion, threshold, frequencies : optional
        As for `simulate`.
    given, method, compare, grid : optional
        As for `score_test`.
    n_resamples : int, optional
        Null draws for each data set. By default about ``20 / alpha``, such that
        ``alpha * (n_resamples + 1)`` is whole: 399 for 0.05 and 1,999 for 0.01. A finite number
        of draws then does not change the level. If no such number is below ``100 / alpha``, the
        level is instead low by less than ``1 / (n_resamples + 1)``.
    rng : int or numpy.random.Generator, optional
        A seed, with which the table repeats exactly, on any number of workers. A row does not
        depend on which other settings were asked for.
    n_jobs : int, optional
        joblib's number of workers; -1 for every core. By default one, or whatever
        ``joblib.parallel_config`` says, which can also choose a Dask cluster. Registered structures
        are sent to the workers, and so are the entries of `context` that the formula names. The
        old "multiprocessing" backend cannot send lambdas, and shows no progress.
    progress : bool, optional
        Show a progress bar. By default one appears after a few seconds.

    Returns
    -------
    pandas.DataFrame
        A row for each ``n_clusters``, ``effect_size``, ``alpha`` and ``test``. ``power`` is
        ``n_rejected / n_simulations``, with its 95% Wilson interval from ``lower`` to
        ``upper``. ``n_untestable`` data sets had no p-value and count as not rejected;
        ``reason`` says why. If none had one, ``power`` is NaN. The frame's ``plot()``, with
        no arguments, draws the power curves of any selection of rows. With arguments it is
        pandas' own.

    Raises
    ------
    MixedScoreError
        If the model cannot be drawn from, or no data set at all can be tested.

    Examples
    --------
    >>> import numpy as np
    >>> from mixedscore import power
    >>> table = power(
    ...     "y ~ 1 + (1 | clinic)",
    ...     {"clinic": np.repeat(np.arange(10), 5)},
    ...     coefficients=[0],
    ...     covariances=0.5,
    ...     n_clusters=[5, 40],
    ...     n_simulations=20,
    ...     rng=1,
    ... )
    >>> few, many = table.query("test == 'combined'")["power"]
    >>> few < 0.8 < many
    True
    """
    sizes, alphas = settings.read_effect_sizes(effect_sizes), settings.read_alphas(alpha)
    counts = settings.read_cluster_counts(n_clusters)
    n_simulations = settings.read_simulations(n_simulations, len(sizes) * len(counts))
    n_jobs = read_jobs(n_jobs)
    n_resamples = settings.choose_resamples(n_resamples, alphas)
    resampling = Resampling.read(method, compare, n_resamples, rng, False)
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
        context=read_context(context, formula, given, weights, offset, *vars(options).values()),
        dispersion=dispersion,
        shape=shape,
        thresholds=thresholds,
        censoring=censoring,
        options=options,
        given=given,
    )
    parse_formula(formula)  # before the data, so that swapped arguments are named
    source, n_own, notes = _read_data(specification, data, counts)
    warn_of(notes)  # now, since a slip in the formula can make the study very slow
    study = Study(
        specification,
        source,
        sizes,
        alphas,
        resampling,
        grid,
        entropy=tuple(resampling.rng.integers(2**32, size=4).tolist()),
        structures={name: s for name, s in export_structures().items() if name in str(formula)},
    )
    for count in counts:
        _try_designs(study, count)
    if callable(data) and len(counts) > 1:
        warn_of(relearnt_transforms(study, counts[0], counts[-1]))

    tallies = run_study(study, counts, n_simulations, n_jobs)
    warn_of(_sum_up(tallies.values(), n_simulations), already=notes)
    by_setting = {(count or n_own, size): tally for (count, size), tally in tallies.items()}
    return build_table(by_setting, alphas, n_simulations)


def _read_data(
    specification: Specification, data: Any, counts: Sequence[int | None]
) -> tuple[Any, int | None, Sequence[Note]]:
    """Where frames come from, and the number of clusters and the notes of the user's frame."""
    wanted = [count for count in counts if count is not None]
    if callable(data):
        _check_arguments(data, ("rng", "n_clusters") if wanted else ("rng",))
        return data, None, ()
    frame = as_frame(data)
    if not wanted:
        design = MixedModel(specification, frame).design
        return frame, design.terms[0].group.n_levels, design.notes
    resizer = Resizer(specification, frame)
    resizer.check_size(max(wanted))
    return resizer, None, resizer.design.notes


def _check_arguments(function: Any, names: tuple[str, ...]) -> None:
    try:
        inspect.signature(function).bind(*names)
    except ValueError:
        pass  # some compiled functions have no signature to read
    except TypeError as error:
        raise MixedScoreError(
            f"data is a function, so it is called as data({', '.join(names)}): {error}. It takes "
            "a number of clusters exactly when n_clusters is given."
        ) from None


@stage("trying the design")
def _try_designs(study: Study, n_clusters: int | None) -> None:
    """Fail before the long run, not after it."""
    errors = []
    for index in range(_TRIAL_DESIGNS if study.redraws(n_clusters) else 1):
        if isinstance(model := study.model(n_clusters, index), MixedModel):
            return
        errors.append(model)
    if n_clusters is None:
        raise errors[0]
    raise type(errors[0])(f"With n_clusters={n_clusters}: {errors[0]}")


def _sum_up(tallies: Collection[Tally], n_simulations: int) -> list[Note]:
    """A few warnings for the whole study, in place of some for each data set."""
    n_all, n_refused = n_simulations * len(tallies), sum(tally.n_refused for tally in tallies)
    notes = []
    if error := next((tally.error for tally in tallies if tally.error), None):
        if n_refused == n_all:
            raise type(error)(f"None of the simulated data sets can be tested. The first: {error}")
        notes.append(
            f"{n_refused:,} of {n_all:,} data sets could not be tested, and count as not rejected "
            f"(see n_untestable). The first: {error}"
        )
    counts: Counter[str] = sum((tally.warnings for tally in tallies), Counter())
    notes += [text for text, count in counts.items() if count == n_all - n_refused]
    if occasional := [text for text, _ in counts.most_common() if text not in notes]:
        notes.append(
            f"Some data sets were tested with a warning. The most common, in "
            f"{counts[occasional[0]]:,} of {n_all:,}: {occasional[0]}"
        )
    return [Note(text, warn=True) for text in notes]
