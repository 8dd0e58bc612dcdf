"""What `compare` changes for a user, on data where the paper's statistic misses an effect."""

import re

import numpy as np
import pandas as pd
import pytest

from mixedscore import (
    MixedScoreError,
    MixedScoreWarning,
    load_dataset,
    power,
    ranova,
    score_test,
)
from tests.designs import COMPARES, clustered, uneven, with_response
from tests.report.cases import CASES, case, flowing

BLOCKS = "y ~ factor(block) + trt + (1 | p)"
CROSSED = "y ~ 1 + (1 | g) + (1 | h)"
EXPLANATION = "0 beside a small p-value because the fixed effects absorb"
ALL_ZERO = "Nearly every null draw of the paper's statistic is 0"


def one_large_group():
    """The exact F test gives 4e-10."""
    r = np.random.default_rng(2)
    g = np.repeat(range(51), [1000] + [5] * 50)
    y = r.normal(size=1250) + r.normal(0, 0.6, 51)[g]
    return pd.DataFrame({"y": y, "g": g, "h": np.arange(1250) % 5})


def fixed_blocks():
    """The exact F test gives 0.0059."""
    r = np.random.default_rng(3)
    p = np.repeat(range(100), 5)
    y = r.normal(0, 0.45, 100)[p] + r.normal(size=500)
    return pd.DataFrame({"y": y, "p": p, "block": p // 2, "trt": p % 2})


def assert_same_statistics(first, second):
    pd.testing.assert_series_equal(first.statistics, second.statistics, check_exact=True)
    pd.testing.assert_frame_equal(first.gamma, second.gamma, check_exact=True)


@pytest.mark.parametrize("method", ["bootstrap", "large_sample"])
def test_one_large_group_does_not_hide_the_others(method):
    options = {"method": method, "n_resamples": 999, "rng": 0}
    ours = score_test("y ~ 1 + (1 | g)", one_large_group(), **options)
    assert (ours.statistic, ours.pvalue) == (0, 0.001)
    assert ours.pvalues["pairwise"] <= 0.01
    assert f"The combined and pairwise statistics are {EXPLANATION}" in flowing(ours)
    with pytest.warns(MixedScoreWarning, match=ALL_ZERO):
        paper = score_test("y ~ 1 + (1 | g)", one_large_group(), compare="paper", **options)
    assert paper.pvalue == 1 and EXPLANATION not in flowing(paper)
    assert_same_statistics(ours, paper)


def test_fixed_blocks_do_not_hide_the_plots():
    ours = score_test(BLOCKS, fixed_blocks(), n_resamples=3999, rng=0)
    assert ours.statistic == 0 and EXPLANATION in flowing(ours)
    assert ours.pvalue == pytest.approx(0.0059, abs=4 * np.sqrt(0.0059 / 3999))
    assert not any(ALL_ZERO in note for note in ours.notes)
    with pytest.warns(MixedScoreWarning, match=f'{ALL_ZERO}.*Leave out compare="paper"'):
        paper = score_test(BLOCKS, fixed_blocks(), compare="paper", n_resamples=99, rng=0)
    assert paper.pvalue == 1 and not paper.null_distribution["combined"].any()
    assert_same_statistics(ours, paper)


@pytest.mark.parametrize("name", CASES)
def test_ordinary_data_keep_the_papers_statistics_and_raise_no_doubt(name):
    ours, paper = case(name), case(name, "paper")
    assert_same_statistics(ours, paper)
    for result in (ours, paper):
        assert not any(ALL_ZERO in note or "One cluster" in note for note in result.notes)
        assert EXPLANATION not in flowing(result)


@pytest.mark.parametrize(
    ("terms", "kept"), [("(1 | g) + (1 | t)", "(1 | t)"), ("(t | g)", "(1 | g)")]
)
def test_kept_terms_on_a_balanced_design_need_no_tempering(terms, kept):
    rng = np.random.default_rng(0)
    data = clustered(rng, 12, 6)
    data["y"] = rng.normal(rng.normal(size=12)[data.g] * (1 + data.t / 2) + data.t % 2)
    ours, paper = (
        score_test(f"y ~ 1 + {terms}", data, given=kept, compare=compare, n_resamples=19, rng=0)
        for compare in COMPARES
    )
    assert ours.to_frame().loc["combined", "compared"] == ours.statistic > 0
    pd.testing.assert_frame_equal(ours.null_distribution, paper.null_distribution)


def test_one_large_group_does_not_hide_the_others_beside_a_kept_term():
    options = {"given": "(1 | h)", "n_resamples": 99, "rng": 0}
    ours, paper = (score_test(CROSSED, one_large_group(), compare=c, **options) for c in COMPARES)
    assert ours.pvalue == 0.01 and paper.pvalue > 0.1
    assert_same_statistics(ours, paper)
    total = ours.contributions()["contribution"].sum()
    assert total**2 == pytest.approx(ours.to_frame().loc["combined", "compared"])


@pytest.mark.filterwarnings(f"ignore:{ALL_ZERO}")
def test_ranova_passes_compare_to_every_row():
    ours, paper = (
        ranova(CROSSED, one_large_group(), compare=compare, n_resamples=99, rng=0)
        for compare in (None, "paper")
    )
    rows = ours["given"].isin(["", "(1 | h)"])
    assert list(ours.loc[rows, "pvalue"]) == [0.01, 0.01]
    assert (paper.loc[rows, "pvalue"] > ours.loc[rows, "pvalue"]).all()
    pd.testing.assert_series_equal(ours["statistic"], paper["statistic"])


@pytest.mark.parametrize("kept", [None, "(1 | h)"])
def test_power_gains_from_the_adjustment_on_the_same_data_sets(kept):
    data = uneven(np.random.default_rng(0), [400] + [4] * 30)
    formula, variances = (CROSSED, [0.5, 0.1]) if kept else ("y ~ 1 + (1 | g)", 0.5)
    options = {"coefficients": [0], "covariances": variances}
    options |= {"n_simulations": 50, "n_resamples": 19}
    ours, paper = (
        power(formula, data, given=kept, compare=compare, rng=0, progress=False, **options)
        .set_index("test")
        .loc["combined", "power"]
        for compare in (None, "paper")
    )
    assert ours >= 0.9 and ours > paper + 0.1


@pytest.mark.parametrize("function", [score_test, ranova, power])
@pytest.mark.parametrize(
    ("compare", "message"),
    [("papers", "compare 'papers'. Did you mean 'paper'"), (True, "compare.*adjusted.*paper")],
)
def test_an_unknown_value_is_named(function, compare, message):
    options = {"coefficients": [0], "covariances": 1} if function is power else {}
    with pytest.raises(MixedScoreError, match=message):
        function("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"), compare=compare, **options)


@pytest.mark.parametrize("function", [score_test, power])
def test_the_multiplier_method_cannot_be_adjusted(function):
    options = {"coefficients": [0], "covariances": 1} if function is power else {}
    options |= {"method": "multiplier", "compare": "adjusted"}
    with pytest.raises(MixedScoreError, match='cannot be used with method="multiplier"'):
        function("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"), **options)


def test_the_multiplier_method_is_the_papers_unasked():
    pd.testing.assert_frame_equal(case("paper").to_frame(), case("paper", "paper").to_frame())
    assert "adjusted" not in case("paper").summary().lower()


def seizures():
    """Two rows a patient: the baseline count, and the total of the four visits."""
    patients = load_dataset("epil").groupby("subject", observed=True)
    patients = patients.agg(y=("y", "sum"), base=("base", "first"), trt=("trt", "first"))
    before = pd.DataFrame({"y": patients["base"], "phase": "baseline"})
    after = pd.DataFrame({"y": patients["y"], "phase": patients["trt"].astype(str)})
    return pd.concat([before, after]).reset_index()


def test_a_cluster_that_silences_the_pairwise_test_is_named_with_a_call_that_works():
    data = seizures()
    result = score_test("y ~ phase + (1 | subject)", data, "poisson", n_resamples=999, rng=0)
    assert result.pvalues["pairwise"] > 0.01
    (note,) = (note for note in result.notes if note.startswith("One cluster"))
    assert "subject = '49'" in note and "subject = '49'" in flowing(result)

    def quick(*arguments, **options):
        return score_test(*arguments, **options, n_resamples=199, rng=0)

    call = re.search(r"score_test\(.*\)", note)[0]
    assert eval(call, {"score_test": quick, "data": data}).pvalue == 0.005


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.parametrize("effect", [0, 0.3])
def test_a_cluster_is_not_named_just_for_being_large(family, effect):
    rng = np.random.default_rng(0)
    data = with_response(rng, uneven(rng, [200] + [4] * 30), family, effect)
    weights = None if family == "poisson" else "w"
    result = score_test("y ~ x + (1 | g)", data, family, weights=weights, n_resamples=19, rng=0)
    assert not any("One cluster" in note for note in result.notes)
