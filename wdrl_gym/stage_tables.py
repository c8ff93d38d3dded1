"""Data that change with the stage, in a size that does not grow with the horizon.

A *cycle* lists the stages from 0 and then repeats. Users give their data in this form.

A *table* lists the last stages of the horizon, in order. Its first `period` rows are a cycle that also stands for all
the earlier stages. So one row is a constant, N rows are stage by stage, and anything between is a turnpike followed by
a terminal layer.

What fits neither form is computed a page of stages at a time.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .arrays import Array
from .errors import LimitError

MAX_BYTES = 2**30
MAX_STAGES = 2_000_000
Page = TypeVar("Page")


def row_index(offset: Any, cycle: int) -> Any:
    """A table's row for a stage that is `offset` after the first one listed. Compiled code calls this too."""
    return offset + (offset < 0) * (offset % cycle - offset)


def at_stages(rows: Array, stages: Any, horizon: int | None = None, period: int = 1) -> Any:
    """The row of a stage, or of each of an array of stages. With a horizon the rows are a table, and else a cycle."""
    if horizon is None:
        return rows[stages % len(rows)]
    return rows[row_index(stages - (horizon - len(rows)), min(period, len(rows)))]


def table_of(rows: Array, horizon: int) -> Array:
    """The table in which stage t has `rows[t % len(rows)]`."""
    table: Array = at_stages(rows, np.arange(max(horizon - len(rows), 0), horizon))
    return table


def stretched(table: Array, length: int, period: int = 1) -> Array:
    """The same table with `length` rows, by repeating its cycle. It may be a view, and is only for reading."""
    if len(table) == length:
        return table
    if len(table) == 1:
        return np.broadcast_to(table, (length, *table.shape[1:]))
    rows: Array = at_stages(table, np.arange(length), length, period)
    return rows


def aligned(*tables: Array, period: int = 1) -> list[Array]:
    """The tables, each with as many rows as the longest."""
    length = max(map(len, tables))
    return [stretched(table, length, period) for table in tables]


def capacity(floats_per_stage: int) -> int:
    """The most stages that are ever stored one by one."""
    return min(MAX_STAGES, MAX_BYTES // (8 * floats_per_stage))


def require_capacity(what: str, stages: int, floats_per_stage: int, remedy: str) -> None:
    """Refuse a request for too many stages before any memory is taken."""
    if stages > capacity(floats_per_stage):
        raise LimitError(
            f"{what} would take {stages:,} stages; the limit at this size is {capacity(floats_per_stage):,} "
            f"({MAX_BYTES // 2**30} GiB, and never over {MAX_STAGES:,} stages). {remedy}"
        )


class Pages(Generic[Page]):
    """Computes numbered pages when they are asked for, and keeps the latest ones."""

    def __init__(self, compute: Callable[[int], Page], kept: int = 1) -> None:
        self._compute, self._kept = compute, kept
        self._pages: dict[int, Page] = {}

    def get(self, *numbers: int) -> list[Page]:
        pages = self._pages
        if not all(number in pages for number in numbers):
            wanted = {number: pages[number] if number in pages else self._compute(number) for number in numbers}
            self._pages = pages = pages | wanted if len(pages) < self._kept else wanted
        return [pages[number] for number in numbers]


def by_stage(rows: Array, horizon: int) -> Array:
    """A cycle with a row for each stage, unless it is constant."""
    listed: Array = at_stages(rows, np.arange(horizon)) if len(rows) > 1 else rows
    return listed
