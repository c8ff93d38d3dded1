"""Long tables, which have a row for each time and tag, and become one column for each tag."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, unknown
from ...problem import Timeline, same_name
from ..tables.cells import is_date_or_time
from ..tables.table import Column, Table
from .columns import find_columns, is_identifier, is_named_index
from .time_columns import LogTimes

_TAG_WORD = "tag|signal|sensor|variable|channel|point|metric|parameter|register|field|entity|item|series|device|meter"
_TAG_NAME = re.compile(rf"_?({_TAG_WORD})[ _]?(name|path|id|index)?|name|key|topic|id", re.IGNORECASE)
_NUMBERED_TAG_NAME = re.compile(rf"({_TAG_WORD})[ _]?(id|index)|tag|channel|id", re.IGNORECASE)
_VALUE_NAME = re.compile(r"_?(value|val|reading)", re.IGNORECASE)
QUALITY_NAME = re.compile(r"(\w+[ _])?(quality|status)([ _]?code)?", re.IGNORECASE)


def pivoted(table: Table, log_times: LogTimes | None, given: Sequence[str], asked: Sequence[str]) -> Table:
    """The table with one column for each tag, if it is long. `given` names its columns of tags, if the user did."""
    tags = find_columns(table, given)
    if log_times is None:
        if tags:
            raise InputError(f"{table.path}: tag needs the time of each row. Give time, from {table.listing()}.")
        if any(map(_TAG_NAME.fullmatch, table.names)) and any(map(_VALUE_NAME.fullmatch, table.names)):
            table.doubts.append(
                "The rows seem to have tags but no times, so they were pooled. Give time, or tag as none."
            )
        return table
    others = [i for i in range(len(table.names)) if i not in log_times.columns + tags]
    others = [i for i in others if not QUALITY_NAME.fullmatch(table.names[i])]
    tags = tags or _tag_columns(table, log_times, others, asked)
    if not tags:
        return table
    values = [i for i in others if _VALUE_NAME.fullmatch(table.names[i])]
    values = values or [i for i in others if i in table.numeric and i not in tags and _is_measured(table, i)]
    if not values:
        raise InputError(f"{table.path} has tags in {table.labels(tags)}, but no values. It has {table.listing()}.")
    rows_of_tag: dict[str, list[int]] = {}
    for row, parts in enumerate(zip(*map(table.text, tags), strict=True)):
        rows_of_tag.setdefault(" ".join(".".join(parts).rstrip("\0").split()), []).append(row)
    if len({tag.casefold() for tag in rows_of_tag}) < len(rows_of_tag):
        table.doubts.append("Some tags differ only in letter case, and were read as different signals. A+B joins two.")
    sources = {
        f"{tag}.{table.name(i)}" if len(values) > 1 else tag: (i, np.array(rows))
        for tag, rows in rows_of_tag.items()
        for i in values
    }
    if "" in sources:
        row = table.row_numbers[rows_of_tag[""][0]]
        raise InputError(f"{table.path}, row {row}: {table.labels(tags)} has no tag. Fill it in, or give last_row.")
    for item in asked:
        _require_tag(table, tags, item, sources)
    table.notes.append(f"one column for each {table.labels(tags)}")
    return replace(
        table,
        names=list(sources),
        columns=[_cells(table.columns[i], rows) for i, rows in sources.values()],
        numeric=list(range(len(sources))),
        tag_rows=[rows for _, rows in sources.values()],
    )


def _tag_columns(table: Table, log_times: LogTimes, candidates: list[int], asked: Sequence[str]) -> list[int]:
    """The columns that are named like tags, or that tell apart the rows with the same time."""
    import pandas as pd

    labels = [i for i in candidates if i not in table.numeric or _NUMBERED_TAG_NAME.fullmatch(table.names[i])]
    labels = [i for i in labels if not is_date_or_time(table.text(i, 1)[0])]
    frame = pd.DataFrame({i: table.text(i) for i in labels if not _VALUE_NAME.fullmatch(table.names[i])})
    counts = frame.nunique().sort_values(ascending=False, kind="stable")
    named = [i for i in sorted(frame, key=lambda i: i in table.numeric) if _TAG_NAME.fullmatch(table.names[i])]
    named = [i for i in named if 1 < counts[i] < len(frame) or any(same_name(frame[i][0], name) for name in asked)]
    labels = [i for i, count in counts.items() if 1 < count <= len(frame) / 2]
    if not named and not labels:
        return []
    frame["time"] = log_times.times

    def distinct_rows(tags: list[int]) -> int:
        return int((~frame.duplicated(["time", *tags])).sum())

    is_uneven = 4 * (~Timeline.of(np.sort(log_times.times)).follows).sum() > len(frame)
    is_asked = bool(named) and frame[named[0]].isin(asked).any()
    is_long = bool(named) and (is_uneven or is_asked or any(map(_VALUE_NAME.fullmatch, table.names)))
    tags = named[:1] if is_long else []
    for i in named + labels:
        if i not in tags and distinct_rows([*tags, i]) >= 1.4 * distinct_rows(tags):
            tags.append(i)
    if is_long or (tags and distinct_rows(tags) >= 0.9 * len(frame)):
        return tags
    if is_uneven and labels:
        label = table.label(labels[0])
        table.doubts.append(f"If {label} names the signal in each row, give it as tag. If not, give tag as none.")
    return []


def _is_measured(table: Table, column: int) -> bool:
    is_tag = _NUMBERED_TAG_NAME.fullmatch(table.names[column])
    is_index = is_named_index(table, column) and len(table.names[column]) != 1  # T may be a temperature.
    return not (is_tag or is_index or is_identifier(table, column))


def _require_tag(table: Table, tags: list[int], item: str, sources: dict[str, tuple[int, Any]]) -> None:
    """Refuse a column of the file in place of a tag. An item such as A+B adds a source with the rows of both."""
    if any(same_name(item, name) for name in sources):
        return
    if item.isdigit() or any(same_name(item, name) for name in table.names):
        raise InputError(
            f"{table.path} is a long table, with a signal for each {table.labels(tags)}, so {item} is not one signal. "
            f"Choose columns from: {', '.join(list(sources)[:30])}. Write A+B for two tags that take turns to record "
            "one signal. To pool all the rows, give tag as none."
        )
    if "+" in item:
        parts = [part.strip() for part in item.split("+")]
        for part in set(parts) - set(sources):
            raise unknown("tag", part, sources)
        if len({sources[part][0] for part in parts}) > 1:
            raise InputError(f"{table.path}: {item} joins different columns of values. Join tags of the same one.")
        sources[item] = sources[parts[0]][0], np.unique(np.concatenate([sources[part][1] for part in parts]))


def _cells(column: Column, rows: Any) -> Column:
    return column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows.tolist()]
