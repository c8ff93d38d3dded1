"""Where the rows of a log fall in a cycle."""

import logging

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from .samples import Samples, run_numbers, stages_of
from .timeline import DAY, JITTER, has_time_unit, usual_spacing

YEAR = 365 * DAY  # seconds
MONDAY = np.datetime64("1970-01-05")


def phases_of(log: Samples, period: int) -> NDArray[np.int64]:
    """Each row's phase. Phase 0 is at midnight, on Monday, or on 1 January. With no times it is at the first row."""
    stages: NDArray[np.int64] = np.rint(stages_of(log)).astype(np.int64)
    if log.times is None or not has_time_unit(log.times) or not (spacing := usual_spacing(log.times)):
        return stages % period
    known = int(np.isnat(log.times).argmin())
    has_dates = log.times.dtype.kind == "M"
    origin = MONDAY if has_dates else np.timedelta64(0, "s")
    if has_dates and abs(period * spacing / YEAR - 1) < 0.03:
        origin, spacing = log.times[known].astype("datetime64[Y]"), YEAR / period
    seconds = (log.times[known] - origin) / np.timedelta64(1, "s")
    phases: NDArray[np.int64] = (int(np.floor(seconds / spacing + JITTER)) + stages - stages[known]) % period
    return phases


def by_phase(log: Samples, period: int | None, needs_times: bool = True) -> Array:
    """Group the rows by phase, as (period, M, k). Each phase keeps its latest M rows, so that all have equally many.

    A log that has no times, or does not cover the cycle twice, stays (rows, k).
    """
    if not period or period == 1:
        return log.values
    note, phases = logging.getLogger("wdrl_gym").info, phases_of(log, period)
    counts = np.bincount(phases, minlength=period)
    lacks_times = needs_times and log.times is None
    if lacks_times or counts.min() < 2:
        cause = "has no times" if lacks_times else "does not cover the cycle twice"
        note(f"The log {cause}, so the problem takes all its rows as samples for every phase.")
        return log.values
    if spare := counts.sum() - counts.min() * period:
        note(f"Each phase has its latest {counts.min():,} rows as samples, which leaves out {spare:,} earlier ones.")
    ends = np.cumsum(counts)[:, None]
    return log.values[np.argsort(phases, kind="stable")[ends + np.arange(-counts.min(), 0)]]


def window_starts(log: Samples, length: int, period: int | None, rows: slice = slice(None)) -> list[int]:
    """The first rows of windows that do not overlap. With a period, each begins at phase 0 and has no gap."""
    first, stop, _ = rows.indices(len(log.values))
    if not period:
        return list(range(first, stop - length + 1, length))
    runs, starts = run_numbers(log), [first - length]
    for start in np.flatnonzero(phases_of(log, period) == 0).tolist():
        if starts[-1] + length <= start <= stop - length and runs[start] == runs[start + length - 1]:
            starts.append(start)
    return starts[1:]
