"""Dates and times of day as people and loggers spell them. pandas does the parsing."""

import re
import warnings
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem import Timeline, Times

CLOCK = re.compile(r"\s*\d+:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm])?\s*")
SAMPLE = 1000  # cells on which the spellings are tried
# The counts that lie between these bounds mean dates from 1973 to 2128 or so: each with its unit in seconds, and zero.
_EPOCHS = [(1e8 * per_second, 5e9 * per_second, 1 / per_second, 0) for per_second in (1, 1e3, 1e6, 1e9)]
_SERIAL_DAYS = [(2e4, 8e4, 86400, 25569), (6.9e5, 7.8e5, 86400, 719529)]  # of spreadsheets, and of MATLAB


def parsed_dates(cells: list[str], spelling: str | None = None) -> tuple[Times, str]:
    """The times, with NaT for each cell that is none, and their spelling.

    Of the spellings that fit, such as day first and month first, the one that gives the most even times is taken.
    """
    import pandas as pd

    text = pd.Series(cells, dtype=str).str.strip()
    is_midnight = text.str.contains(r"[ T]24:00", regex=True).to_numpy()
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True) if is_midnight.any() else text
    if re.search(r":\d\d,\d", text.iloc[-1]):
        text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    spelling = spelling or _spelling(pd.concat([text[:SAMPLE], text[SAMPLE :: len(text) // SAMPLE + 1]]))
    return _parsed(text, spelling) + is_midnight * np.timedelta64(1, "D"), spelling


def _parsed(text: Any, spelling: str) -> Times:
    """With offsets from UTC, the first row's serves all, so that the days stay even."""
    import pandas as pd

    with warnings.catch_warnings(action="ignore"):
        stamps = pd.to_datetime(text, format=spelling, errors="coerce", utc=True)
        first = pd.to_datetime(text[stamps.notna()][:1], format=spelling)
    offset = (first.iloc[0].utcoffset() if len(first) else None) or pd.Timedelta(0)
    times: Times = (stamps.dt.tz_convert(None) + offset).to_numpy("datetime64[us]")
    return times


def _spelling(text: Any) -> str:
    from pandas.tseries.api import guess_datetime_format

    examples = [text.iloc[i] for i in (0, len(text) // 2, -1)]
    day_first = bool(re.match(r"\d\d?[.-]", examples[-1]))
    with warnings.catch_warnings(action="ignore"):
        guesses = [guess_datetime_format(each, order) for each in examples for order in (day_first, not day_first)]
    if short_year := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d\d( \d+:\d\d(:\d\d)?( [AaPp][Mm])?)?", examples[-1]):
        mark, clock, seconds, half = short_year.groups()
        time = (" %I:%M" if half else " %H:%M") * bool(clock) + ":%S" * bool(seconds) + " %p" * bool(half)
        guesses = [
            mark.join(order) + time for order in (("%d", "%m", "%y"), ("%m", "%d", "%y"))[:: 1 if day_first else -1]
        ]
    spellings = [each for each in dict.fromkeys(guesses) if each and not re.match(r"%Y.?%d", each)]

    def flaws(spelling: str) -> tuple[int, int, float]:
        timeline = Timeline.of(_parsed(text, spelling))
        return int(np.isnan(timeline.times).sum()), int((~timeline.follows[:SAMPLE]).sum()), timeline.spacing

    scores = {each: flaws(each) for each in ["ISO8601"] * bool(re.match(r"\d{4}", examples[-1])) + spellings}
    best = min(scores, key=scores.__getitem__, default="mixed")
    return best if not scores or scores[best][0] < len(text) / 4 or flaws("mixed") >= scores[best] else "mixed"


def parsed_clock(cells: list[str]) -> Times:
    """Times of day with no date. A fall of over half a day is midnight."""
    if not any(cell.strip()[-1:].isalpha() for cell in cells[:SAMPLE]):
        import pandas as pd

        text = pd.Series(cells, dtype=str).str.strip().str.replace(",", ".")
        seconds = pd.to_timedelta(text.where(text.str.count(":") > 1, text + ":00"), errors="coerce").dt.total_seconds()
    else:
        seconds = (parsed_dates([f"2001-01-01 {cell}" for cell in cells])[0] - np.datetime64("2001")) / np.timedelta64(
            1, "s"
        )
    values = np.asarray(seconds, dtype=float)
    return durations(values + 86400 * np.cumsum(np.diff(values, prepend=np.nan) < -43200))


def durations(seconds: Array) -> Times:
    """Seconds as `timedelta64`, with NaT for NaN."""
    unit, per_second = ("ns", 1e9) if np.nanmax(np.abs(seconds), initial=0) < 1e6 else ("us", 1e6)
    counts = np.rint(np.nan_to_num(seconds) * per_second).astype(np.int64)
    times: Times = counts.astype(f"timedelta64[{unit}]")
    times[np.isnan(seconds)] = "NaT"
    return times


def counted_dates(values: Array, may_be_days: bool) -> Times | None:
    """The dates that numbers stand for, if they are digits such as 20240131 or a count from an epoch."""
    low, high = np.nanmin(values), np.nanmax(values)
    digits = len(str(int(high)))
    if digits in (8, 10, 12, 14) and 19 <= low / 10 ** (digits - 2) <= high / 10 ** (digits - 2) < 21:
        spelled = parsed_dates([f"{value:.0f}" for value in values], "%Y%m%d%H%M%S"[: digits - 2])[0]
        if (np.isnan(spelled) == np.isnan(values)).all():
            return spelled
    for least, most, unit, zero in _EPOCHS + _SERIAL_DAYS * may_be_days:
        if least <= low and high < most:
            seconds = (values - zero) * unit
            return np.datetime64(0, "us") + durations(np.round(seconds, 2) if zero else seconds)
    return None


def assembled_dates(parts: dict[str, Array]) -> Times:
    """Dates from columns such as year, month, day and hour. An hour of 24 is the next midnight."""
    import pandas as pd

    year = parts.get("year", np.full(len(parts["day"]), 2000.0))
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    is_ordinal = "month" not in parts
    calendar = {"year": year, "month": parts.get("month", 1), "day": 1 if is_ordinal else parts["day"]}
    days: Times = pd.to_datetime(pd.DataFrame(calendar), errors="coerce").to_numpy("datetime64[us]")
    later = durations(86400 * (parts["day"] - 1) * is_ordinal)
    dates: Times = (days + later + time_of_day(parts)).astype("datetime64[us]")
    return dates


def time_of_day(parts: dict[str, Array]) -> Any:
    """The hour, minute and second as one duration. An hour such as 1330 holds the minutes too."""
    hour, minute, second = (parts.get(key, np.zeros(1)) for key in ("hour", "minute", "second"))
    if np.nanmax(hour) >= 100:
        hour, minute = np.divmod(hour, 100)
    elif (np.nanmax(hour) == 24 and np.nanmax(minute) == 60) or (minute == 60).all():
        minute = minute - 60  # EnergyPlus counts both from 1, to the end of the interval.
    return durations(3600 * hour + 60 * minute + second).astype("timedelta64[us]")


def as_one_year(times: Times) -> Times | None:
    """The times of a typical year, whose months come from different years, as those of one; or None if it is not."""
    timeline, day = Timeline.of(times), 86400
    jumps = (timeline.steps - 1) * timeline.spacing
    # A jump of whole years may be out by a leap day, which a typical year never has.
    years = jumps / (365.25 * day)
    is_seam = (np.abs(years - np.rint(years)) < 2 / 365) & (jumps % day == 0) & (jumps != 0)
    days_of_month = (times[1:].astype("datetime64[D]") - times[1:].astype("datetime64[M]")).astype(int)
    is_seam &= (days_of_month == 0) & (timeline.spacing <= day)
    if not (is_seam & (np.rint(years) != 0)).any() or np.isnan(times).any() or (timeline.steps[~is_seam] <= 0).all():
        return None
    first = times[0] - times[0].astype("datetime64[Y]") + np.datetime64("2001")
    steps = np.where(is_seam, durations(np.array([timeline.spacing])), np.diff(times))
    one_year: Times = (first + np.append(np.timedelta64(0, "s"), np.cumsum(steps))).astype("datetime64[us]")
    return one_year
