"""Times that are given as numbers: counts of a unit, dates in parts, and an interval in the header."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...problem import DAY, Timeline, Times, time_text
from .time_parsing import ParsedTimes, durations, parse_times

SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": DAY}
_UNIT_NAMES = {
    "ns": "ns(ec)?|nano(s|secs?|seconds?)",
    "us": "[u\u00b5\u03bc]s(ec)?|micro(s|secs?|seconds?)",
    "ms": "ms(ec)?|milli(s|secs?|seconds?)",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
# A setting's unit may stand before its number or after it.
_NUMBER = r"(?P<number>\d*[.,]?\d+(?:e[+-]?\d+)?)(?![\d:/.-])"
_AMOUNT = rf"[\t \[(]*(?P<before>[^\W\d]*)[\t \]):=]*{_NUMBER}[\t \[(]*(?P<after>[^\W\d]*)"
_INTERVAL = re.compile(
    rf"\b(?P<key>delta[_ ]?[xt]|dt|time[_ ]?step|(?:sampl\w+[_ ]?)?interval|sampl\w+[_ ]?(?:period|time)){_AMOUNT}"
)
_RATE = re.compile(rf"\b(?:fs|(?:sampl\w+|scan)[_ ]?(?:rate|freq(?:uency)?)){_AMOUNT}")


class _Epoch(NamedTuple):
    """A way to store a date as a count. Counts between `least` and `most` are plausible dates of a log."""

    least: float
    most: float
    unit: float  # in seconds
    count_at_1970: float = 0


_UNIX_EPOCHS = [_Epoch(1e8 / unit, 5e9 / unit, unit) for unit in (1, 1e-3, 1e-6, 1e-9)]
_SPREADSHEET_DAYS = _Epoch(2e4, 8e4, DAY, 25569)
_MATLAB_DAYS = _Epoch(6.9e5, 7.8e5, DAY, 719529)


def unit_in(name: str) -> float | None:
    """The seconds in the unit that ends a name such as "time (min)" or "TimeUS"."""
    last_word = "".join(re.findall(r"[^\W\d_]+", name.lower())[-1:]).removeprefix("time")
    return next((SECONDS_PER_UNIT[key] for key, names in _UNIT_NAMES.items() if re.fullmatch(names, last_word)), None)


def stated_interval(preamble: str) -> tuple[float, float | None] | None:
    """The time between rows that the lines above a table state, and the seconds in its unit if they give one."""
    if found := re.search(r"interval\W+(\d+):(\d\d):(\d\d(?:\.\d+)?)\s*$", preamble.lower(), re.MULTILINE):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]), 1
    if found := _INTERVAL.search(preamble.lower()):
        # LabVIEW's Delta_X is in seconds.
        unit = unit_in(found["before"]) or unit_in(found["after"]) or (1 if found["key"] == "delta_x" else None)
        return float(found["number"].replace(",", ".")), unit
    if (found := _RATE.search(preamble.lower())) and (rate := float(found["number"].replace(",", "."))):
        return 1 / rate, {"hz": 1, "sps": 1, "khz": 1e-3, "mhz": 1e-6}.get(found["before"] or found["after"])
    return None


def times_from_numbers(values: Array, unit: float | None, may_be_days: bool = False) -> ParsedTimes:
    """Dates, if the numbers are digits such as 20240131 or count from an epoch. Otherwise the elapsed time."""
    low, high = np.nanmin(values), np.nanmax(values)
    digits = len(f"{high:.0f}")
    if not unit and digits in (8, 10, 12, 14) and 19 <= low / 10 ** (digits - 2) <= high / 10 ** (digits - 2) < 21:
        parsed = parse_times([f"{value:.0f}" for value in values], "%Y%m%d%H%M%S"[: digits - 2])
        if (np.isnan(parsed.times) == np.isnan(values)).all():
            return parsed
    for epoch in [*_UNIX_EPOCHS, _SPREADSHEET_DAYS, _MATLAB_DAYS] if may_be_days else _UNIX_EPOCHS:
        if unit in (None, epoch.unit) and epoch.least <= low and high < epoch.most:
            seconds = (values - epoch.count_at_1970) * epoch.unit
            # A fraction of a day is not stored exactly.
            dates = np.datetime64(0, "us") + durations(np.round(seconds, 2) if epoch.unit == DAY else seconds)
            first, last = np.nanmin(dates), np.nanmax(dates)
            reading = f"{low:.15g} as {time_text(first)}"
            is_likely = unit or epoch.unit == DAY or (first >= np.datetime64("2000") and last < np.datetime64("2040"))
            doubt = f"Read the time {reading}. Give time_unit to confirm or correct its unit."
            return ParsedTimes(dates, reading, "" if is_likely else doubt)
    if unit:
        return ParsedTimes(durations(values * unit), "elapsed")
    return ParsedTimes(values, "in an unknown unit, which time_unit can give")


def packed_doubt(values: Array, is_date: bool) -> str:
    """A warning if the first numbers make more sense as the digits of a date, or of a clock, than as a count."""
    values = values[~np.isnan(values)][:5000]
    cells, counted = [f"{value:.15g}" for value in values], Timeline.of(values)
    formats = ("%y%m%d", "%d%m%y", "%m%d%y") if is_date else ("%H%M", "%H%M%S")
    readings = {codes: Timeline.of(parse_times(cells, codes).times) for codes in formats}
    for codes, packed in sorted(readings.items(), key=lambda each: (-each[1].follows.sum(), each[1].spacing * is_date)):
        fits_better = (
            packed.spacing <= DAY * counted.spacing if is_date else packed.follows.sum() > counted.follows.sum()
        )
        if fits_better and not np.isnan(packed.times).any():
            return (
                f"{cells[-1]} was read as a count, but may be the digits of a date or a clock. If so, give "
                f"time_format, such as '{codes}', or '%d%m%y %H%M%S' for two columns."
            )
    return ""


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
