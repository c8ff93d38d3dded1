"""Running totals, such as a meter's readings: noticing them, and taking their differences."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...problem import Samples, follows, rows_of, stages_of
from ..tables.table import Table
from .signals import Signal

_TOTAL_NAME = re.compile(r"wh(?![a-z/])|total|cumul|meter|counter|z\u00e4hler", re.IGNORECASE)


def total_warning(signal: Signal) -> str:
    """A warning if the readings, which are in time order, rise like a running total."""
    values = signal.values[~np.isnan(signal.values)]
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    resets = falls & (values[1:] < values[:-1] / 2)
    is_rising = (falls & ~resets).sum() <= rises.sum() / 50 and resets.sum() <= rises.sum() / 4
    is_named = bool(_TOTAL_NAME.search(signal.label))
    if not is_rising or rises.sum() < (3 if is_named else 5):
        return ""
    if not is_named and np.allclose(np.diff(values), values[1] - values[0]):
        return ""
    return (
        f"{signal.label} keeps rising, like a meter's running total. To use its rise in each stage, add "
        f"--differences {shlex.quote(signal.label)}. If it is no total, give differences as none."
    )


def increases(table: Table, signal: Signal) -> Array:
    """The rise from each reading to the next, which is NaN where the meter resets, rolls over or misreads."""
    steps = np.diff(signal.values)
    is_unknown = steps < 0
    moves = np.flatnonzero(np.abs(steps) > 0)
    usual = np.quantile(np.abs(steps[moves]), 0.25, method="lower") if len(moves) else 0
    # A reading that drops out, or jumps, makes a large fall next to a rise that cancels it.
    fall, rise = np.sort([steps[moves[:-1]], steps[moves[1:]]], axis=0)
    for i in np.flatnonzero((-fall > 100 * usual) & (rise >= -fall)):
        is_unknown[moves[i] : moves[i + 1] + 1] = True
    if (steps < 0).any():
        row = table.row_numbers[signal.rows[1:][steps < 0][0]]
        table.doubts.append(
            f"{signal.label} falls in {(steps < 0).sum():,} place(s), first in row {row}, as a meter does when it "
            "resets or rolls over. Its rise there is unknown, so those stages are left out."
        )
    return np.where(is_unknown, np.nan, steps)


def differenced(table: Table, log: Samples, signals: Sequence[Signal]) -> Samples:
    """The log with each total replaced by its rise until the next row. The `signals` are the log's columns."""
    if (np.diff(stages_of(log)) < 0).all():
        log, signals = rows_of(log, slice(None, None, -1)), [each.part(slice(None, None, -1)) for each in signals]
    values = np.column_stack([increases(table, each) if each.is_total else each.values[:-1] for each in signals])
    kept = np.flatnonzero(follows(log) & ~np.isnan(values).any(axis=1))
    if not len(kept):
        raise InputError(
            f"{table.path}: differences needs two rows that are one stage apart, and a total that does not fall "
            "between them. Check the column, or use resample if the times are uneven."
        )
    table.notes.append(f"the rise until the next row, which {len(log.values) - len(kept):,} row(s) lack")
    return replace(rows_of(log, kept), values=values[kept])
