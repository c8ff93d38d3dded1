"""Rows of measurements with their names and times, from a file, a data frame or an array."""

import logging
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...errors import InputError, WDRLWarning
from .timeline import JITTER, Timeline, Times


@dataclass(frozen=True, eq=False)
class Samples:
    """What was read. Pass it wherever samples or a series are needed.

    Attributes:
        values: (rows, columns), in the file's order.
        columns: their names, where the file has any.
        description: what was read and what was left out.
        unexplained: for recovered samples, the share of the model's error that Xi w cannot account for.
        times: each row's `datetime64`, or `timedelta64` if the log has no dates, or a number if its unit is unknown.
    """

    values: Array
    columns: tuple[str, ...] | None
    description: str
    unexplained: float | None = None
    times: Times | None = field(default=None, repr=False)
    # Each row's stage, counted from the first. Only where two differ by 1 does one row follow the other.
    _stages: Array | None = field(default=None, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)


def stages_of(log: Samples) -> Array:
    """Each row's stage, counted from the first. A row that is off the regular spacing gets a fraction."""
    return np.arange(len(log.values), dtype=float) if log._stages is None else log._stages


def follows(log: Samples) -> NDArray[np.bool_]:
    """Whether each row but the first is one stage after the row before it."""
    return np.isclose(np.diff(stages_of(log)), 1, rtol=0, atol=1e-6)


def run_numbers(log: Samples) -> NDArray[np.int64]:
    """For each row, how many gaps come before it."""
    return np.append(0, np.cumsum(~follows(log)))


def rows_of(log: Samples, chosen: Any) -> Samples:
    """The chosen rows. They keep their times and stages, so a row that is left out shows as a gap."""
    times = None if log.times is None else log.times[chosen]
    return replace(log, values=log.values[chosen], times=times, _stages=stages_of(log)[chosen])


def timed(log: Samples, timeline: Timeline) -> Samples:
    """The log with these times, and with each row's stage worked out from them."""
    # An unknown time counts as slightly off the spacing, so that no row follows across it.
    steps = np.nan_to_num(timeline.steps, nan=1.001)
    is_whole = np.abs(steps - np.rint(steps)) <= JITTER * np.abs(np.rint(steps))
    stages = np.append(0, np.cumsum(np.where(is_whole, np.rint(steps), steps)))
    return replace(log, times=timeline.times, _stages=stages)


def same_name(a: str, b: str) -> bool:
    """Whether two column names differ by no more than letter case and separators."""
    return re.sub(r"[\s_-]+", "", a).casefold() == re.sub(r"[\s_-]+", "", b).casefold()


def matching_columns(columns: Sequence[str], names: Iterable[str]) -> list[int | None]:
    """For each name, the one column that has it, with or without a unit in brackets."""

    def bare(name: str) -> str:
        return re.sub(r"(?<=\S)\s*[\[(](?!\d+[\])]).*[\])]$", "", name)

    found: list[int | None] = []
    for name in names:
        matches = [i for i, column in enumerate(columns) if column == name]
        matches = matches or [i for i, column in enumerate(columns) if same_name(column, name)]
        matches = matches or [i for i, column in enumerate(columns) if column and same_name(bare(column), bare(name))]
        found.append(matches[0] if len(matches) == 1 and matches[0] not in found else None)
    return found


def in_order_of(log: Samples, names: Sequence[str] | None, warns: bool = True) -> Samples:
    """The log with its columns in the order of these names. Those that match none keep their own order.

    The columns are renamed to `names`, so a second call changes nothing and does not warn again.
    """
    if names is None or log.columns is None:
        return log
    found = matching_columns(log.columns, names)
    spare = [i for i in range(len(log.columns)) if i not in found]
    if None in found and len(spare) != found.count(None):
        raise InputError(
            f"The columns are {', '.join(log.columns)}, but the plant needs {', '.join(names)}. Choose those."
        )
    order = [spare.pop(0) if i is None else i for i in found]
    columns = tuple(log.columns[i] for i in order)
    pairs = ", ".join(f"{column} drives {name}" for column, name in zip(columns, names, strict=True))
    if None in found and warns:
        message = (
            f"The columns' names are not the plant's, so their order decides: {pairs}. Check that, or rename them."
        )
        warnings.warn(message, WDRLWarning, stacklevel=4)
    elif None in found or order != sorted(order):
        logging.getLogger("wdrl_gym").info(f"{pairs}.")
    return replace(log, values=log.values[:, order], columns=tuple(names))
