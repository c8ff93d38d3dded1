"""Data frames of pandas and Polars, read without importing either."""

import datetime
import numbers
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, WDRLWarning
from .. import checks
from .samples import Samples, in_order_of, matching_columns, timed
from .timeline import Timeline, has_time_unit, on_first_clock


def _is_data_frame(value: object) -> bool:
    """Whether this is a data frame or a series of pandas or Polars."""
    return hasattr(value, "to_numpy") and (hasattr(value, "columns") or hasattr(value, "to_frame"))


def is_log(value: Any, width: int) -> bool:
    """Whether this is rows that may have names and times. A series is one vector, unless the rows have one column."""
    return isinstance(value, Samples) or (_is_data_frame(value) and (np.ndim(value) == 2 or width == 1))


def as_log(
    name: str, value: Any, width: int, names: Sequence[str] | None = None, stage: float | None = None
) -> Samples:
    """Rows in time order, with `width` columns in the order of the plant's `names`."""
    log = _from_data_frame(name, value, names) if _is_data_frame(value) else value
    if not isinstance(log, Samples):
        return Samples(checks.series(name, value, width), None, "")
    if stage and log.times is not None and (mismatch := Timeline.of(log.times).mismatch(stage)):
        warnings.warn(mismatch, WDRLWarning, stacklevel=4)
    log = in_order_of(log, names)
    return replace(log, values=checks.series(name, log.values, width))


def _from_data_frame(name: str, value: Any, names: Sequence[str] | None) -> Samples:
    frame = value if hasattr(value, "columns") else value.to_frame()
    series = [each for _, each in frame.items()] if hasattr(frame, "iloc") else frame.get_columns()
    labels = [
        label if isinstance(label, str) and not re.fullmatch(r"column_\d+", label) else "" for label in frame.columns
    ]
    columns = [frame_column(each) for each in series]
    found = matching_columns(labels, names or ())
    chosen = [i for i, column in enumerate(columns) if not has_time_unit(column)]
    if names and None not in found:
        chosen = [i for i in chosen if i in found]
    for i in chosen:
        label = labels[i] or f"column {i + 1}"
        if columns[i].dtype.kind != "f":
            raise InputError(f"{name} must hold numbers, but {label} does not. Select the columns of measurements.")
        if (lacking := np.isnan(columns[i])).any():
            raise InputError(f"{name}: {label} has no value at position {lacking.argmax()}. Fill or drop such rows.")
    if not chosen:
        raise InputError(f"{name} has no column of numbers. Give the columns of measurements.")
    kept = tuple(labels[i] for i in chosen)
    log = Samples(np.column_stack([columns[i] for i in chosen]), kept if all(kept) else None, "")
    candidates = [*columns, *([frame_column(frame.index.to_series())] if hasattr(frame, "index") else [])]
    times = next((each for each in candidates if has_time_unit(each) and not np.isnan(each).all()), None)
    if times is None:
        return log
    timeline = Timeline.of(times)
    for fault in timeline.faults("The frame's time", range(len(times))):
        warnings.warn(fault, WDRLWarning, stacklevel=5)
    return timed(log, timeline)


def frame_column(series: Any) -> NDArray[Any]:
    """A column of a data frame as floats with NaN for no value, as times, or else as objects."""
    if hasattr(series, "iloc") and series.dtype.kind == "M" and series.dt.tz is not None:
        return on_first_clock(series.dt.tz_localize(None).to_numpy(), series.dt.tz_convert(None).to_numpy())
    if getattr(series.dtype, "time_zone", None) is not None:
        return on_first_clock(series.dt.replace_time_zone(None).to_numpy(), series.to_numpy())
    array = np.asarray(series.to_numpy())
    if has_time_unit(array):
        return array
    lacking = np.asarray(series.isna() if hasattr(series, "isna") else series.is_null())
    present = array[~lacking]
    if array.dtype.kind == "O" and len(present) and all(isinstance(cell, datetime.date) for cell in present):
        return np.where(lacking, None, array).astype("datetime64[us]")  # type: ignore[call-overload, no-any-return]
    if array.dtype.kind in "fiub" or all(isinstance(cell, numbers.Real | Decimal) for cell in present):
        values = np.full(len(array), np.nan)
        values[~lacking] = present
        return values
    return np.where(lacking, "", array.astype(object))
