"""Time in any form gives ar1 the lags that 0, 1, 2, ... would."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from mixedscore import DataError, MixedScoreWarning, score_test, simulate
from mixedscore.design.build import build_design
from mixedscore.structures import term_syntax
from tests.design.helpers import notes_of

VISITS = np.array([0, 1, 2, 3, 5, 6])
FORMULA = "y ~ 1 + ar1(0 + t | g)"
FRAME = simulate(
    FORMULA,
    pd.DataFrame({"t": np.tile(VISITS, 30), "g": np.repeat(range(30), 6)}),
    coefficients=[0],
    covariances={"variance": 4, "rho": -0.6},
    rng=1,
)
ZONE = "America/New_York"  # its clocks changed on 10 March and 3 November 2024


def stamps(start, step, zone=None):
    return pd.date_range(start, periods=7, freq=step, tz=zone)


TIMES = {
    "months": (pd.period_range("2023-11", periods=7, freq="M"), "one period"),
    "quarters": (pd.period_range("2023Q3", periods=7, freq="Q"), "one period"),
    "pairs of days": (pd.period_range("2024-01-01", periods=7, freq="2D"), "one period"),
    "mornings": (stamps("2024-03-08 09:00", "D"), "one day"),
    "local midnights": (stamps("2024-03-08", "D", ZONE), "one day"),
    "local mornings": (stamps("2024-11-01 09:00", "D", ZONE), "one day"),
    "UTC midnights": (stamps("2024-03-08", "D", "UTC").tz_convert(ZONE), "one day"),
    "a skipped hour": (stamps("2024-03-10", "60min", ZONE), "one hour"),
    "a repeated hour": (stamps("2024-11-03", "60min", ZONE), "one hour"),
    "local half days": (stamps("2024-03-09 09:00", "720min").tz_localize(ZONE), "12 hours"),
    "month starts": (stamps("2023-11-01", "MS", ZONE), "one month"),
    "month ends": (stamps("2023-11-30", pd.offsets.MonthEnd()), "one month"),
    "years": (stamps("1965-01-01", "YS"), "12 months"),
    "durations": (pd.timedelta_range("7min", periods=7, freq="15min"), "15 minutes"),
}
CONTAINERS = {
    "pandas": lambda d: d,
    "objects": lambda d: d.astype({"t": object}),
    "polars": pl.from_pandas,
    "arrow": lambda d: pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype),
}


def with_times(times):
    return FRAME.assign(t=times[FRAME.t.to_numpy()])


def lags(design):
    times = pd.Series(design.terms[0].columns[:, 0])
    return times.groupby(design.terms[0].group.codes).diff().dropna().tolist()


def build(data, formula=FORMULA):
    return build_design(formula, data, syntax=term_syntax())


@pytest.mark.parametrize("kind", TIMES)
def test_lags_are_steps(kind):
    times, step = TIMES[kind]
    frame = with_times(times)
    frame.loc[7, "t"] = pd.NaT
    for name, convert in CONTAINERS.items():
        if name != "polars" or not isinstance(times, pd.PeriodIndex):
            design = build(convert(frame))
            assert lags(design) == lags(build(FRAME.drop(index=7))), name
            assert f"a step of t is {step}." in notes_of(design), name


def test_each_group_may_keep_its_own_hour_or_day():
    daily = with_times(stamps("2024-01-01", "D"))
    daily["t"] += pd.to_timedelta(daily.g * 37, "min")
    months = [
        pd.Timestamp(2024, 1, g + 1) + pd.DateOffset(months=t) for t, g in FRAME[["t", "g"]].values
    ]
    assert lags(build(daily)) == lags(build(FRAME.assign(t=months))) == lags(build(FRAME))


def test_monthly_periods_show_a_negative_correlation():
    monthly, plain = (
        score_test(FORMULA, data, n_resamples=1) for data in (with_times(TIMES["months"][0]), FRAME)
    )
    assert monthly.statistic == pytest.approx(plain.statistic)
    np.testing.assert_allclose(monthly.gamma, plain.gamma)
    assert monthly.gamma.loc["combined"].iloc[-1] < 0


@pytest.mark.parametrize("times", [np.arange(7) * 14, stamps("2024-01-01", "14D")])
def test_times_that_are_never_one_step_apart(times):
    with pytest.warns(MixedScoreWarning, match="one step apart; the nearest are 14"):
        score_test(FORMULA, with_times(times), n_resamples=1)


def test_local_midnights_are_labelled_by_date():
    design = build(with_times(TIMES["local midnights"][0]), 'y ~ I(t == "2024-03-11") + (1 | g)')
    np.testing.assert_array_equal(design.fixed[:, 1], FRAME.t == 3)


MONTHS = pd.Series(pd.date_range("2021-01-01", periods=6, freq="MS").repeat(2))


@pytest.mark.parametrize(
    ("times", "april"),
    [
        (MONTHS, "2021-04-01"),
        (MONTHS.dt.date, "2021/4/1"),
        (MONTHS.dt.to_period("M"), "2021-04"),
        (MONTHS + pd.Timedelta(hours=9), "2021-04-01 09:00"),
        ((MONTHS + pd.Timedelta(hours=9)).dt.tz_localize("Europe/Paris"), "2021-04-01 09:00"),
    ],
)
def test_text_beside_dates_is_a_date(times, april):
    month = MONTHS.dt.month
    data = pd.DataFrame({"y": np.arange(12.0), "g": [0, 1] * 6, "t": times})
    cases = {
        "t == {}": month == 4,
        "t %in% c({})": month == 4,
        "t >= {}": month >= 4,
        "{} > t": month < 4,
    }
    for test, expected in cases.items():
        design = build(data, f"y ~ I({test.format(repr(april))}) + (1 | g)")
        np.testing.assert_array_equal(design.fixed[:, 1], expected)
    for vague in ("01/04/2021", "2021", "2021-13-45"):
        with pytest.raises(DataError, match="cannot be read as one"):
            build(data, f"y ~ I(t == {vague!r}) + (1 | g)")
