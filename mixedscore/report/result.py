"""The object that a test returns."""

import pandas as pd

from mixedscore.findings import Findings
from mixedscore.report.collect import collect
from mixedscore.report.record import TESTS, Record
from mixedscore.report.summary import summarize
from mixedscore.report.text import Summary


class ScoreTestResult:
    """The outcome of a score test."""

    _record: Record

    @classmethod
    def from_findings(cls, findings: Findings) -> "ScoreTestResult":
        result = object.__new__(cls)
        result._record = collect(findings)
        return result

    @property
    def statistics(self) -> pd.Series:
        return pd.Series({t: self._record.tests[t].statistic for t in TESTS}, name="statistic")

    @property
    def pvalues(self) -> pd.Series:
        return pd.Series({t: self._record.tests[t].pvalue for t in TESTS}, name="pvalue")

    @property
    def statistic(self) -> float:
        return self._record.tests["combined"].statistic

    @property
    def pvalue(self) -> float:
        return self._record.tests["combined"].pvalue

    @property
    def method(self) -> str:
        return self._record.method

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note.text for note in self._record.notes)

    def summary(self) -> Summary:
        return summarize(self._record)
