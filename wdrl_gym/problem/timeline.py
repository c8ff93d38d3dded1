"""The times of a log's rows: which rows follow one another by one stage, and where they do not.

Times are `datetime64`, `timedelta64` since the log began, or plain numbers whose unit is unknown.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array

Times = NDArray[Any]

DAY = 86400  # seconds
JITTER = 0.15  # A step may be off by this share of the spacing, which also covers the lengths of the months.
OTHER_UNITS = {"milliseconds": 1e-3, "minutes": 60, "hours": 3600, "days": DAY}


def has_time_unit(values: NDArray[Any]) -> bool:
    """Whether these are dates or durations, and not plain numbers."""
    return values.dtype.kind in "mM"


def elapsed(times: Times) -> Array:
    """The time since the first known one, in seconds unless the unit is unknown."""
    since: Any = times - times[~np.isnan(times)][:1]
    return np.asarray(since / np.timedelta64(1, "s") if has_time_unit(times) else since, dtype=float)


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
        steps, faults = self.steps, []

        def first(where: NDArray[np.bool_]) -> str:
            i = int(where.argmax())
            earlier, later = (f"row {rows[j]} ({time_text(self.times[j])})" for j in (i, i + 1))
            return f"{where.sum():,} place(s), first from {earlier} to {later}"

        direction = 1 if (steps > 0).any() else -1
        if (gaps := direction * steps >= 1.5).any():
            faults.append(f"{label} has a gap in {first(gaps)}. Nothing is recovered or fitted across a gap.")
        if (unknown := np.isnan(self.times)).any():
            faults.append(f"{label} is no time in {unknown.sum():,} row(s), first in row {rows[unknown.argmax()]}.")
        if (falls := steps < 0).any():
            where = "from row to row" if not (steps > 0).any() else f"in {first(falls)}"
            faults.append(f"{label} falls {where}. Rows are used in the order given: sort them, or use resample.")
        if (repeats := steps == 0).any():
            faults.append(f"Rows share a time: {label} repeats in {first(repeats)}. resample averages such rows.")
        if (uneven := (steps > 0) & (steps < 1.5) & ~self.follows).any():
            faults.append(f"{label} is unevenly spaced in {first(uneven)}. resample evens that out.")
        return faults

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
    return f"{time / np.timedelta64(1, 's'):g} s" if isinstance(time, np.timedelta64) else f"{time:g}"
