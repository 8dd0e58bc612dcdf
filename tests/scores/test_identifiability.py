"""A test that the design cannot support is NaN with a reason, or an error."""

import numpy as np
import pytest

from mixedscore import DataError, MixedScoreWarning, score_test
from tests.designs import clustered, with_response


def data_for(family):
    rng = np.random.default_rng(0)
    return with_response(rng, clustered(rng, 8, 5), family, 0.3).assign(row=range(40))


def test_one_row_per_group_tests_counts_for_overdispersion_alone():
    result = score_test("y ~ x + (1 | row)", data_for("poisson"), "poisson", n_resamples=9)
    assert result.statistics.isna().tolist() == [False, True, False]
    assert result.statistic == pytest.approx(result.statistics["overdispersion"])
    assert any("share a random effect" in note for note in result.notes)


@pytest.mark.parametrize("terms", ["(1 | row)", "(1 | g) + (1 | row)"])
def test_one_row_per_group_is_the_gaussian_residual(terms):
    with pytest.raises(DataError, match=r"\(1 \| row\).*one row per group"):
        score_test(f"y ~ x + {terms}", data_for("gaussian"))


@pytest.mark.parametrize("n_ones", [13, 20])
def test_a_saturated_binary_mean_leaves_no_overdispersion(n_ones):
    data = data_for("poisson").assign(y=np.arange(40) < n_ones)
    result = score_test("y ~ 1 + (1 | g)", data, "binomial", n_resamples=9)
    assert result.statistics.isna().tolist() == [False, False, True]
    with pytest.warns(MixedScoreWarning, match="cannot be tested"):
        result = score_test("y ~ 1 + (1 | row)", data, "binomial")
    assert result.pvalues.isna().all()
    assert "nan" not in str(result.summary()).split()


@pytest.mark.parametrize("family", ["gaussian", "ordinal"])
def test_a_group_that_is_also_a_fixed_factor(family):
    with pytest.warns(MixedScoreWarning, match="Remove h from the fixed part"):
        result = score_test("y ~ factor(h) + (1 | h)", data_for(family), family, n_resamples=9)
    assert result.pvalues[["combined", "pairwise"]].isna().all()
