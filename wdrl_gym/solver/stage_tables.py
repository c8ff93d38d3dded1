"""Tables over the stages whose size does not grow with the horizon.

A table is an array whose first axis lists the last stages of the horizon, in order. Its first `period` rows are a
cycle that also stands for all the earlier stages. So one row is a constant, N rows are stage by stage, and anything
between is a turnpike followed by a terminal layer.
"""

from typing import Any

import numpy as np

from ..arrays import EPS, Array, diagonal
from ..errors import LimitError
from ..problem import at_stages

MAX_BYTES = 2**30
MAX_STAGES = 2_000_000
WINDOW = 16


def row(table: Array, stage: Any, horizon: int, period: int = 1) -> Any:
    """The table's row at a stage, or its rows at an array of stages."""
    index = stage - (horizon - len(table))
    return table[np.maximum(index, index % min(period, len(table)))]


def table_of(rows: Array, horizon: int) -> Array:
    """The table in which stage t has `rows[t % len(rows)]`."""
    table: Array = at_stages(rows, np.arange(max(horizon - len(rows), 0), horizon))
    return table


def stretched(table: Array, length: int, period: int = 1) -> Array:
    """The same table with `length` rows, by repeating its cycle."""
    rows: Array = row(table, np.arange(length), length, period)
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


class ConvergenceMonitor:
    """Watches a recursion on homogeneous matrices for the point where only rounding changes it."""

    def __init__(self) -> None:
        self._peak: Array | float = 0.0
        self._change = np.inf

    def reached(self, recent: Array) -> bool:
        """Whether the matrices, newest last, have stopped changing. It only saves work: no result needs it."""
        if len(recent) <= WINDOW:
            return False
        ends = recent[[0, -1]]
        roots = np.sqrt(np.abs(diagonal(ends)))
        sizes = np.maximum(np.abs(ends), roots[:, :, None] * roots[:, None, :])[:, :-1]
        # Each entry is judged in its own units. One that decays to zero is judged against its past.
        self._peak = np.maximum(self._peak, sizes.max(axis=0))
        scale = np.maximum(sizes[1], 1e-10 * self._peak) + np.finfo(float).tiny
        with np.errstate(over="ignore"):
            step, change = (float((np.abs(recent[-1] - recent[-1 - lag])[:-1] / scale).max()) for lag in (1, WINDOW))
        before, self._change = self._change, change
        # Rounding noise neither shrinks nor adds up over the window. Slow convergence does both.
        is_noise = before / 2 <= change <= 4 * step <= 1e-11
        return max(step, change) <= 8 * EPS or is_noise
