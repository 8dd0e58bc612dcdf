"""Dates, time stamps, periods and durations as whole steps, between which lags are counted."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixedscore._typing import Floats, Ints
from mixedscore.design.tables.columns import clock_times, days, elapsed_times
from mixedscore.design.tables.values import Rows
from mixedscore.errors import DataError

_UNITS = {
    "D": "day",
    "h": "hour",
    "m": "minute",
    "s": "second",
    "ms": "millisecond",
    "us": "microsecond",
    "ns": "nanosecond",
}
_YEAR_FIRST = re.compile(r"\d{4}\D\d\d?\D\d")  # 01/02/2020 could be either of two days
_DAY = np.timedelta64(1, "D")


def count_steps(column: pd.Series, name: str, rows: Rows, groups: Ints) -> tuple[Ints, str]:
    """Return the step at which each of `rows` falls, and the length of a step in words.

    Only differences within `groups` matter, so each group may keep its own hour of the day.
    """
    # For each row, some row of its group.
    member = np.zeros(groups.max() + 1, dtype=np.intp)
    member[groups] = np.arange(len(groups))
    peers = member[groups]
    if isinstance(column.dtype, pd.PeriodDtype):
        periods: Any = column.array[rows]
        step = int(np.gcd(periods.freq.n, _common_step(periods.asi8, peers)))
        whole = step == periods.freq.n  # unless periods such as "2D" overlap
        return (
            periods.asi8 // step,
            "one period" if whole else f"{step}/{periods.freq.n} of a period",
        )
    elapsed, local = elapsed_times(column, name)[rows], clock_times(column, name)[rows]
    if local.dtype.kind == "M" and (months := _calendar_months(local, peers)) is not None:
        step = _common_step(months, peers) or 1
        return months // step, _amount(step, "month")
    # A clock change leaves days whole on the local clock, and hours whole in elapsed time.
    times = max(elapsed, local, key=lambda each: _clock_step(each, peers))
    length = _clock_step(times, peers)
    unit = next(unit for unit in _UNITS if not length % np.timedelta64(1, unit))  # type: ignore[call-overload]
    steps = (times - np.zeros((), times.dtype)) // length
    if abs(steps).max() > 2**53:  # too long for a float
        steps -= steps[peers]
    return steps, _amount(int(length // np.timedelta64(1, unit)), _UNITS[unit])  # type: ignore[call-overload]


def written_times(column: pd.Series, name: str, texts: Sequence[str]) -> Floats:
    """Read text such as "2020-03-01" as days, on the column's own clock or calendar."""
    times = []
    for text in texts:
        names_a_day = bool(_YEAR_FIRST.match(text))
        try:
            if isinstance(column.dtype, pd.PeriodDtype):
                frequency: Any = column.dtype.freq
                period = pd.Period(text, frequency)
                time, is_whole = period.to_timestamp(), names_a_day or str(period) == text
            else:
                time, is_whole = pd.Timestamp(text), names_a_day
                if time.tzinfo is None and column.notna().any():
                    time = time.tz_localize(getattr(column.dropna().iloc[0], "tzinfo", None))
        except Exception:  # a skipped hour raises a class of pytz's under pandas 2
            is_whole = False
        if not is_whole:
            raise DataError(
                f"{name} holds dates, but {text!r} cannot be read as one. Write it as "
                '"2020-03-01" or "2020-03-01 09:00".'
            )
        times.append(days(time.to_datetime64()))
    return np.array(times)


def _common_step(counts: Ints, peers: Ints) -> int:
    return int(np.gcd.reduce(counts - counts[peers]))


def _clock_step(times: NDArray[Any], peers: Ints) -> Any:
    """A day if all lags are whole days, and otherwise the longest step that divides them."""
    step = np.gcd.reduce((times - times[peers]).view(np.int64))
    length = step.astype(f"timedelta64[{np.datetime_data(times.dtype)[0]}]")
    return length if length % _DAY else _DAY


def _calendar_months(times: NDArray[Any], peers: Ints) -> Ints | None:
    """Months since 1970, if each group keeps to one day of the month, or to the last."""
    months, dates = times.astype("datetime64[M]"), times.astype("datetime64[D]")
    hours, day = times - dates, dates - months
    is_last = (dates + _DAY).astype("datetime64[M]") != months
    # The 30th of each month falls on the 28th in February.
    latest = np.zeros(len(times), dtype=np.int64)
    np.maximum.at(latest, peers, day.view(np.int64))
    on_the_day = is_last | (day.view(np.int64) == latest[peers])
    return months.view(np.int64) if (on_the_day & (hours == hours[peers])).all() else None


def _amount(count: int, unit: str) -> str:
    return f"one {unit}" if count == 1 else f"{count:,} {unit}s"
