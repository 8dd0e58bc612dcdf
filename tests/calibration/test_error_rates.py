"""A quick, seeded part of the studies in benchmarks/, with bounds of 3.3 standard errors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import paper_tables, power
from benchmarks.null_designs import LARGE, ORDINARY, RESPONSES, clusters
from benchmarks.size import measure_size
from benchmarks.study import generator, rejection_rate, repeat
from mixedscore.calibration.methods import Resampling
from mixedscore.design.records import Response
from tests.designs import prepare

N_SETS = 400
SIZE_SETS = 2000
BLOCKS = "y ~ x + factor(g %/% 2) + (1 | g)"
SIZE_DESIGNS = {
    "Poisson, one of 60 and 15 of 4": ("y ~ x + (1 | g)", [60] + [4] * 15, "poisson"),
    "Gaussian, 10 fixed blocks of 2 x 4": (BLOCKS, [4] * 20, "gaussian"),
}


def margin(rate, n_sets=N_SETS):
    return 3.3 * np.sqrt(rate * (1 - rate) / n_sets)


def holds_its_level(rate, n_sets=SIZE_SETS):
    return abs(rate - 0.05) <= margin(0.05, n_sets)


def sizes(name, formula, cluster_sizes, family, response):
    """Rejection rates on one layout, which is read once, since reading is much of the cost.

    With 19 draws a p-value can be exactly 0.05, so more would not change the size.
    """
    data = clusters(cluster_sizes, response)(generator(f"{name}, layout", 0))
    prepared, x = prepare(formula, data, family), data["x"].to_numpy()

    def trial(rng):
        drawn = Response("y", RESPONSES[response](rng, x).astype(float))
        findings = prepared.test(Resampling.read("auto", None, 19, rng, False), drawn)
        return {test: o.pvalue for test, o in findings.tests.items() if not o.reason}

    pvalues = repeat(name, trial, SIZE_SETS)
    assert pvalues[["combined", "pairwise"]].notna().all(axis=None)
    return {test: rejection_rate(column, 0.05) for test, column in pvalues.items()}


def test_the_size_check_tells_the_level_from_rates_of_two_and_eight_percent():
    counts = np.arange(SIZE_SETS + 1)
    accepted = counts[holds_its_level(counts / SIZE_SETS)]
    low, right, high = (stats.binom.pmf(accepted, SIZE_SETS, p).sum() for p in (0.02, 0.05, 0.08))
    assert low < 0.0001 and right > 0.999 and high < 0.011


@pytest.mark.parametrize("name", SIZE_DESIGNS)
def test_the_default_holds_its_level(name):
    formula, cluster_sizes, family = SIZE_DESIGNS[name]
    found = sizes(name, formula, cluster_sizes, family, family)
    assert all(map(holds_its_level, found.values())), found


def test_pairwise_holds_its_level_when_the_variance_is_wrong_beside_fixed_blocks():
    name = "Poisson fitted to negative binomial, 20 fixed blocks of 2 x 5"
    found = sizes(name, BLOCKS, [5] * 40, "poisson", "overdispersed")
    assert holds_its_level(found["pairwise"]), found
    assert found["overdispersion"] > 0.9


@pytest.mark.parametrize(
    ("name", "designs"),
    [
        ("binary, 6% events, 60 x 4", ORDINARY),
        ("binary, 1,000 x 12, crossed with 5 levels", LARGE),
    ],
)
def test_further_designs_are_near_their_level(name, designs):
    """Fewer data sets, which show only gross errors."""
    rows = measure_size(name, replace(designs[name], n_resamples=19), N_SETS)
    found = {row["test"]: row["at_0.05"] for row in rows}
    assert all(holds_its_level(found[test], N_SETS) for test in power.TESTS), found


@pytest.mark.parametrize("name", ["one of 160 and 20 of 8", "50 fixed blocks of 2 plots of 5"])
def test_power_is_the_likelihood_ratios_where_the_papers_is_not(name):
    row = power.measure_power(name, 200, n_resamples=99)
    assert row["difference"] > -0.03 - 3.3 * row["error"]
    assert row["missed"] == 0 < row["clear"]
    assert row["paper"] < row["default"] - 0.1


def test_power_on_the_papers_linear_design():
    pvalues = power.our_pvalues("linear, 40 x 4, variance 0.1", N_SETS, n_resamples=199)
    assert (pvalues <= 0.05).mean() > 0.54 - margin(0.54)


def test_a_row_of_the_papers_table():
    row = paper_tables.published().query("model == 'linear' and sigma1_sq == 0.2").iloc[1]
    ours = paper_tables.measure(row.to_dict(), 300)
    for name in paper_tables.TESTS:
        expected = row[f"rerun_{name}"]
        assert ours[name] == pytest.approx(expected, abs=margin(expected, 300))
