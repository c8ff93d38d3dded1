"""Reading samples from a log: find the times, choose the columns, join or resample them, and describe the result."""

import logging
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...arrays import Array
from ...errors import InputError, WDRLWarning, unknown
from ...problem import Samples, Timeline, Times, checks, has_time_unit, matching_columns, stages_of
from ..files.filesystem import PathLike
from ..tables.reader import read_table
from ..tables.table import Table, TableSettings
from .columns import Columns, column_list, find_columns, measurements, possible_names
from .long_tables import pivoted
from .numeric_times import SECONDS_PER_UNIT
from .resampling import resample_log
from .sentinels import is_numeric_header, sentinel_warning, sentinels_for
from .signals import Signal, flagged_rows, join_rows, usable_readings
from .time_columns import LogTimes, find_times
from .totals import differenced, total_warning


@dataclass(frozen=True)
class LogSettings(TableSettings):
    """The arguments of `read_samples`, and `stage`, the duration of the plant's stage in seconds."""

    drop_missing: bool = False
    missing: Columns = ()
    time: Columns | None = None
    time_format: str | None = None
    time_unit: str | None = None
    tag: Columns | None = None
    hold: Columns | None = None
    differences: Columns | None = None
    resample: bool = False
    stage: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("drop_missing", "resample"):
            if getattr(self, key) not in (False, True):
                raise InputError(f"{key} must be true or false, got {getattr(self, key)!r}.")
        for key in ("time", "tag", "hold", "differences"):
            if isinstance(getattr(self, key), bool):
                raise InputError(f"{key} must name columns, got {getattr(self, key)}. Give their names or positions.")
        if self.time_format is not None and "%" not in str(self.time_format) and self.time_format != "ISO8601":
            raise InputError(
                f"time_format must be like '%d.%m.%Y %H:%M', got {self.time_format!r}. For numbers, give time_unit."
            )
        if self.time_unit not in (None, *SECONDS_PER_UNIT):
            raise unknown("time_unit", self.time_unit, SECONDS_PER_UNIT)
        if self.resample and not self.stage:
            raise InputError("resample needs the length of a stage. Give stage_duration, in seconds.")
        if self.hold and not self.resample:
            raise InputError("hold needs stages to hold the values over. Give resample too.")

    @classmethod
    def in_seconds(cls, resample: float | None = None, **settings: Any) -> "LogSettings":
        """Where no plant gives the length of a stage, `resample` does."""
        if resample is not None and not checks.nonnegative("resample", resample):
            raise InputError("resample must be the seconds of one stage, got 0.")
        return cls(**settings, resample=bool(resample), stage=resample)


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
    time_unit: str | None = None,
    tag: Columns | None = None,
    hold: Columns | None = None,
    differences: Columns | None = None,
) -> Samples:
    """Read a table with one sample a row: text such as CSV, a workbook, NPY, MAT or Parquet, perhaps in gzip.

    Args:
        columns: names, in any letter case, or positions from 1. By default every column of numbers that is not
            plainly a time or an index. In a long table, with a row for each time and tag, the columns are its tags.
        drop_missing: leave out the rows that lack a value, instead of refusing them.
        missing: the file's own sentinel values, such as "ERR" or -9999; "wind=99" is for one column.
        decimal, encoding, sheet: only for files that leave these open.
        header_row, first_row, last_row: where the table is, counted from 1. `header_row=0` says that it has none.
        time, time_format: the columns that hold the time, or "none"; and its date format, as for `strptime`.
        resample: average each column over stages of so many seconds. This aligns tags that have their own times.
        time_unit: the unit of a time that is a number: "ns", "us", "ms", "s", "min", "h" or "d".
        tag: the columns that name the signal in each row of a long table, or "none". They are usually detected.
        hold: with `resample`, the columns that are logged only when they change. Each value lasts until the next.
        differences: the columns that are running totals, or "none". Each is replaced by its rise over the stage.
    """
    settings = LogSettings.in_seconds(
        resample,
        drop_missing=drop_missing,
        missing=missing,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header_row=header_row,
        first_row=first_row,
        last_row=last_row,
        time=time,
        time_format=time_format,
        time_unit=time_unit,
        tag=tag,
        hold=hold,
        differences=differences,
    )
    return read_log(Path(path), settings, column_list(columns))[0]


# Sentinel values such as 1e308 overflow the tests that look for them. The result itself is checked.
@np.errstate(over="ignore", invalid="ignore")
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
    asked, missing = [*states, *columns], column_list(settings.missing)
    wanted = [*(possible_names(asked) or names), *possible_names(_unless_none(settings.differences))]
    source = read_table(path, settings, wanted, missing)
    taken = _taken(source, asked, names)
    log_times = _log_times(source, settings, taken)
    tag = column_list(settings.tag)
    is_pooled = (tag or column_list(settings.time)) == ["none"]
    table = source if is_pooled else pivoted(source, log_times, tag, asked)
    state_columns = find_columns(table, states)
    chosen = state_columns + find_columns(table, columns) or _taken(table, (), names)
    held, totals = (find_columns(table, _unless_none(each)) for each in (settings.hold, settings.differences))
    if not chosen:
        chosen = (
            table.numeric if table.tag_rows else measurements(table, log_times.columns if log_times else (), totals)
        )
    _require_count(table, chosen, count, columns)
    for i in set(held + totals) - set(chosen):
        raise InputError(f"{path}: hold or differences names {table.label(i)}, which is not read. Add it to columns.")
    is_flagged = flagged_rows(source, taken, missing, warns=bool(table.tag_rows))
    signals = []
    for i in chosen:
        values = table.values(i, missing=sentinels_for(table.name(i), missing), skipped=is_flagged[table.rows(i)])
        signals.append(Signal(table.label(i), table.rows(i), values, i in state_columns, i in held, i in totals))
    table.doubts.append(sentinel_warning([each.values for each in signals], list(map(table.name, chosen))))
    if not table.tag_rows:
        _check_ends(table, np.column_stack([each.values for each in signals]), settings)
    if settings.resample:
        log = _resampled(table, chosen, signals, log_times, settings)
    else:
        log = _row_by_row(table, signals, log_times, settings)
    if not np.isfinite(log.values).all():
        raise InputError(
            f"{path} has values too large to add or subtract. If they are sentinels, give them as missing."
        )
    description = _description(table, chosen, log.values)
    logging.getLogger("wdrl_gym").info(description)
    for doubt in dict.fromkeys(filter(None, table.doubts)):
        warnings.warn(f"{path.name}: {doubt}", WDRLWarning, stacklevel=4)
    column_names = tuple(map(table.name, chosen)) if any(table.names) else None
    return replace(log, columns=column_names, description=description), len(state_columns)


def _unless_none(columns: Columns | None) -> list[str]:
    return [] if (items := column_list(columns)) == ["none"] else items


def _taken(table: Table, asked: Sequence[str], names: Sequence[str]) -> list[int]:
    """The columns asked for, or else those with the plant's names. There are none if these are a long table's tags."""
    if not asked:
        return [] if None in (found := matching_columns(table.names, names)) else cast(list[int], found)
    with suppress(InputError):
        return find_columns(table, asked)
    return []


def _log_times(table: Table, settings: LogSettings, taken: list[int]) -> LogTimes | None:
    if (asked := column_list(settings.time)) == ["none"]:
        return None
    return find_times(table, find_columns(table, asked), taken, settings.time_format, settings.time_unit)


def _row_by_row(table: Table, signals: list[Signal], log_times: LogTimes | None, settings: LogSettings) -> Samples:
    """The log at its own spacing."""
    if log_times and table.tag_rows:
        signals = _with_times(table, signals, log_times.times, settings)
    log, signals = join_rows(table, signals, log_times.times if log_times else None, settings.drop_missing)
    if log_times:
        checked = signals[0].rows if table.tag_rows else slice(None)
        timeline = Timeline.of(log_times.times[checked])
        # States cannot be recovered at the wrong spacing. For samples it is only a warning, which `Problem` gives.
        mismatch = timeline.mismatch(settings.stage)
        if signals[0].is_state and mismatch and not timeline.fitting_unit(settings.stage or 0):
            raise InputError(f"{table.path}: {mismatch}")
        table.doubts.extend(timeline.faults(log_times.label, table.row_numbers[checked]))
    _warn_of_totals(table, [each.part(np.argsort(stages_of(log), kind="stable")) for each in signals], settings)
    return differenced(table, log, signals) if any(each.is_total for each in signals) else log


def _resampled(
    table: Table, chosen: list[int], signals: list[Signal], log_times: LogTimes | None, settings: LogSettings
) -> Samples:
    """The log at the spacing of the plant's stage."""
    if log_times is None or not has_time_unit(log_times.times):
        raise InputError(
            f"{table.path}: resample needs dates, or times with a unit. Name their column with time, and give "
            "time_format for text or time_unit for numbers."
        )
    times, stage = log_times.times, cast(float, settings.stage)
    has_own_times = bool(table.tag_rows)
    if not table.tag_rows:
        # A wide export of tags with their own times leaves a cell empty wherever the tag did not report.
        reported = list(map(table.is_filled, chosen))
        if has_own_times := bool(settings.hold or np.all(reported, axis=0).mean() < 0.5):
            signals = list(map(Signal.part, signals, reported))
        else:
            signals = join_rows(table, signals, None, settings.drop_missing)[1]
    for i, each in enumerate(signals):
        known = usable_readings(table, each, ~np.isnan(each.values), "has no value", settings.drop_missing)
        # A failed reading ends the value that is held before it.
        signals[i] = each if each.is_held else known
    signals = _with_times(table, signals, times, settings)
    clock_faults = (
        Timeline.of(times[each.rows]).summer_time_faults(log_times.label, table.row_numbers[each.rows])
        for each in signals
    )
    table.doubts.extend(next(filter(None, clock_faults), []))
    signals = [each.part(np.argsort(times[each.rows], kind="stable")) for each in signals]
    _warn_of_totals(table, signals, settings)
    log = resample_log(table, signals, times, stage, has_own_times, settings.drop_missing)
    stages = Timeline(cast(Times, log.times), stage, np.diff(stages_of(log)))
    table.doubts.extend(stages.faults("The resampled log", range(1, len(log.values) + 1)))
    return log


def _with_times(table: Table, signals: list[Signal], times: Times, settings: LogSettings) -> list[Signal]:
    fault = "has no time that fits the time_format"
    return [usable_readings(table, each, ~np.isnan(times[each.rows]), fault, settings.drop_missing) for each in signals]


def _warn_of_totals(table: Table, signals: list[Signal], settings: LogSettings) -> None:
    if not settings.differences:
        table.doubts.extend(total_warning(each) for each in signals if not (each.is_state or each.is_held))


def _require_count(table: Table, chosen: list[int], count: int | None, asked: Sequence[str]) -> None:
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{table.path}: a column is chosen twice in {table.labels(chosen)}. Name each once.")
    if not chosen or count not in (None, len(chosen)):
        need = "no column of measurements was found" if count is None else f"Xi needs {count} column(s) of samples"
        listed = table.labels(chosen) if len(chosen) <= 8 else len(chosen)
        found = f", but {'you chose' if asked else 'it has'} {listed or 'none'}"
        raise InputError(f"{table.path}: {need}{found if count else ''}. Give columns, from {table.listing()}.")


def _check_ends(table: Table, values: Array, settings: LogSettings) -> None:
    """Refuse a last row that is the sum of the others, and doubt a first row that looks like a header."""
    could_be_chance = len(values) <= (3 if values.shape[1] > 1 else 8) or not values[-1].all()
    is_sum = not could_be_chance and np.allclose(values[-1], values[:-1].sum(axis=0), rtol=1e-9, atol=0)
    if is_sum and not settings.last_row:
        raise InputError(f"{table.path}, row {table.row_numbers[-1]}, is the sum of the rows above. Give last_row.")
    is_open = not any(table.names) and isinstance(table.columns[0], list) and not settings.first_row
    if is_open and settings.header_row is None and is_numeric_header(values):
        row = table.row_numbers[0]
        remedy = f"If it is one, add --first-row {row + 1}."
        table.doubts.append(f"Row {row} lies far outside all the others, like a header of codes. {remedy}")


def _description(table: Table, chosen: list[int], values: Array) -> str:
    """A sentence on what was read and left out, and the range of each column."""
    notes = list(dict.fromkeys(table.notes))
    if rest := sorted(set(range(len(table.names))) - set(chosen)):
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
