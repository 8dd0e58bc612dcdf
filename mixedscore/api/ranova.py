"""A table of tests: all random terms together, then each given the rest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixedscore._progress import stage
from mixedscore._typing import Floats
from mixedscore.api.keywords import explains_keywords
from mixedscore.calibration.methods import Resampling
from mixedscore.calibration.pvalue import Seed
from mixedscore.design.build import build_design
from mixedscore.design.records import RandomTerm, ResponseOptions
from mixedscore.driver.findings import Findings
from mixedscore.driver.prepared import PreparedDesign
from mixedscore.errors import DataError, FitError, FormulaError, Note, warn_of
from mixedscore.models.build import build_model
from mixedscore.models.inputs import CannotSplitError
from mixedscore.report.conclusions import variance_doubt
from mixedscore.report.whole_table import BOUNDED_TERMS, WholeTable
from mixedscore.scores.kept.given_test import check_can_keep
from mixedscore.scores.kept.identify import IdleTermError
from mixedscore.scores.kept.nesting import NothingAddedError
from mixedscore.structures import term_syntax

_ALL = "all random terms"
_REDUNDANT = (
    "It adds nothing to the other terms, because one of them has the same groups and holds its "
    "columns. Remove it from the formula."
)


@explains_keywords
def ranova(
    formula: str,
    data: Any,
    family: Any = "gaussian",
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
    method: str = "auto",
    compare: str | None = None,
    n_resamples: int | None = None,
    min_pvalue: float | None = None,
    missing: str = "drop",
    rng: Seed = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test all random terms together, then each term or slope given the rest.

    Terms are reduced as in ``lmerTest::ranova``: slopes go before their intercept,
    interactions before their parts, and a factor's columns go together. A term with a
    structure other than ``us`` or ``diag`` goes whole. Every test uses the same rows of `data`.

    Parameters
    ----------
    formula : str
        As in `score_test`.
    data : DataFrame
        As in `score_test`.
    family : str or statsmodels family, default "gaussian"
        As in `score_test`, except for "cox".
    link : str, optional
        Proportions and the ordinal family take "logit", "probit" and "cloglog", the Gaussian
        "identity" and "log", and the others "log", which gamma and inverse_gaussian must be given.
    weights, offset, matrices, context, method, compare, missing, rng, progress
        As in `score_test`.
    ziformula, dispformula, known_dispersion, threshold, frequencies
        As in `score_test`.
    n_resamples : int, optional
        The number of null draws for each test, 1,999 by default.
    min_pvalue : float, optional
        As in `score_test`. A row whose test cannot use it stays at the floor, with a warning.

    Returns
    -------
    DataFrame
        A row for each test. ``term`` is what it tests, ``given`` the terms that its null
        keeps, and ``statistic``, ``pvalue`` and ``pvalue_error`` are those of `score_test`.
        ``pvalue_holm`` is adjusted over the rows after the first; the first row repeats
        its ``pvalue``. A test that cannot be made is NaN, with the reason in ``note``.
        ``pairwise_pvalue`` is that of the pairwise test, which allows for a wrong variance of
        the rows. With ``compare="likelihood_ratio"``, the column ``compared`` holds the ratio.
        When the table is printed, a footnote says which p-values are only upper bounds.

    Raises
    ------
    MixedScoreError
        If the formula, data or options cannot be used. The message gives the cause.

    Examples
    --------
    >>> from mixedscore import load_dataset
    >>> table = ranova("strength ~ 1 + (1 | batch/cask)", load_dataset("Pastes"), rng=1)
    >>> table.loc[table["pvalue_holm"] < 0.05, "term"].tolist()
    ['all random terms', '(1 | batch:cask)']
    """
    resampling = Resampling.read(method, compare, n_resamples, rng, progress, min_pvalue)
    resampling.check_kept_terms()
    options = ResponseOptions(
        ziformula=ziformula,
        dispformula=dispformula,
        known_dispersion=known_dispersion,
        threshold=threshold,
        frequencies=frequencies,
    )
    shared = {"syntax": term_syntax(), "weights": weights, "offset": offset, "missing": missing}
    design = build_design(
        formula,
        data,
        options=options,
        matrices=matrices,
        context=context,
        with_reductions=True,
        **shared,
    )
    model = build_model(design, family, link)
    warn_of(design.notes)  # now, since a slip in the formula can make the tests very slow
    prepared = PreparedDesign(design, model)
    check_can_keep(prepared.model, prepared.components)  # before any test is run

    overall = prepared.test(resampling)
    notes = list(overall.notes)
    rows = [_row(_ALL, "", overall)]
    for removed, kept in design.reductions:
        if not (given := " + ".join(term.label for term in kept)):
            rows.append({**rows[0], "term": removed})
            continue
        try:
            with stage(f"testing {removed}"):
                findings, used = _test_given(prepared, kept, resampling)
        except (DataError, FitError, FormulaError) as error:
            reason = _REDUNDANT if isinstance(error, NothingAddedError) else str(error)
            rows.append({"term": removed, "given": given, "note": reason})
            notes.append(Note(f"{removed} was not tested. {reason}", warn=True))
            continue
        rows.append(_row(removed, " + ".join(term.label for term in used), findings))
        own = [n for n in findings.notes if n.kind == "remark" and n not in overall.notes]
        rows[-1]["note"] = " ".join([rows[-1]["note"], *(note.text for note in own)]).strip()
        notes += [replace(note, text=f"Testing {removed}: {note.text}") for note in own]
    warn_of(notes, already=design.notes)
    ratio = ["compared"] if resampling.compare == "likelihood_ratio" else []
    columns = [
        "term",
        "given",
        "statistic",
        *ratio,
        "pvalue",
        "pvalue_error",
        "note",
        "pairwise_pvalue",
    ]
    table = WholeTable(rows, columns=columns)
    pvalues = table["pvalue"].to_numpy(dtype=float)
    holm = np.concatenate([pvalues[:1], _holm(pvalues[1:])])
    table.insert(columns.index("note"), "pvalue_holm", holm)
    table.attrs[BOUNDED_TERMS] = [row["term"] for row in rows if row.get("at_floor")]
    return table


def _test_given(
    prepared: PreparedDesign, kept: tuple[RandomTerm, ...], resampling: Resampling
) -> tuple[Findings, tuple[RandomTerm, ...]]:
    """A term that cannot be estimated should cost only its own row. Also return what was kept."""
    try:
        return _test(prepared.given(kept), resampling), kept
    except IdleTermError as error:
        label = error.label
    design = prepared.design
    terms, kept = (tuple(t for t in each if t.label != label) for each in (design.terms, kept))
    smaller = PreparedDesign(replace(design, terms=terms, kept=()), prepared.model)
    findings, kept = _test_given(smaller, kept, resampling)
    note = Note(f"{label} is not kept, because this design cannot estimate it.")
    return replace(findings, notes=(*findings.notes, note)), kept


def _test(prepared: PreparedDesign, resampling: Resampling) -> Findings:
    """The refusal of `min_pvalue` for one row should not cost the others."""
    try:
        return prepared.test(resampling)
    except CannotSplitError as error:
        findings = prepared.test(replace(resampling, min_pvalue=None))
        if not findings.tests["combined"].at_floor:
            return findings
        note = Note(f"The p-value is only a bound. {error}", warn=True)
        return replace(findings, notes=(*findings.notes, note))


def _row(term: str, given: str, findings: Findings) -> dict[str, Any]:
    outcome = findings.tests["combined"]
    note = f"Not identifiable: {outcome.reason}." if outcome.reason else ""
    if outcome.statistic == 0 < outcome.compared and not findings.is_ratio("combined"):
        note = f"The p-value rests on the adjusted statistic, {outcome.compared:.3g}."
    if findings.setting.conditional:
        note = f"{note} {variance_doubt(findings)}".strip()
    return {
        "term": term,
        "given": given,
        "statistic": outcome.statistic,
        "compared": outcome.compared,
        "pvalue": outcome.pvalue,
        "pvalue_error": outcome.error,
        "at_floor": outcome.at_floor,
        "note": note,
        "pairwise_pvalue": findings.tests["pairwise"].pvalue,
    }


def _holm(pvalues: Floats) -> Floats:
    """Adjust over the tests that were made."""
    order = np.argsort(pvalues)[: np.isfinite(pvalues).sum()]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
