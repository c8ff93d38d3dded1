"""Converting a column of text to times. One format holds for the whole column.

Dates become `datetime64`, and times without a date become `timedelta64`. A cell that cannot be read becomes NaT.
"""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...problem import DAY, Timeline, Times, on_first_clock, time_text
from .time_zones import split_zones

# Dates are matched with a space in place of each separator. Of two formats that fit equally well, the earlier wins.
_FULL_DATES = (
    "%Y %m %d,%m %d %Y,%d %m %Y,%m %d %y,%d %m %y,%y %m %d,%Y%m%d,%d %b %Y,%b %d %Y,%Y %b %d,%d %b %y,%b %d %y"
)
_PARTIAL_DATES = "%Y %j,%Y %m,%m %Y,%Y %b,%b %Y,%b %y,%m %d,%d %m,%b %d,%d %b"
_CLOCKS_WITHOUT_COLONS = ("", " %H", " %H %M", " %H %M %S", " %H%M", " %H%M%S")
_DATE_FORMATS = [date + clock for date in _FULL_DATES.split(",") for clock in _CLOCKS_WITHOUT_COLONS]
_DATE_FORMATS += _PARTIAL_DATES.split(",")
_FILLERS = {"mon", "tue", "wed", "thu", "fri", "sat", "sun", "st", "nd", "rd", "th", "t", "at"}
# pandas does not read 24:00. This finds it, for each way to write the clock.
_HOUR_24 = {"%H:": "(?<=[ T])24(?=:00)", "%H%M$": "24(?=00$)", "%H%M%S$": "24(?=0000$)"}
# A time of day has a colon, or AM or PM.
_CLOCK = re.compile(
    r"(?=\d)(?:^(?P<days>\d+) days?,? )?(?P<hours>^\d+|(?<![\d.])\d\d?)(?=:|[\d.]* ?[ap]\.?m\b)"
    r"(?:[:.](?P<minutes>[0-5]?\d)(?:[:.](?P<seconds>[0-6]?\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?![^ ,])",
    re.IGNORECASE,
)


class ParsedTimes(NamedTuple):
    """The times, a note on how they were read, and a warning if they could be read in another way."""

    times: Times
    note: str
    doubt: str = ""


class _Misfit(NamedTuple):
    """How badly a date format fits a column. The fields are compared in this order, and less is better."""

    unreadable_cells: int
    is_dotted_month_first: bool  # 01.02. is the first of February wherever dates are written with dots
    uneven_steps: int
    spacing: float  # 01/05, 02/05 and 03/05 are more likely days than months


def parse_times(cells: Sequence[str], time_format: str | None = None) -> ParsedTimes:
    """The times in these cells. Their format is inferred unless it is given."""
    stamps, offsets = split_zones([" ".join(cell.split()) for cell in cells], time_format)
    parsed = _with_given_format(stamps, time_format) if time_format else _with_inferred_format(stamps)
    times = on_first_clock(parsed.times, parsed.times - offsets)
    if times.dtype.kind == "m":
        times = times + _restarts(times, np.timedelta64(24, "h")) * np.timedelta64(1, "D")
    return parsed._replace(times=times)


def _with_given_format(stamps: list[str], time_format: str) -> ParsedTimes:
    pattern = " ".join(re.sub("%[zZ]", "", time_format).split())
    stamps = _with_leading_zeros(stamps, pattern)
    if "%S.%f" in pattern:
        stamps = [re.sub(r"(:\d\d),(?=\d)", r"\1.", stamp) for stamp in stamps]
    if pattern.endswith("%S.%f"):  # Whole seconds are often written with no fraction.
        stamps = [re.sub(r"(?<![.\d])(\d+)$", r"\1.0", stamp) for stamp in stamps]
    hour_24 = re.compile(next((hour for codes, hour in _HOUR_24.items() if re.search(codes, pattern)), "(?!)"))
    is_end_of_day = np.array([bool(hour_24.search(stamp)) for stamp in stamps])
    for i in np.flatnonzero(is_end_of_day):
        stamps[i] = hour_24.sub("00", stamps[i], 1)
    try:
        times = _dates(stamps, pattern)
    except (ValueError, re.error) as error:
        raise InputError(
            f"time_format {time_format!r} has an unknown or repeated code. Write it like '%d.%m.%Y %H:%M'."
        ) from error
    if not re.search("%[YyGmbBdjcxs]|ISO", pattern):
        times = times - times.astype("datetime64[D]")
    elif _lacks_year(pattern):
        times = _with_years(times)
    return ParsedTimes(times + is_end_of_day * np.timedelta64(1, "D"), f"as {time_format}")


def _with_leading_zeros(stamps: list[str], pattern: str) -> list[str]:
    """As a number, 01:30 is 130. Without its zero, %H%M would read that as 13:00."""
    packed = (re.match("(%[YymdjHMS]){2,}", word) for word in pattern.split())
    widths = [len(f"{datetime.date(2000, 1, 1):{codes[0]}}") if codes else 0 for codes in packed]

    def padded(stamp: str) -> str:
        words = (stamp if "." in pattern else re.sub(r"\.0+\b", "", stamp)).split()
        for i, width in enumerate(widths[: len(words)]):
            digits = len(words[i]) - len(words[i].lstrip("0123456789"))
            words[i] = "0" * (width - digits) + words[i]
        return " ".join(words)

    return list(map(padded, stamps)) if any(widths) else stamps


def _with_inferred_format(stamps: list[str]) -> ParsedTimes:
    import pandas as pd

    # The commonest format takes a much faster path.
    if re.match(r"\d{4}(-\d\d-|\d{4}T)", stamps[0]) and not np.isnan(times := _dates(stamps, "ISO8601")).any():
        return ParsedTimes(times, "as year-month-day")
    # A spreadsheet shortens a time to minutes, seconds and tenths. Those start again each hour.
    if all(re.fullmatch(r"(\d\d:\d\d[.,]\d+)?", stamp) for stamp in stamps):
        clock = durations(np.array([_split_clock(stamp and f"0:{stamp}")[1] for stamp in stamps]))
        return ParsedTimes(
            clock + _restarts(clock, np.timedelta64(60, "m")) * np.timedelta64(1, "h"), "minutes and seconds"
        )
    dates, seconds = zip(*map(_split_clock, stamps), strict=True)
    clock = durations(np.array(seconds))
    if 2 * dates.count("") > len(dates):
        note = "times of day" + ", in hours and minutes" * (stamps[0].count(":") == 1)
        return ParsedTimes(np.where([not date for date in dates], clock, np.timedelta64("NaT")), note)
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    days, date_format, rival = _infer_dates(distinct, np.bincount(codes), is_daily=len(set(seconds)) == 1)
    days = _with_years(days[codes]) if _lacks_year(date_format) else days[codes]
    times = days + clock.astype("timedelta64[us]")
    first = np.isnan(times).argmin()
    reading = f"{stamps[first]!r} as {time_text(times[first])}"
    doubt = f"The order of day, month and year is open. Read {reading}; give time_format to settle it."
    return ParsedTimes(times, reading + (", with an assumed year" if _lacks_year(date_format) else ""), doubt * rival)


def _split_clock(stamp: str) -> tuple[str, float]:
    """The stamp without its time of day, and that time in seconds. A stamp that has none is at midnight."""
    if not (clock := _CLOCK.search(stamp)):
        return stamp, 0 if stamp else np.nan
    days, hours, minutes, seconds, half = clock.groups("0")
    hour = float(hours) if half == "0" else float(hours) % 12 + 12 * (half in "pP")
    date = f"{stamp[: clock.start()]} {stamp[clock.end() :]}".strip()
    return date, DAY * float(days) + 3600 * hour + 60 * float(minutes) + float(seconds.replace(",", "."))


def _infer_dates(texts: Sequence[str], counts: Any, is_daily: bool) -> tuple[Times, str, bool]:
    """Distinct dates in the format that fits best, that format, and whether another one is as plausible."""
    is_dotted = bool(re.search(r"\d\.\d+\.", texts[counts.argmax()]))
    texts = list(map(_plain_date, texts))
    usual_shape = Counter(map(_shape, texts[:1000])).most_common(1)[0][0]
    texts = [text if _shape(text) == usual_shape else "" for text in texts]
    formats = [each for each in _DATE_FORMATS if _shape(f"{datetime.date(2000, 1, 1):{each}}") == usual_shape]
    readings = {each: _dates(texts, each) for each in formats or _DATE_FORMATS[:1]}

    def misfit(date_format: str) -> _Misfit:
        is_unread = np.isnan(readings[date_format])
        timeline = Timeline.of(np.unique(readings[date_format][~is_unread]))
        is_month_first = date_format.startswith("%m %d")
        return _Misfit(
            counts[is_unread].sum(), is_dotted and is_month_first, (~timeline.follows).sum(), timeline.spacing
        )

    def is_rival(other: str) -> bool:
        """01/01, 01/02 and 01/03 may well be the first days of three months."""
        is_monthly = is_daily and (readings[other] == readings[other].astype("datetime64[M]")).all()
        fits = misfit(other) == misfit(best) or (is_monthly and misfit(other)[:-1] == misfit(best)[:-1])
        return fits and not np.array_equal(readings[other], readings[best], equal_nan=True)

    best = min(readings, key=misfit)
    return readings[best], best, not is_dotted and any(map(is_rival, readings))


def _plain_date(text: str) -> str:
    """The numbers of a date and the first letters of its month, with spaces between them."""
    tokens = (token if token.isdigit() else token[:3] for token in re.findall(r"[0-9]+|[a-z\xe0-\xff]+", text.lower()))
    return " ".join(token for token in tokens if token not in _FILLERS)


def _shape(date: str) -> tuple[int, ...]:
    """The digits in each part of a date: at least two for a number, and none for a word."""
    return tuple(max(len(token), 2) if token.isdigit() else 0 for token in date.split())


def _lacks_year(date_format: str) -> bool:
    return not re.search("%[YyGcxs]|ISO8601", date_format)


def _dates(texts: Sequence[str], date_format: str) -> Times:
    """Dates that have no year are put in a leap year, so that 29 February can be read."""
    import pandas as pd

    if _lacks_year(date_format):
        texts, date_format = [f"2000 {text}" for text in texts], f"%Y {date_format}"
    dates = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
    return np.asarray(dates.tz_convert(None), "datetime64[us]")


def _with_years(dates: Times) -> Times:
    """Dates that had no year. They start in 2001, unless they have a 29 February, and go on into the next year."""
    years = _restarts(dates, np.timedelta64(366, "D"))
    leap_years = years[dates.astype("datetime64[D]") == np.datetime64("2000-02-29")]
    years += 4 - leap_years[0] if len(leap_years) else 1
    months = dates.astype("datetime64[M]")
    moved: Times = months + years * np.timedelta64(12, "M") + (dates - months)
    return moved


def _restarts(times: Times, cycle: np.timedelta64) -> Any:
    """For each row, how often a new day or year has begun: the time then falls by over half of that cycle."""
    known = np.flatnonzero(~np.isnan(times))
    begins = np.zeros(len(times), int)
    begins[known[1:]] = np.diff(times[known]) < -cycle / 2
    return np.cumsum(begins)


def durations(seconds: Array) -> Times:
    """Seconds as `timedelta64`, with NaT for NaN and for what is too long to store."""
    is_known = np.abs(seconds) < 1e12
    unit, per_second = ("ns", 1e9) if np.abs(seconds[is_known]).max(initial=0) < 1e6 else ("us", 1e6)
    times: Times = np.rint(np.where(is_known, seconds, 0) * per_second).astype(np.int64).astype(f"timedelta64[{unit}]")
    times[~is_known] = "NaT"
    return times
