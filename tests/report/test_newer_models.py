"""What the summary tells a newcomer about a meta-analysis and a likelihood ratio."""

from mixedscore import load_dataset, score_test


def words(*arguments, **options):
    return " ".join(score_test(*arguments, n_resamples=99, rng=1, **options).summary().split())


def test_a_meta_analysis_is_told_of_heterogeneity():
    data = {"y": [-3.0, -1, 0, 1, 2, 4], "v": [0.1, 0.2] * 3, "study": list("abcdef")}
    text = words("y ~ 1 + (1 | study)", data, weights="1 / v", known_dispersion=1)
    assert "heterogeneity" in text
    assert "cannot be tested" not in text


def test_the_statistic_is_not_taken_for_the_likelihood_ratio():
    text = words("Yield ~ 1 + (1 | Batch)", load_dataset("Dyestuff"), compare="likelihood_ratio")
    assert "The Statistic column is the score test's." in text


def test_zero_inflation_is_named():
    text = words("count ~ 1 + (1 | site)", load_dataset("Salamanders"), "poisson", ziformula="~ 1")
    assert "Zeros: ~ 1 (zero inflation)" in text
