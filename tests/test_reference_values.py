"""score_test on real data, against a separate implementation and against other software."""

import numpy as np
import pandas as pd
import pytest

from mixedscore import load_dataset, score_test
from tests.designs import statistics
from tests.oracles.stored import OUTSIDE, REFERENCE, wheat_kernel


@pytest.mark.parametrize(
    "case", REFERENCE, ids=lambda c: " ".join([c["data"], c["formula"], *c["arguments"].values()])
)
def test_reference_statistics(case):
    result = score_test(
        case["formula"], load_dataset(case["data"]), n_resamples=19, rng=0, **case["arguments"]
    )
    expected = pd.Series(case["statistics"], dtype=float)
    np.testing.assert_allclose(result.statistics[expected.index], expected, rtol=1e-4)
    for test in expected.index[expected.isna()]:
        assert np.isnan(result.pvalues[test])
        assert any(test in note.lower() and "identifiable" in note for note in result.notes)


@pytest.mark.parametrize("name", [n for n, c in OUTSIDE.items() if c["quantity"] == "statistic"])
def test_outside_statistics(name):
    case = OUTSIDE[name]
    data = load_dataset(case["data"]).assign(row=lambda frame: frame.index)
    options = dict(case["arguments"])
    if name == "spatial_error":
        options["matrices"] = {"K": pd.DataFrame(wheat_kernel(data))}
    ours = statistics(case["formula"], data, **options)[case["test"]]
    assert ours == pytest.approx(case["value"], rel=1e-7)


@pytest.mark.parametrize("name", ["one_way_f", "one_way_f_below_one"])
def test_bootstrap_is_the_exact_f_test(name):
    case, n_resamples = OUTSIDE[name], 99_999
    result = score_test(case["formula"], load_dataset(case["data"]), n_resamples=n_resamples, rng=0)
    error = np.sqrt(case["value"] * (1 - case["value"]) / n_resamples)
    assert result.pvalue == pytest.approx(case["value"], abs=3 * error)
