"""The times of a log's rows: which rows follow one another by one stage, and where they do not.

Times are `datetime64`, `timedelta64` since the log began, or plain numbers whose unit is unknown.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array

Times = NDArray[Any]

HOUR, DAY = 3600, 86400  # seconds
JITTER = 0.15  # A step may be off by this share of the spacing, which also covers the lengths of the months.
OTHER_UNITS = {"milliseconds": 1e-3, "minutes": 60, "hours": HOUR, "days": DAY}


def has_time_unit(values: NDArray[Any]) -> bool:
    """Whether these are dates or durations, and not plain numbers."""
    return values.dtype.kind in "mM"


def elapsed(times: Times) -> Array:
    """The time since the first known one, in seconds unless the unit is unknown."""
    known = times[~np.isnan(times)]
    since: Any = times - (known[0] if len(known) else times)
    return np.asarray(since / np.timedelta64(1, "s") if has_time_unit(times) else since, dtype=float)


def on_first_clock(local: Times, utc: Times) -> Times:
    """The times with the first row's offset from UTC throughout, so that a change to summer time is no gap."""
    offsets = local - utc
    times: Times = utc + offsets[np.isnan(offsets).argmin()] if len(offsets) else utc
    return times


def usual_spacing(times: Times) -> float:
    """The median time between rows that differ; zero if none do."""
    steps = np.abs(np.diff(elapsed(times)))
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 0.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """`steps` holds the time from each row to the next, as a multiple of the usual `spacing`."""

    times: Times
    spacing: float
    steps: Array

    @classmethod
    def of(cls, times: Times) -> "Timeline":
        spacing = usual_spacing(times)
        return cls(times, spacing, np.diff(elapsed(times)) / (spacing or 1))

    @property
    def follows(self) -> NDArray[np.bool_]:
        """Whether each row but the first is one spacing after the row before it."""
        return np.abs(self.steps - 1) <= JITTER

    def faults(self, label: str, rows: Any) -> list[str]:
        """A sentence for each kind of fault. `rows` are the rows' numbers."""
        faults = self.summer_time_faults(label, rows)
        steps = np.where(self._clock_changes(), np.nan, self.steps)
        direction = 1 if (steps > 0).any() else -1
        if (gaps := direction * steps >= 1.5).any():
            where = self._places(gaps, rows)
            faults.append(f"{label} has a gap in {where}. Nothing is recovered or fitted across a gap.")
        if (unknown := np.isnan(self.times)).any():
            where = f"{unknown.sum():,} row(s), first in row {rows[unknown.argmax()]}"
            faults.append(f"{label} is no time in {where}. Correct that, or give a file's time_format.")
        if (falls := steps < 0).any():
            where = "from row to row" if not (steps > 0).any() else f"in {self._places(falls, rows)}"
            faults.append(f"{label} falls {where}. Rows are used in the order given: sort them, or use resample.")
        if (repeats := steps == 0).any():
            remedy = "If they are different signals, give the column that names them as tag. If not, use resample."
            faults.append(f"Rows share a time: {label} repeats in {self._places(repeats, rows)}. {remedy}")
        if (uneven := (steps > 0) & (steps < 1.5) & ~self.follows).any():
            faults.append(f"{label} is unevenly spaced in {self._places(uneven, rows)}. resample evens that out.")
        return faults

    def summer_time_faults(self, label: str, rows: Any) -> list[str]:
        """A sentence on where the clock changes for summer time, if it does."""
        if not (changes := self._clock_changes()).any():
            return []
        return [
            f"{label} seems to change for summer time in {self._places(changes, rows)}. A skipped hour counts as a "
            "gap, and a repeated hour shares its times. To avoid both, export the times in UTC or with their zone."
        ]

    def _clock_changes(self) -> NDArray[np.bool_]:
        """The steps that skip or repeat an hour early on a Sunday in spring or autumn."""
        if self.times.dtype.kind != "M" or self.follows.all():
            return np.zeros(len(self.steps), bool)
        later = self.times[1:]
        days, months = later.astype("datetime64[D]"), later.astype("datetime64[M]").astype(int) % 12 + 1
        is_early_sunday = np.is_busday(days, weekmask="Sun") & (later - days <= np.timedelta64(4, "h"))
        is_due = is_early_sunday & np.isin(months, (3, 4, 9, 10, 11)) & ~self.follows
        seconds = self.steps * self.spacing
        skips = np.abs(np.abs(seconds) - self.spacing - HOUR) <= JITTER * min(self.spacing, HOUR)
        repeats = (seconds <= 0) & (seconds >= -HOUR) & (seconds[~is_due] > 0).all()
        return np.asarray(is_due & (skips | repeats))

    def _places(self, steps: NDArray[np.bool_], rows: Any) -> str:
        i = int(steps.argmax())
        earlier, later = (f"row {rows[j]} ({time_text(self.times[j])})" for j in (i, i + 1))
        return f"{steps.sum():,} place(s), first from {earlier} to {later}"

    def mismatch(self, stage: float | None) -> str:
        """A warning if the rows are not `stage` seconds apart, and otherwise ""."""
        if not stage or not self.spacing or not has_time_unit(self.times) or abs(self.spacing / stage - 1) <= 0.1:
            return ""
        text = f"The rows are {self.spacing:g} s apart, but the plant's stage is {stage:g} s."
        if unit := self.fitting_unit(stage):
            remedy = f"set stage_duration = {self.spacing:g}"
            return f"{text} If the plant counts time in {unit}, {remedy}; if not, use resample."
        return f"{text} Use resample (--resample), or correct stage_duration."

    def fitting_unit(self, stage: float) -> str:
        """The unit, other than seconds, in which the rows are one stage apart."""
        return next((name for name, size in OTHER_UNITS.items() if np.isclose(self.spacing, stage * size)), "")


def time_text(time: Any) -> str:
    """One time, for a message."""
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "auto")).replace("T", " ")
    return f"{time / np.timedelta64(1, 's'):.10g} s" if isinstance(time, np.timedelta64) else f"{time:.10g}"
