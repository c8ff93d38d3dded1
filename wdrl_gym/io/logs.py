"""Disturbance samples from a log: its columns, its times and its missing values, and an account of what was read."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from ..arrays import Array
from ..errors import InputError, WDRLWarning
from ..problem import Samples, Timeline, Times, checks, matching_columns, rows_of, stages_of, timed
from .columns import find_columns, measurements, possible_names
from .filesystem import PathLike
from .marks import is_numeric_header, mark_warning, marks_of
from .resampling import resampled
from .settings import Columns, TableSettings, column_list
from .table import Table
from .table_readers import read_table
from .time_columns import Clock, find_clock


@dataclass(frozen=True)
class LogSettings(TableSettings):
    """`read_samples` explains them. `stage` is the plant's, in seconds."""

    drop_missing: bool = False
    missing: Columns = ()
    time: Columns | None = None
    time_format: str | None = None
    resample: bool = False
    stage: float | None = None


def read_samples(
    path: PathLike,
    columns: Columns | None = None,
    *,
    drop_missing: bool = False,
    missing: Columns = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    first_row: int | None = None,
    last_row: int | None = None,
    time: Columns | None = None,
    time_format: str | None = None,
    resample: float | None = None,
) -> Samples:
    """Read a table with one sample a row: text such as CSV, a workbook, NPY, MAT or Parquet, perhaps in gzip.

    Args:
        columns: names, in any letter case, or positions from 1. By default every column of numbers that is not
            plainly a time or an index.
        drop_missing: leave out the rows that lack a value, instead of refusing them.
        missing: the file's own marks for no value, such as "ERR" or -9999; "wind=99" is for one column.
        decimal, encoding, sheet: only for files that leave these open.
        header_row, first_row, last_row: where the table is, counted from 1. `header_row=0` says that it has none.
        time, time_format: the columns that hold the time, or "none"; and its spelling, as for `strptime`.
        resample: average the rows over stages of so many seconds.
    """
    if resample is not None and not checks.nonnegative("resample", resample):
        raise InputError("resample must be the seconds of one stage, got 0.")
    where = decimal, encoding, sheet, header_row, first_row, last_row
    settings = LogSettings(*where, drop_missing, missing, time, time_format, resample is not None, resample)
    return read_log(Path(path), settings, column_list(columns))[0]


def read_log(
    path: Path,
    settings: LogSettings,
    columns: Sequence[str],
    *,
    states: Sequence[str] = (),
    names: Sequence[str] = (),
    count: int | None = None,
) -> tuple[Samples, int]:
    """The rows of the `states` and the `columns`, and how many states there are.

    With no `columns`, those that have the plant's `names` are taken, or else all that hold measurements. There must
    be `count` of them, if that is known.
    """
    missing = column_list(settings.missing)
    table = read_table(path, settings, possible_names([*states, *columns]) or names, missing)
    instants = find_columns(table, states)
    chosen = instants + find_columns(table, columns)
    if not chosen and names and None not in (found := matching_columns(table.names, names)):
        chosen = [i for i in found if i is not None]
    clock = _clock(table, settings, chosen)
    chosen = chosen or measurements(table, clock.columns if clock else ())
    _require_count(table, chosen, count, columns)
    labels = tuple(map(table.label, chosen))
    values = np.column_stack([table.values(i, missing=marks_of(table.label(i), missing)) for i in chosen])
    _refuse_total(table, values, settings)
    log, notes = Samples(values, labels if any(table.names) else None, ""), list(table.notes)
    doubts = [*table.doubts, mark_warning(values, labels), _header_doubt(table, values, settings)]
    if clock:
        timeline = Timeline.of(clock.times)
        log = timed(log, timeline)
        doubts += _time_faults(table, clock, timeline, settings, has_states=bool(states))
        notes.append(f"time from {', '.join(map(table.label, clock.columns))}, {clock.note}")
    log = _complete_rows(table, log, labels, settings.drop_missing)
    if dropped := len(values) - len(log.values):
        notes.append(f"dropped {dropped:,} row(s) with a missing value")
    if settings.resample and settings.stage:
        log, note = resampled(log, settings.stage, len(instants))
        notes.append(note)
        stages = Timeline(cast(Times, log.times), settings.stage, np.diff(stages_of(log)))
        doubts += stages.faults("The resampled log", range(1, len(log.values) + 1))
    if rest := [table.label(i) for i in range(len(table.names)) if i not in chosen]:
        notes.append(f"left out {', '.join(rest) if len(rest) <= 5 else f'{len(rest)} other columns'}")
    what = ", ".join(labels) if len(labels) <= 5 else f"{len(labels)} columns"
    opening = f"Read {len(log.values):,} rows of {what} from {path.name} ({'; '.join(notes)})."
    description = f"{opening}\n{_summary(log.values, labels)}"
    logging.getLogger("wdrl_gym").info(description)
    for doubt in filter(None, doubts):
        warnings.warn(f"{path.name}: {doubt}", WDRLWarning, stacklevel=3)
    return replace(log, description=description), len(instants)


def _clock(table: Table, settings: LogSettings, chosen: list[int]) -> Clock | None:
    asked = column_list(settings.time)
    return None if asked == ["none"] else find_clock(table, find_columns(table, asked), chosen, settings.time_format)


def _require_count(table: Table, chosen: list[int], count: int | None, asked: Sequence[str]) -> None:
    if len(set(chosen)) < len(chosen):
        raise InputError(
            f"{table.path}: a column is chosen twice in {', '.join(map(table.label, chosen))}. Name each once."
        )
    if not chosen or count not in (None, len(chosen)):
        need = "no column of measurements was found" if count is None else f"Xi needs {count} column(s) of samples"
        listed = ", ".join(map(table.label, chosen)) if len(chosen) <= 8 else len(chosen)
        found = f", but {'you chose' if asked else 'it has'} {listed or 'none'}"
        raise InputError(f"{table.path}: {need}{found if count else ''}. Give columns, from {table.listing()}.")


def _refuse_total(table: Table, values: Array, settings: LogSettings) -> None:
    could_be_chance = len(values) <= (3 if values.shape[1] > 1 else 8) or not values[-1].all()
    if not (could_be_chance or settings.last_row) and np.allclose(
        values[-1], values[:-1].sum(axis=0), rtol=1e-9, atol=0
    ):
        raise InputError(f"{table.path}, row {table.row_numbers[-1]}, is the sum of the rows above. Give last_row.")


def _header_doubt(table: Table, values: Array, settings: LogSettings) -> str:
    is_open = not any(table.names) and isinstance(table.columns[0], list) and not settings.first_row
    if not (is_open and settings.header_row is None and is_numeric_header(values)):
        return ""
    row = table.row_numbers[0]
    return (
        f"Row {row} lies far outside all the others, like a header of codes. If it is one, add --first-row {row + 1}."
    )


def _time_faults(table: Table, clock: Clock, timeline: Timeline, settings: LogSettings, has_states: bool) -> list[str]:
    """Warnings on the times. What would make every result wrong is refused."""
    label = ", ".join(map(table.label, clock.columns))
    if np.isnan(clock.times).all():
        return [f"{label} looks like a time but cannot be read, so gaps go unnoticed. Give time_format."]
    if not timeline.follows.all():
        _refuse_long_format(table, clock)
    if settings.resample:
        return []
    # For samples that is a warning, which `Problem` gives.
    if (
        has_states
        and (mismatch := timeline.mismatch(settings.stage))
        and not timeline.fitting_unit(settings.stage or 0)
    ):
        raise InputError(f"{table.path}: {mismatch}")
    return timeline.faults(label, table.row_numbers)


def _refuse_long_format(table: Table, clock: Clock) -> None:
    """Several signals in one column, with a column of tags that tells them apart."""
    distinct = len(np.unique(clock.times))
    if (copies := round(len(clock.times) / distinct)) < 2 or distinct < 2:
        return
    for i, cells in enumerate(table.columns):
        is_tag = i not in table.numeric + clock.columns and isinstance(cells, list) and len(set(cells)) == copies
        if is_tag and len(set(zip(cells, clock.times.tolist(), strict=True))) == len(cells):
            raise InputError(
                f"{table.path}: each time occurs {'twice' if copies == 2 else f'{copies} times'}, once for each "
                f"{table.label(i)} ({', '.join(sorted(set(cells))[:5])}), so the rows mix several signals. Give each "
                "its own column, as a pivot table does; or, to pool them, give time as none."
            )


def _complete_rows(table: Table, log: Samples, labels: Sequence[str], may_drop: bool) -> Samples:
    lacking = np.isnan(log.values)
    is_whole = ~lacking.any(axis=1)
    if not is_whole.all() and not (may_drop and is_whole.any()):
        row, column = np.argwhere(lacking)[0]
        raise InputError(
            f"{table.path}, row {table.row_numbers[row]}: {labels[column]} has no value; {(~is_whole).sum():,} of "
            f"{len(lacking):,} rows are missing one. Fill them in, or ask for drop_missing (--drop-missing)."
        )
    return rows_of(log, is_whole)


def _summary(values: Array, labels: Sequence[str]) -> str:
    width = max(map(len, (*labels, "column")))
    lines = [f"  {'column':{width}}" + "".join(f"{title:>12}" for title in ("count", "least", "mean", "greatest"))]
    for label, column in zip(labels, values.T, strict=True):
        figures = column.min(), (column / len(column)).sum(), column.max()
        lines.append(f"  {label:{width}}{len(column):12,}" + "".join(f"{figure:12.5g}" for figure in figures))
    return "\n".join(lines)
