"""power() against exact results, and against simulate() and score_test() in a loop."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from mixedscore import (
    DataError,
    MixedScoreError,
    MixedScoreWarning,
    SizeError,
    power,
    score_test,
    simulate,
)
from mixedscore.simulation.settings import choose_resamples
from mixedscore.simulation.table import wilson_interval
from tests.simulation.cases import (
    FAMILIES,
    STRUCTURES,
    clustered,
    family_arguments,
    structure_arguments,
)

DATA = clustered(10)
# A warning about an odd draw is no concern of the tests that use this.
tolerant = pytest.mark.filterwarnings("ignore::mixedscore.MixedScoreWarning")


def study(formula="y ~ 1 + (1 | g)", data=DATA, **arguments):
    usual = {"coefficients": [0], "covariances": 0.5, "n_simulations": 10, "n_resamples": 19}
    return power(formula, data, **usual | {"rng": 1, "progress": False} | arguments)


def combined(table):
    return table[table["test"] == "combined"]


def test_size_and_power_are_those_of_the_exact_f_test():
    """In a balanced one-way layout the statistic is monotone in F, so its ranks are F's."""
    table = study(effect_sizes=[0, 1], alpha=[0.05, 0.2], n_simulations=300, n_resamples=99)
    u = (np.arange(20000) + 0.5) / 20000
    for row in combined(table).itertuples():
        tail = stats.f.sf((1 + 4 * 0.5 * row.effect_size) * stats.f.ppf(u, 9, 30), 9, 30)
        exact = stats.binom.cdf(round(100 * row.alpha) - 1, 99, tail).mean()
        assert stats.binomtest(row.n_rejected, 300, exact).pvalue > 1e-3


@tolerant
@pytest.mark.parametrize(
    ("formula", "model", "options"),
    [
        ("y ~ 1 + (t | g)", {"weights": "person"}, {"method": "multiplier", "grid": "paper"}),
        ("cbind(s, 5 - s) ~ 1 + (1 | g)", {"family": "binomial", "link": "cloglog"}, {}),
        ("y ~ 1 + (1 | g)", {"family": "poisson", "offset": "t"}, {"method": "large_sample"}),
        ("y ~ 1 + (t | g)", {}, {"given": "(1 | g)"}),
        ("y ~ 1 + (t | g)", {"family": "poisson"}, {"given": "(1 | g)"}),
        ("cbind(s, 5 - s) ~ 1 + (t | g)", {"family": "binomial"}, {"given": "(1 | g)"}),
    ],
)
def test_it_is_simulate_then_score_test(formula, model, options):
    alphas = np.arange(1, 20) / 20
    table = study(formula, covariances=0.02, alpha=alphas, n_simulations=3, **model, **options)
    entropy = np.random.default_rng(1).integers(2**32, size=4).tolist()
    pvalues = []
    for seed in np.random.SeedSequence(entropy).spawn(3):
        _, response, resamples = seed.spawn(3)
        frame = simulate(formula, DATA, coefficients=[0], covariances=0.02, rng=response, **model)
        result = score_test(formula, frame, n_resamples=19, rng=resamples, **model, **options)
        pvalues.append(result.pvalues[["combined", "pairwise", "overdispersion"]])
    expected = (np.array(pvalues) <= alphas[:, None, None]).sum(axis=1)
    assert expected.any()
    np.testing.assert_array_equal(table["n_rejected"], expected.ravel())


def assert_tells_effect_from_none(table):
    none, large = combined(table)["n_rejected"]
    assert none <= 2 < large  # of 4; a true null gives more once in 2,000 runs
    assert not combined(table)["n_untestable"].any()


@tolerant
@pytest.mark.parametrize("name", FAMILIES)
def test_every_family(name):
    arguments = family_arguments(name) | {"effect_sizes": [0, 2], "n_simulations": 4}
    assert_tells_effect_from_none(study("y ~ t + (1 | g)", clustered(40, 6), **arguments))


@pytest.mark.parametrize("name", STRUCTURES)
def test_every_structure(name, user_structures):
    arguments = structure_arguments(name) | {"effect_sizes": [0, 2], "n_simulations": 4}
    grid = 3 if name in ("cs", "toep", "homtoep", "rr", "mat") else None  # the slow searches
    assert_tells_effect_from_none(study(n_clusters=45, grid=grid, **arguments))


def test_a_row_does_not_depend_on_the_other_settings():
    whole = study(effect_sizes=[0, 0.5], n_clusters=[7, 20], alpha=[0.05, 0.5])
    assert len(whole) == 24
    part = whole.query("effect_size == 0.5 and n_clusters == 20 and alpha == 0.5")
    alone = study(effect_sizes=0.5, n_clusters=20, alpha=0.5)
    assert_frame_equal(part.reset_index(drop=True), alone)


def test_an_effect_size_multiplies_the_covariances():
    alphas = np.arange(1, 20) / 20
    scaled = study(covariances=0.05, effect_sizes=4, alpha=alphas)
    assert scaled["n_rejected"].equals(study(covariances=0.2, alpha=alphas)["n_rejected"])


def test_a_function_draws_each_frame_afresh():
    seen = set()

    def design(rng, n):
        seen.add((n, rng.random()))
        return clustered(n)

    table = study(data=design, n_clusters=[5, 10])
    assert len(seen) == 20
    assert_frame_equal(table[3:].reset_index(drop=True), study())
    unknown = study(data=lambda rng: DATA)
    assert unknown["n_clusters"].isna().all()
    assert unknown["n_rejected"].equals(study()["n_rejected"])


def test_untestable_data_sets_are_counted_and_warned_of_once():
    with pytest.warns(MixedScoreWarning) as caught:
        table = study(family="poisson", coefficients=[-4], covariances=0, n_simulations=100)
    refused, others = (str(warning.message) for warning in caught)
    assert "of 100 data sets could not be tested" in refused
    assert others.startswith("Some data sets were tested with a warning")
    assert {warning.filename for warning in caught} == {__file__}
    row = combined(table).iloc[0]
    assert stats.binomtest(row["n_untestable"], 100, np.exp(-40 * np.exp(-4))).pvalue > 1e-3
    assert row["power"] == row["n_rejected"] / 100
    assert "constant" in row["reason"]


def test_a_frame_that_lacks_a_column_is_counted():
    def design(rng):
        return DATA.assign(x=DATA["t"] * (rng.random() < 0.5))

    with pytest.warns(MixedScoreWarning, match="could not be tested.*Dropped aliased"):
        table = study("y ~ x + (1 | g)", design, coefficients=[0, 1], n_simulations=20)
    assert combined(table)["n_untestable"].between(1, 19).all()


def test_a_test_that_is_never_identifiable_is_nan_with_its_reason():
    table = study(data=clustered(30), family="binomial").set_index("test")
    assert table.loc["overdispersion", ["power", "lower", "upper"]].isna().all()
    assert table["n_untestable"].tolist() == [0, 0, 10]
    assert table["reason"].astype(bool).tolist() == [False, False, True]


def test_a_warning_about_the_design_is_given_once():
    data = DATA.assign(g=DATA["g"].astype(str).replace({"0": "a", "1": "A"}))
    with pytest.warns(MixedScoreWarning, match="'a'") as caught:
        study(data=data, effect_sizes=[0, 1])
    assert len(caught) == 1


def test_nothing_testable_is_an_error():
    with pytest.raises(DataError, match="None of the simulated data sets.*constant"):
        study(family="poisson", coefficients=[-50])


@pytest.mark.parametrize("n", [1, 7, 1000])
def test_the_interval_is_wilsons(n):
    counts = np.unique([0, 1, n // 2, n])
    expected = [stats.binomtest(k, n).proportion_ci(method="wilson") for k in counts]
    lower, upper = wilson_interval(counts / n, n)
    np.testing.assert_allclose(np.column_stack([lower, upper]), expected, atol=1e-12)
    assert (lower[0], upper[-1]) == (0, 1)


@pytest.mark.parametrize(
    ("alphas", "expected"),
    [((0.05,), 399), ((0.05, 0.01), 1999), ((0.03,), 699), ((0.05 / 3,), 1199), ((0.0123,), 1626)],
)
def test_default_resamples_make_the_level_exact_where_that_is_cheap(alphas, expected):
    assert choose_resamples(None, alphas) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 5}, "between 0 and 1"),
        ({"alpha": "0.05"}, "between 0 and 1"),
        ({"alpha": 0.01}, "nothing is rejected at alpha=0.01"),
        ({"effect_sizes": [1, -1]}, "0 or more"),
        ({"effect_sizes": np.nan}, "finite"),
        ({"effect_sizes": []}, "one value or more"),
        ({"effect_sizes": [1, 1.0]}, "each once"),
        ({"n_clusters": [10.5]}, "whole number"),
        ({"n_clusters": [1, 10]}, "With n_clusters=1:"),
        ({"n_simulations": 0}, "n_simulations must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"method": "bootsrap"}, "Did you mean 'bootstrap'"),
        ({"grid": "papers"}, "grid"),
        ({"progress": "yes"}, "progress must be"),
        ({"data": lambda rng: DATA, "n_clusters": 5}, r"data\(rng, n_clusters\)"),
        ({"data": lambda rng, n: DATA}, r"data\(rng\)"),
        ({"data": lambda rng: None}, "Cannot read"),
        ({"data": lambda rng: DATA, "coefficients": [0, 1]}, "length 2, not 1"),
        ({"data": pd.DataFrame({"h": [1, 2]})}, "'g' is not in"),
        ({"family": "poisson", "link": "identity"}, "no valid poisson mean"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(MixedScoreError, match=message):
        study(**arguments)


@pytest.mark.parametrize(
    "arguments",
    [{"n_simulations": 10**9}, {"n_clusters": 10**9}, {"alpha": 1e-300, "n_resamples": None}],
)
def test_sizes_that_cannot_be_served_are_refused_at_once(arguments):
    with pytest.raises(SizeError, match="limit"):
        study(**arguments)


@tolerant
@pytest.mark.parametrize(("left", "family"), [("y", "poisson"), ("cbind(s, 20 - s)", "binomial")])
def test_a_kept_intercept_is_no_evidence_of_a_slope(left, family):
    table = study(
        f"{left} ~ 1 + (t | g)",
        clustered(20),
        family=family,
        coefficients=[1],
        covariances=[1, 0.3],
        given="(1 | g)",
        effect_sizes=[0, 1],
        n_simulations=4,
    )
    assert_tells_effect_from_none(table)


@pytest.mark.parametrize("name", ["effect_sizes", "n_clusters"])
def test_an_endless_list_of_settings_is_refused_at_once(name):
    with pytest.raises(SizeError, match=f"{name} holds more than 10,000"):
        study(**{name: range(2, 10**15)})


@pytest.mark.parametrize("fixed", ["1", "family"])
def test_clusters_named_by_two_columns(fixed):
    family, member = np.indices((4, 3, 4)).reshape(3, -1)[:2]
    data = {"family": family, "ID": member, "person": 3 * family + member}
    options = {"coefficients": [0] * (1 + (fixed != "1")), "covariances": 0.1, "rng": 1}
    options |= {"n_clusters": [7, 48], "n_simulations": 5, "n_resamples": 19}
    options["alpha"] = np.arange(1, 20) / 20
    tables = [power(f"y ~ {fixed} + (1 | {g})", data, **options) for g in ("family:ID", "person")]
    rates = [table.query("test == 'combined'").groupby("n_clusters")["power"] for table in tables]
    np.testing.assert_array_equal(rates[0].get_group(7), rates[1].get_group(7))
    assert rates[0].get_group(48).mean() > rates[0].get_group(7).mean()


def test_a_subsample_in_which_two_terms_coincide_is_untestable():
    classes = np.repeat(np.arange(18), 4)
    with pytest.warns(MixedScoreWarning, match="could not be tested.*frame that was drawn"):
        table = power(
            "y ~ 1 + (1 | cls) + (1 | school)",
            {"cls": classes, "school": classes // 3},
            given="(1 | cls)",
            coefficients=[0],
            covariances=[1, 1],
            n_clusters=4,  # in four different schools with probability 0.4
            n_simulations=12,
            n_resamples=19,
            rng=1,
        )
    assert 0 < table.set_index("test").loc["combined", "n_untestable"] < 12
