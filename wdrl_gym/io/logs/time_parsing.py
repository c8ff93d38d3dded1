"""Converting a column of text or numbers to times. Every time that a file does not store as one is parsed here.

Dates become `datetime64`, and times without a date become `timedelta64`. A cell that cannot be read becomes NaT.
"""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...problem import DAY, Timeline, Times

TRIAL_CELLS = 1000  # Date formats are tried on this many first cells, and on as many again spread over the rest.
MIXED = "mixed"  # pandas then infers a format for each cell
_TWO_DIGIT_YEAR = re.compile(
    r"\d\d?(?P<separator>[-/.])\d\d?(?P=separator)\d\d(?P<time> \d+:\d\d(?P<seconds>:\d\d)?(?P<am_pm> [AaPp][Mm])?)?"
)


class _Epoch(NamedTuple):
    """A way to store a date as a count. Counts between `least` and `most` are plausible dates of a log."""

    least: float
    most: float
    unit: float  # in seconds
    count_at_1970: float = 0


_UNIX_EPOCHS = [_Epoch(1e8 * per_second, 5e9 * per_second, 1 / per_second) for per_second in (1, 1e3, 1e6, 1e9)]
_SPREADSHEET_DAYS = _Epoch(2e4, 8e4, DAY, 25569)
_MATLAB_DAYS = _Epoch(6.9e5, 7.8e5, DAY, 719529)


class _Misfit(NamedTuple):
    """How badly a date format fits a column. The fields are compared in this order, and less is better."""

    unreadable_cells: int
    uneven_steps: int
    spacing: float  # 01/01, 01/02 and 01/03 are more likely days than months


def parse_dates(cells: list[str], date_format: str | None = None) -> tuple[Times, str]:
    """The dates in these cells, and the date format, which is inferred unless it is given."""
    import pandas as pd

    text = pd.Series(cells, dtype=str).str.strip()
    # pandas reads neither 24:00 nor a decimal comma in the seconds.
    is_end_of_day = text.str.contains(r"[ T]24:00", regex=True).to_numpy()
    if is_end_of_day.any():
        text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    if re.search(r":\d\d,\d", text.iloc[-1]):
        text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    if not date_format:
        stride = len(text) // TRIAL_CELLS + 1
        date_format = _infer_format(pd.concat([text[:TRIAL_CELLS], text[TRIAL_CELLS::stride]]))
    return _parse_with_format(text, date_format) + is_end_of_day * np.timedelta64(1, "D"), date_format


def _infer_format(text: Any) -> str:
    """The date format that reads the most cells, and among those gives the most even times."""
    misfits = {date_format: _misfit(text, date_format) for date_format in _candidate_formats(text)}
    if not misfits:
        return MIXED
    best = min(misfits, key=misfits.__getitem__)
    if misfits[best].unreadable_cells < len(text) / 4:
        return best
    return MIXED if _misfit(text, MIXED) < misfits[best] else best


def _candidate_formats(text: Any) -> list[str]:
    """The formats that the first, middle and last cells suggest. The likeliest come first, and so win a tie."""
    from pandas.tseries.api import guess_datetime_format

    first, middle, last = text.iloc[[0, len(text) // 2, -1]]
    # By custom, 01.02. and 01-02- begin with the day, and 01/02/ with the month.
    prefers_day_first = bool(re.match(r"\d\d?[.-]", last))
    orders = (prefers_day_first, not prefers_day_first)
    if match := _TWO_DIGIT_YEAR.fullmatch(last):
        return [_two_digit_year_format(match, day_first) for day_first in orders]
    with warnings.catch_warnings(action="ignore"):
        guesses = [guess_datetime_format(cell, day_first) for cell in (first, middle, last) for day_first in orders]
    # Asked for the day first, pandas also offers year-day-month, which nobody writes.
    formats = [guess for guess in dict.fromkeys(guesses) if guess and not re.match(r"%Y.?%d", guess)]
    return ["ISO8601", *formats] if re.match(r"\d{4}", last) else formats


def _two_digit_year_format(match: re.Match[str], day_first: bool) -> str:
    """The format of a date such as 31.01.24 13:30, which pandas does not guess."""
    fields = ("%d", "%m", "%y") if day_first else ("%m", "%d", "%y")
    date = match["separator"].join(fields)
    if not match["time"]:
        return date
    seconds = ":%S" if match["seconds"] else ""
    return f"{date} %I:%M{seconds} %p" if match["am_pm"] else f"{date} %H:%M{seconds}"


def _misfit(text: Any, date_format: str) -> _Misfit:
    timeline = Timeline.of(_parse_with_format(text, date_format))
    is_uneven = ~timeline.follows[:TRIAL_CELLS]  # The later trial cells are not neighbors in the log.
    return _Misfit(int(np.isnan(timeline.times).sum()), int(is_uneven.sum()), timeline.spacing)


def _parse_with_format(text: Any, date_format: str) -> Times:
    """Dates with offsets from UTC all get the first one's offset, so that a change to summer time is no gap."""
    import pandas as pd

    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(text, format=date_format, errors="coerce", utc=True)
        first = pd.to_datetime(text[dates.notna()][:1], format=date_format)
    offset = (first.iloc[0].utcoffset() if len(first) else None) or pd.Timedelta(0)
    times: Times = (dates.dt.tz_convert(None) + offset).to_numpy("datetime64[us]")
    return times


def parse_times_of_day(cells: list[str]) -> Times:
    """Times of day that have no date. Where the time falls by over half a day, a new day has begun."""
    import pandas as pd

    has_am_pm = any(cell.strip()[-1:].isalpha() for cell in cells[:TRIAL_CELLS])
    if has_am_pm:
        dates, _ = parse_dates([f"2001-01-01 {cell}" for cell in cells])
        seconds = (dates - np.datetime64("2001")) / np.timedelta64(1, "s")
    else:
        text = pd.Series(cells, dtype=str).str.strip().str.replace(",", ".")
        with_seconds = text.where(text.str.count(":") > 1, text + ":00")
        seconds = pd.to_timedelta(with_seconds, errors="coerce").dt.total_seconds().to_numpy(float)
    days = np.cumsum(np.diff(seconds, prepend=np.nan) < -DAY / 2)
    return durations(seconds + DAY * days)


def durations(seconds: Array) -> Times:
    """Seconds as `timedelta64`, with NaT for NaN."""
    unit, per_second = ("ns", 1e9) if np.nanmax(np.abs(seconds), initial=0) < 1e6 else ("us", 1e6)
    counts = np.rint(np.nan_to_num(seconds) * per_second).astype(np.int64)
    times: Times = counts.astype(f"timedelta64[{unit}]")
    times[np.isnan(seconds)] = "NaT"
    return times


def dates_from_numbers(values: Array, may_be_days: bool) -> Times | None:
    """The dates that numbers stand for, if they are digits such as 20240131 or a count from an epoch."""
    low, high = np.nanmin(values), np.nanmax(values)
    digits = len(str(int(high)))
    if digits in (8, 10, 12, 14) and 19 <= low / 10 ** (digits - 2) <= high / 10 ** (digits - 2) < 21:
        dates, _ = parse_dates([f"{value:.0f}" for value in values], "%Y%m%d%H%M%S"[: digits - 2])
        if (np.isnan(dates) == np.isnan(values)).all():
            return dates
    epochs = [*_UNIX_EPOCHS, _SPREADSHEET_DAYS, _MATLAB_DAYS] if may_be_days else _UNIX_EPOCHS
    for epoch in epochs:
        if epoch.least <= low and high < epoch.most:
            seconds = (values - epoch.count_at_1970) * epoch.unit
            # A fraction of a day is not stored exactly.
            return np.datetime64(0, "us") + durations(np.round(seconds, 2) if epoch.unit == DAY else seconds)
    return None


def dates_from_parts(parts: dict[str, Array]) -> Times:
    """Dates from columns such as year, month, day and hour. With no month, the day is the day of the year."""
    import pandas as pd

    year = parts.get("year", np.full(len(parts["day"]), 2000.0))
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    is_day_of_year = "month" not in parts
    calendar = {"year": year, "month": parts.get("month", 1), "day": 1 if is_day_of_year else parts["day"]}
    days: Times = pd.to_datetime(pd.DataFrame(calendar), errors="coerce").to_numpy("datetime64[us]")
    since_new_year = durations(DAY * (parts["day"] - 1) * is_day_of_year)
    dates: Times = (days + since_new_year + time_of_day_from_parts(parts)).astype("datetime64[us]")
    return dates


def time_of_day_from_parts(parts: dict[str, Array]) -> Any:
    """The hour, minute and second as one duration. An hour such as 1330 holds the minutes too."""
    hour, minute, second = (parts.get(key, np.zeros(1)) for key in ("hour", "minute", "second"))
    if np.nanmax(hour) >= 100:
        hour, minute = np.divmod(hour, 100)
    elif (np.nanmax(hour) == 24 and np.nanmax(minute) == 60) or (minute == 60).all():
        minute = minute - 60  # EnergyPlus counts both from 1, to the end of the interval.
    return durations(3600 * hour + 60 * minute + second).astype("timedelta64[us]")


def join_typical_year(times: Times) -> Times | None:
    """A typical weather year takes each month from another year. Move them all to 2001; None for any other log."""
    timeline = Timeline.of(times)
    skipped = (timeline.steps - 1) * timeline.spacing
    years = skipped / (365.25 * DAY)
    # Whole years may be out by a leap day, which a typical year never has.
    skips_whole_years = (np.abs(years - np.rint(years)) < 2 / 365) & (skipped % DAY == 0) & (skipped != 0)
    is_first_of_month = times[1:].astype("datetime64[D]") == times[1:].astype("datetime64[M]")
    is_seam = skips_whole_years & is_first_of_month & (timeline.spacing <= DAY)
    changes_year = (is_seam & (np.rint(years) != 0)).any()
    if not changes_year or np.isnan(times).any() or (timeline.steps[~is_seam] <= 0).all():
        return None
    first = times[0] - times[0].astype("datetime64[Y]") + np.datetime64("2001")
    steps = np.where(is_seam, durations(np.array([timeline.spacing])), np.diff(times))
    one_year: Times = (first + np.append(np.timedelta64(0, "s"), np.cumsum(steps))).astype("datetime64[us]")
    return one_year
