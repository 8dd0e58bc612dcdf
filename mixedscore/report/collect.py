"""Findings become a record. Nothing costly happens until it is asked for."""

from dataclasses import replace
from functools import partial

import numpy as np

from mixedscore.design.records import Design, RandomTerm
from mixedscore.driver.findings import Findings, Outcome
from mixedscore.errors import Note
from mixedscore.report.clusters import sum_by_cluster
from mixedscore.report.record import (
    ONLY_WITHOUT_GIVEN,
    TESTS,
    Clusters,
    Lazy,
    Part,
    Profile,
    Record,
    Setting,
)
from mixedscore.structures import Covariance, Description


def collect(findings: Findings) -> Record:
    design, combined = findings.design, findings.outcomes["combined"]
    outcomes = {test: findings.outcomes.get(test) or _absent(combined.direction) for test in TESTS}
    reasons = _reasons(outcomes)
    if np.isnan(findings.lin_statistic) and not combined.reason:
        reasons.append(Note(f"Lin's test is made {ONLY_WITHOUT_GIVEN}."))
    tests = {test: _part(outcome, design) for test, outcome in outcomes.items()}
    if outcomes["pairwise"].reason and any(term.relatives is not None for term in design.terms):
        # Without pairs, all of a pedigree's shares tie, and the one that won means nothing.
        tests = {test: replace(part, direction=()) for test, part in tests.items()}
    return Record(
        setting=_setting(findings),
        tests=tests,
        gamma_columns=combined.direction.columns,
        lin_statistic=float(findings.lin_statistic),
        lin_df=int(findings.lin_df),
        method=findings.method,
        compare=findings.compare,
        n_resamples=int(findings.n_resamples),
        notes=(*dict.fromkeys(findings.notes), *reasons),
        kept_covariances=findings.kept_covariances,
        kept_method=findings.kept_method,
        null_design=None if design.kept else design,
    )


def _absent(like: Description) -> Outcome:
    gamma = np.full(len(like.columns), np.nan)
    unknown = {
        term: Covariance(matrix.labels, np.full(matrix.values.shape, np.nan), matrix.full_size)
        for term, matrix in like.covariances.items()
    }
    direction = Description(like.columns, gamma, (), unknown, np.nan)
    return Outcome(direction, reason=f"the score splits in two {ONLY_WITHOUT_GIVEN}")


def _reasons(outcomes: dict[str, Outcome]) -> list[Note]:
    tests: dict[str, list[str]] = {}
    for test, outcome in outcomes.items():
        if outcome.reason:
            tests.setdefault(outcome.reason, []).append(test)
    notes = []
    for reason, (*others, last) in tests.items():
        subject = f"{', '.join(others)} and {last} tests are" if others else f"{last} test is"
        notes.append(Note(f"The {subject} not identifiable: {reason}."))
    return notes


def _part(outcome: Outcome, design: Design) -> Part:
    pvalue = outcome.pvalue
    return Part(
        statistic=float(outcome.statistic),
        compared=float(outcome.compared),
        pvalue=pvalue.value if pvalue else np.nan,
        error=pvalue.error if pvalue else np.nan,
        at_floor=pvalue is not None and pvalue.n_extreme == 0,
        reason=outcome.reason,
        draws=outcome.draws,
        gamma=outcome.direction.gamma,
        direction=outcome.direction.lines,
        covariances=outcome.direction.covariances,
        profile=Lazy(partial(_profile, outcome)),
        contributions=Lazy(partial(_contributions, outcome, design)),
    )


def _profile(outcome: Outcome) -> Profile | None:
    if outcome.profile is None:
        return None
    grid, x = outcome.profile()
    return Profile(grid.values, np.ravel(x), grid.axes, np.array(grid.varied, dtype=np.intp))


def _contributions(outcome: Outcome, design: Design) -> tuple[Clusters, ...]:
    if outcome.contributions is None:
        return ()
    terms = {term.label: term for term in design.terms}
    return tuple(
        sum_by_cluster(terms[label], design.rows, values)
        for label, values in outcome.contributions().items()
    )


def _setting(findings: Findings) -> Setting:
    design, model = findings.design, findings.model
    factors = (
        term.members if term.members and term.group.n_levels == 1 else term.group
        for term in design.terms
    )
    # A term with one row in each group correlates nothing.
    sharing = [term for term in design.terms if term.group.n_levels < design.n_rows]
    adjustments = [
        text
        for text, values in (("with weights", design.weights), ("with an offset", design.offset))
        if values is not None
    ]
    return Setting(
        formula=design.formula,
        null_formula=" + ".join([design.fixed_formula, *(term.label for term in design.kept)]),
        family=model.family,
        link=model.link,
        response="; ".join(filter(None, [model.describe_response(), *adjustments])),
        nobs=design.n_rows,
        n_dropped=int(design.n_dropped),
        n_groups={factor.name: factor.n_levels for factor in factors if factor.n_levels > 1},
        within=tuple(dict.fromkeys(map(_within, sharing or design.terms))),
        conditional=bool(design.kept),
    )


def _within(term: RandomTerm) -> str:
    if term.relatives is not None:
        return "between relatives"
    if term.members is not None:
        return f"between related levels of {term.members.name}"
    if term.group.n_levels > 1:
        return f"within {term.group.name}"
    return f"over {' and '.join(term.column_names)}"
