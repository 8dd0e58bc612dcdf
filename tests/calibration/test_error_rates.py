"""A quick, seeded part of the studies in benchmarks/, with bounds of 3.3 standard errors."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import paper_tables, power
from benchmarks.null_designs import LARGE, ORDINARY, WRONG_VARIANCE
from benchmarks.size import measure_size

N_SETS = 400


def margin(rate, n_sets=N_SETS):
    return 3.3 * np.sqrt(rate * (1 - rate) / n_sets)


def rates(name, designs, method="auto"):
    rows = measure_size(name, replace(designs[name], n_resamples=39), N_SETS, method=method)
    return {row["test"]: row["at_0.05"] for row in rows}


@pytest.mark.parametrize(
    ("name", "designs"),
    [
        ("10 x 6, two cluster-level covariates", ORDINARY),
        ("binary, 6% events, 60 x 4", ORDINARY),
        ("binary, 1,000 x 12, crossed with 5 levels", LARGE),
    ],
)
def test_the_default_holds_its_level(name, designs):
    for rate in rates(name, designs).values():
        assert rate == pytest.approx(0.05, abs=margin(0.05))


def test_pairwise_holds_its_level_when_the_variance_is_wrong():
    found = rates("Poisson fitted to negative binomial", WRONG_VARIANCE)
    assert found["pairwise"] == pytest.approx(0.05, abs=margin(0.05))
    assert found["overdispersion"] > 0.9


def test_power_on_the_papers_linear_design():
    pvalues = power.our_pvalues("linear, 40 x 4, variance 0.1", N_SETS, n_resamples=199)
    assert (pvalues <= 0.05).mean() > 0.54 - margin(0.54)


def test_a_row_of_the_papers_table():
    row = paper_tables.published().query("model == 'linear' and sigma1_sq == 0.2").iloc[1]
    ours = paper_tables.measure(row.to_dict(), 300)
    for name in paper_tables.TESTS:
        expected = row[f"rerun_{name}"]
        assert ours[name] == pytest.approx(expected, abs=margin(expected, 300))
