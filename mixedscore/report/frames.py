"""The findings' tables. Each call makes a new object that shares no memory with the findings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mixedscore.driver.findings import Findings
from mixedscore.scores.statistics import TESTS
from mixedscore.structures import Covariance


def _index() -> pd.Index:
    return pd.Index(TESTS, name="test")


def by_test(findings: Findings, field: str, name: str) -> pd.Series:
    return pd.Series([getattr(findings.tests[test], field) for test in TESTS], _index(), name=name)


def overview(findings: Findings) -> pd.DataFrame:
    fields = {"statistic": "statistic", "compared": "compared", "pvalue": "pvalue"}
    fields["pvalue_error"] = "error"
    return pd.DataFrame({name: by_test(findings, field, name) for name, field in fields.items()})


def gamma(findings: Findings) -> pd.DataFrame:
    values = np.array([findings.tests[test].gamma for test in TESTS])
    return pd.DataFrame(values, _index(), findings.gamma_names)


def matrices(covariances: Mapping[str, Covariance]) -> dict[str, pd.DataFrame]:
    frames = {}
    for term, matrix in covariances.items():
        labels = list(matrix.labels)
        frames[term] = pd.DataFrame(matrix.values.copy(), labels, labels)
        frames[term].attrs["full_size"] = matrix.full_size
    return frames


def draws(findings: Findings) -> pd.DataFrame:
    table = np.full((findings.n_resamples, len(TESTS)), np.nan)
    for column, test in enumerate(TESTS):
        values = findings.tests[test].draws
        table[: len(values), column] = values
    return pd.DataFrame(table, pd.RangeIndex(len(table), name="draw"), list(TESTS))


def profile(findings: Findings, test: str) -> pd.DataFrame:
    names = [*findings.gamma_names, "X"]
    found = findings.tests[test].profile()
    if found is None:
        return pd.DataFrame(np.empty((0, len(names))), columns=names)
    frame = pd.DataFrame(np.column_stack([found.gamma, found.x]), columns=names)
    if len(found.varied):
        frame["varied"] = [names[column] for column in found.varied]
    return frame


def contributions(findings: Findings, test: str) -> pd.DataFrame:
    terms = findings.tests[test].contributions()
    sizes = np.array([len(term.labels) for term in terms], dtype=int)
    pieces = [pd.Index(term.labels, copy=True, tupleize_cols=False) for term in terms]
    if len({piece.dtype for piece in pieces}) > 1:  # or whole numbers would become floats
        pieces = [piece.astype(object) for piece in pieces]
    codes, labels = (pieces[0].append(pieces[1:]) if pieces else pd.Index([])).factorize()
    index = pd.MultiIndex(
        levels=[[term.term for term in terms], labels],  # type: ignore[list-item]
        codes=[np.repeat(np.arange(len(terms)), sizes), codes],  # type: ignore[list-item]
        names=["term", "cluster"],
    )
    columns = {
        "rows": np.concatenate([sizes[:0], *(term.rows for term in terms)]),
        "contribution": np.concatenate([np.empty(0), *(term.values for term in terms)]),
    }
    return pd.DataFrame(columns, index)
