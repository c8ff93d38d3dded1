"""Reading samples from a log: choose the columns, find the times, drop or resample rows, and describe the result."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from ...arrays import Array
from ...errors import InputError, WDRLWarning
from ...problem import Samples, Timeline, Times, checks, matching_columns, rows_of, stages_of, timed
from ..files.filesystem import PathLike
from ..tables.reader import read_table
from ..tables.table import Table, TableSettings
from .columns import Columns, column_list, find_columns, measurements, possible_names
from .resampling import resample_log
from .sentinels import is_numeric_header, sentinel_warning, sentinels_for
from .time_columns import LogTimes, find_times


@dataclass(frozen=True)
class LogSettings(TableSettings):
    """The arguments of `read_samples`, and `stage`, the duration of the plant's stage in seconds."""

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
        missing: the file's own sentinel values, such as "ERR" or -9999; "wind=99" is for one column.
        decimal, encoding, sheet: only for files that leave these open.
        header_row, first_row, last_row: where the table is, counted from 1. `header_row=0` says that it has none.
        time, time_format: the columns that hold the time, or "none"; and its date format, as for `strptime`.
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
    state_columns = find_columns(table, states)
    chosen = state_columns + find_columns(table, columns)
    if not chosen and names and None not in (found := matching_columns(table.names, names)):
        chosen = [i for i in found if i is not None]
    log_times = _log_times(table, settings, chosen)
    chosen = chosen or measurements(table, log_times.columns if log_times else ())
    _require_count(table, chosen, count, columns)
    labels = tuple(map(table.label, chosen))
    values = np.column_stack([table.values(i, missing=sentinels_for(table.label(i), missing)) for i in chosen])
    _refuse_total(table, values, settings)
    log, notes = Samples(values, labels if any(table.names) else None, ""), list(table.notes)
    doubts = [*table.doubts, sentinel_warning(values, labels), _header_doubt(table, values, settings)]
    if log_times:
        timeline = Timeline.of(log_times.times)
        log = timed(log, timeline)
        doubts += _time_faults(table, log_times, timeline, settings, has_states=bool(states))
        notes.append(f"time from {table.labels(log_times.columns)}, {log_times.note}")
    log = _complete_rows(table, log, labels, settings.drop_missing)
    if dropped := len(values) - len(log.values):
        notes.append(f"dropped {dropped:,} row(s) with a missing value")
    if settings.resample and settings.stage:
        log, note = resample_log(log, settings.stage, len(state_columns))
        notes.append(note)
        stages = Timeline(cast(Times, log.times), settings.stage, np.diff(stages_of(log)))
        doubts += stages.faults("The resampled log", range(1, len(log.values) + 1))
    description = _description(table, chosen, log.values, notes)
    logging.getLogger("wdrl_gym").info(description)
    for doubt in filter(None, doubts):
        warnings.warn(f"{path.name}: {doubt}", WDRLWarning, stacklevel=3)
    return replace(log, description=description), len(state_columns)


def _log_times(table: Table, settings: LogSettings, chosen: list[int]) -> LogTimes | None:
    asked = column_list(settings.time)
    return None if asked == ["none"] else find_times(table, find_columns(table, asked), chosen, settings.time_format)


def _require_count(table: Table, chosen: list[int], count: int | None, asked: Sequence[str]) -> None:
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{table.path}: a column is chosen twice in {table.labels(chosen)}. Name each once.")
    if not chosen or count not in (None, len(chosen)):
        need = "no column of measurements was found" if count is None else f"Xi needs {count} column(s) of samples"
        listed = table.labels(chosen) if len(chosen) <= 8 else len(chosen)
        found = f", but {'you chose' if asked else 'it has'} {listed or 'none'}"
        raise InputError(f"{table.path}: {need}{found if count else ''}. Give columns, from {table.listing()}.")


def _refuse_total(table: Table, values: Array, settings: LogSettings) -> None:
    """Refuse a last row that is the sum of the others."""
    could_be_chance = len(values) <= (3 if values.shape[1] > 1 else 8) or not values[-1].all()
    if could_be_chance or settings.last_row:
        return
    if np.allclose(values[-1], values[:-1].sum(axis=0), rtol=1e-9, atol=0):
        raise InputError(f"{table.path}, row {table.row_numbers[-1]}, is the sum of the rows above. Give last_row.")


def _header_doubt(table: Table, values: Array, settings: LogSettings) -> str:
    is_open = not any(table.names) and isinstance(table.columns[0], list) and not settings.first_row
    if not (is_open and settings.header_row is None and is_numeric_header(values)):
        return ""
    row = table.row_numbers[0]
    return (
        f"Row {row} lies far outside all the others, like a header of codes. If it is one, add --first-row {row + 1}."
    )


def _time_faults(
    table: Table, log_times: LogTimes, timeline: Timeline, settings: LogSettings, has_states: bool
) -> list[str]:
    """The warnings about the times. A fault that would make every result wrong raises an error instead."""
    label = table.labels(log_times.columns)
    if np.isnan(log_times.times).all():
        return [f"{label} looks like a time but cannot be read, so gaps go unnoticed. Give time_format."]
    if not timeline.follows.all():
        _refuse_long_format(table, log_times)
    if settings.resample:
        return []
    # States cannot be recovered at the wrong spacing. For samples it is only a warning, which `Problem` gives.
    mismatch = timeline.mismatch(settings.stage)
    if has_states and mismatch and not timeline.fitting_unit(settings.stage or 0):
        raise InputError(f"{table.path}: {mismatch}")
    return timeline.faults(label, table.row_numbers)


def _refuse_long_format(table: Table, log_times: LogTimes) -> None:
    """Refuse a long table: several signals in one column, with a column of tags that tells them apart."""
    distinct = len(np.unique(log_times.times))
    if (copies := round(len(log_times.times) / distinct)) < 2 or distinct < 2:
        return
    for i, cells in enumerate(table.columns):
        is_tag = i not in table.numeric + log_times.columns and isinstance(cells, list) and len(set(cells)) == copies
        if is_tag and len(set(zip(cells, log_times.times.tolist(), strict=True))) == len(cells):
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


def _description(table: Table, chosen: list[int], values: Array, notes: list[str]) -> str:
    """A sentence on what was read and left out, and the range of each column."""
    if rest := [i for i in range(len(table.names)) if i not in chosen]:
        notes = [*notes, f"left out {table.labels(rest) if len(rest) <= 5 else f'{len(rest)} other columns'}"]
    what = table.labels(chosen) if len(chosen) <= 5 else f"{len(chosen)} columns"
    opening = f"Read {len(values):,} rows of {what} from {table.path.name} ({'; '.join(notes)})."
    labels = [table.label(i) for i in chosen]
    width = max(map(len, (*labels, "column")))
    lines = [f"  {'column':{width}}" + "".join(f"{title:>12}" for title in ("count", "least", "mean", "greatest"))]
    for label, column in zip(labels, values.T, strict=True):
        figures = column.min(), (column / len(column)).sum(), column.max()
        lines.append(f"  {label:{width}}{len(column):12,}" + "".join(f"{figure:12.5g}" for figure in figures))
    return "\n".join([opening, *lines])
