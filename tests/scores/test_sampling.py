import numpy as np
import pytest

from mixedscore.scores.sampling import sample_for_skewness


def test_few_summands_are_all_kept_unweighted():
    chosen, weights = sample_for_skewness(np.array([3.0, 0, 1]), 5, np.random.default_rng(0))
    assert chosen.tolist() == [0, 2]
    assert weights.tolist() == [1, 1]


def test_third_cumulants_are_kept_and_variance_is_left_over():
    rng = np.random.default_rng(0)
    sizes = np.append([500.0, 80.0], rng.lognormal(size=5000))
    chosen, weights = sample_for_skewness(sizes, 100, rng)
    assert len(chosen) == 100
    assert weights[:2].tolist() == [1, 1]
    kept = sizes[chosen] * weights
    assert (kept[2:] ** 3).sum() == pytest.approx((sizes[2:] ** 3).sum(), rel=1e-9)
    assert (kept**2).sum() < (sizes**2).sum()
