"""How p-values beyond the usual draws are written."""

from dataclasses import replace

import pytest

from mixedscore import ScoreTestResult
from tests.report.cases import TESTS, flowing, with_pvalues


def split(*found):
    """A result whose tests have these p-values, errors and marks of a bound."""
    findings = with_pvalues([0, 0, 0], 1999)._findings
    tests = {
        test: replace(findings.tests[test], pvalue=pvalue, error=error, at_floor=is_bound)
        for test, (pvalue, error, is_bound) in zip(TESTS, found, strict=True)
    }
    return ScoreTestResult.from_findings(replace(findings, tests=tests))


def cells(result):
    rows = [line.split() for line in result.summary().splitlines() if "(S_" in line]
    return [" ".join(row[4:]) for row in rows]


def test_a_column_has_one_way_to_write_small_numbers():
    result = split((1.7e-8, 4e-9, False), (4.4e-6, 6e-7, False), (0.336, 0.0106, False))
    assert cells(result) == ["1.7e-8 4e-9", "4.4e-6 6e-7", "0.3360 0.0106"]
    assert "bound" not in result.summary()


@pytest.mark.parametrize(
    ("pvalue", "error", "shown"),
    [
        (7.8e-10, 2.1e-10, "8e-10 2e-10"),
        (9.8e-10, 2.1e-10, "1e-9 2e-10"),
        (4.4e-6, 9.7e-7, "4e-6 1e-6"),
        (2.2e-30, 4.1e-29, "2e-30 4e-29"),
        (9.7e-5, 1.2e-5, "0.00010 1e-5"),
        (1.44e-4, 2e-5, "0.00014 2e-5"),
    ],
)
def test_digits_end_where_the_error_begins(pvalue, error, shown):
    assert cells(split(*[(pvalue, error, False)] * 3)) == [shown] * 3


def test_only_the_bound_of_the_draws_has_an_error():
    result = split((1e-12, 3e-13, True), (1e-5, 2e-6, True), (3e-7, 1e-7, False))
    assert cells(result) == ["< 1e-12 -", "< 1e-5 -", "3e-7 1e-7"]
    assert "where splitting stopped" in flowing(result)
    assert result.pvalue_errors["combined"] == 3e-13
    assert cells(with_pvalues([0, 0, 0], 1999)) == ["< 0.0005 0.0005"] * 3
