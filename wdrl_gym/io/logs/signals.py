"""The readings of each chosen column, and joining those of the same time into rows."""

import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...errors import InputError
from ...problem import Samples, Timeline, Times, rows_of, time_text, timed
from ..tables.table import Table
from .long_tables import QUALITY_NAME
from .sentinels import sentinels_for


@dataclass(frozen=True, eq=False)
class Signal:
    """One column's readings, in the file's order."""

    label: str
    rows: NDArray[np.int64]  # of the table, from 0
    values: Array  # NaN where a reading is missing
    is_state: bool = False
    is_held: bool = False  # It is logged only when it changes.
    is_total: bool = False

    def part(self, chosen: Any) -> "Signal":
        return replace(self, rows=self.rows[chosen], values=self.values[chosen])


def flagged_rows(table: Table, taken: Sequence[int], missing: Sequence[str], warns: bool) -> NDArray[np.bool_]:
    """The rows that a column of quality codes marks as missing, after a setting such as Quality=Bad."""
    is_flagged = np.zeros(len(table.row_numbers), bool)
    for i in (i for i in range(len(table.names)) if i not in taken and QUALITY_NAME.fullmatch(table.names[i])):
        codes = table.text(i)
        if bad := sentinels_for(table.names[i], [each for each in missing if "=" in each]):
            is_flagged |= np.isin(codes, bad)
        elif warns and len(kinds := [code for code, _ in Counter(codes).most_common()]) > 1:
            example = shlex.quote(f"{table.names[i]}={kinds[-1]}")
            table.doubts.append(
                f"Every reading was used, whatever its {table.names[i]} ({', '.join(kinds[:5])}). To leave some out, "
                f"add --missing {example} --drop-missing."
            )
    return is_flagged


def usable_readings(table: Table, signal: Signal, is_usable: Any, fault: str, may_drop: bool) -> Signal:
    """The signal without its other readings, which are refused with this `fault` unless they may be dropped."""
    if is_usable.all() and len(is_usable):
        return signal
    if not is_usable.any():
        raise InputError(f"{table.path}: {signal.label} {fault} in any row. Leave it out of columns.")
    if not may_drop:
        row = table.row_numbers[signal.rows[is_usable.argmin()]]
        raise InputError(
            f"{table.path}, row {row}: {signal.label} {fault}. Correct that, or ask for drop_missing (--drop-missing)."
        )
    table.notes.append(f"{signal.label} {fault} in {(~is_usable).sum():,} row(s)")
    return signal.part(is_usable)


def join_rows(
    table: Table, signals: Sequence[Signal], times: Times | None, may_drop: bool
) -> tuple[Samples, list[Signal]]:
    """The rows in which every signal has a value, and the signals in those rows. Tags are joined by their time."""
    rows = np.concatenate([each.rows for each in signals])
    values = np.concatenate([each.values for each in signals])
    columns = np.repeat(np.arange(len(signals)), [len(each.rows) for each in signals])
    keys = _time_keys(times[rows], columns) if table.tag_rows and times is not None else rows
    is_known = ~np.isnan(values)
    is_whole = np.bincount(keys, is_known) == len(signals)
    places = np.empty(len(is_whole), int)
    places[keys] = rows
    if not is_whole.all() and not (may_drop and is_whole.any()):
        first = is_whole.argmin()
        lacking = np.setdiff1d(np.arange(len(signals)), columns[is_known & (keys == first)])[0]
        fault, remedy = f"{signals[lacking].label} has no value", "Fill them in, or ask"
        if table.tag_rows and times is not None:
            fault += f" to match this row's, at {time_text(times[places[first]])}"
            remedy = "If tags have their own times, or repeat one, use resample. Or choose other columns, or ask"
        raise InputError(
            f"{table.path}, row {table.row_numbers[places[first]]}: {fault}; {(~is_whole).sum():,} of "
            f"{len(is_whole):,} rows are missing one. {remedy} for drop_missing (--drop-missing)."
        )
    if dropped := (~is_whole).sum():
        table.notes.append(f"dropped {dropped:,} row(s) with a missing value")
    kept = is_whole[keys]
    matrix = np.empty((is_whole.sum(), len(signals)))
    matrix[np.cumsum(is_whole)[keys[kept]] - 1, columns[kept]] = values[kept]
    # The stages are counted before any row is dropped, so that a dropped row shows as a gap.
    counted = places[is_whole] if table.tag_rows else places
    log = Samples(np.empty((len(counted), 0)), None, "")
    log = log if times is None else timed(log, Timeline.of(times[counted]))
    log = replace(log if table.tag_rows else rows_of(log, is_whole), values=matrix)
    return log, [replace(each, rows=places[is_whole], values=matrix[:, i]) for i, each in enumerate(signals)]


def _time_keys(times: Times, columns: Any) -> Any:
    """A number for each time, in order. A tag's second reading at one time gets a number of its own."""
    import pandas as pd

    readings = pd.DataFrame({"time": times, "column": columns})
    readings["repeat"] = readings.groupby(["time", "column"]).cumcount()
    return readings.groupby(["time", "repeat"]).ngroup().to_numpy()
