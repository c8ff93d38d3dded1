"""Reading a problem from a file or a dict, whose keys may name other files or a continuous-time plant."""

import os
import re
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, unknown
from ...problem import (
    KEYS,
    OUTPUT_KEYS,
    STAGE_KEYS,
    Problem,
    Samples,
    any_stage_vectors,
    checks,
    discretized,
    in_order_of,
    names_for,
    problem_with_outputs,
    rows_of,
    run_numbers,
    stage_rows,
)
from ..files.documents import read_document
from ..files.filesystem import read_file
from ..files.versions import unstamp
from ..logs.columns import column_list, is_named_index
from ..logs.reader import LogSettings, read_log
from ..logs.recovery import recover_samples
from ..tables.binary_formats import read_npy
from ..tables.reader import read_table
from ..tables.table import TableSettings

MATRICES = (
    "A",
    "B",
    "Xi",
    "Q",
    "R",
    "Qf",
    "initial_mean",
    "initial_cov",
    *STAGE_KEYS,
    "C",
    "sensor_cov",
    "S",
    *OUTPUT_KEYS,
)
TABLE_KEYS = ("file", *(each.name for each in fields(TableSettings)))
LOG_KEYS = (
    "file",
    "columns",
    "states",
    "controls",
    *(each.name for each in fields(LogSettings) if each.name != "stage"),
)
# Textbook symbols, which are too unlike the keys for a search by similarity to find them.
_SYMBOLS = {
    "lambda": "penalty",
    "lam": "penalty",
    "N": "horizon",
    "x0": "initial_mean",
    "dt": "sample_time",
    "Ts": "sample_time",
}


def read_problem(source: Problem | Path | Mapping[str, Any], changes: Mapping[str, Any]) -> Problem:
    """The problem of a file, of a dict with a file's keys, or a `Problem`, with these keys replaced."""
    if isinstance(source, Problem):
        keys = {**source.to_dict(), "samples": source._law}
    elif isinstance(source, Mapping):
        keys = unstamp("problem", source, "The problem")
    else:
        keys = {"name": source.stem, **_relative_to(read_document(source, "problem"), source.parent)}
        if source.suffix.lower() == ".mat":
            keys = _with_last_axis(keys)
    if "samples" in changes and isinstance(names := keys.get("disturbance_names"), list | tuple):
        keys["disturbance_names"] = [re.sub(r", synthetic(?=\))", "", str(name)) for name in names]
    return _build_problem({**keys, **changes})


def _names_a_file(value: object) -> bool:
    """Whether a key's value points to a file instead of holding numbers."""
    return isinstance(value, str | os.PathLike | Mapping)


def _relative_to(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The keys, with the files that they name taken from this folder."""

    def anchor(value: Any) -> Any:
        if isinstance(value, Mapping) and isinstance(value.get("file"), str):
            return {**value, "file": anchor(value["file"])}
        return folder / value.replace("\\", "/") if isinstance(value, str) else value

    return {key: anchor(value) if key in (*MATRICES, "samples") else value for key, value in values.items()}


def _build_problem(keys: Mapping[str, Any]) -> Problem:
    """The problem, once the files that the keys name are read and the plant is in discrete time."""
    known = (*KEYS, *OUTPUT_KEYS, "continuous", "sample_time")
    for key in keys:
        if key in _SYMBOLS:
            raise InputError(f"Unknown key {key!r}. Did you mean {_SYMBOLS[key]!r}?")
        if key not in known:
            raise unknown("key", key, known)
    values = {key: _matrix(key, value, keys) if key in MATRICES else value for key, value in keys.items()}
    continuous, sample_time = values.pop("continuous", False), values.pop("sample_time", None)
    if not np.isscalar(continuous) or continuous not in (False, True) or continuous == (sample_time is None):
        raise InputError(
            "A continuous-time model needs both continuous = true and sample_time. "
            "A discrete-time model needs neither, and may record its stage_duration."
        )
    if continuous:
        values = discretized(values, sample_time)
    if _names_a_file(values.get("samples")) and {"A", "B", "Xi"} <= set(values):
        values["samples"] = _samples(values)
    if isinstance(values.get("samples"), Samples) and values.get("disturbance_names") is None:
        values["disturbance_names"] = values["samples"].columns
    return problem_with_outputs(values)


def _with_last_axis(keys: dict[str, Any]) -> dict[str, Any]:
    """MATLAB drops a last axis of length 1, so it stores one disturbance's samples for each stage as N x M."""
    shape, states = np.shape(keys.get("samples", 0)), len(np.atleast_2d(keys.get("A", 0)))
    is_by_stage = len(shape) == 2 and shape[0] in (keys.get("horizon"), keys.get("period"))
    if is_by_stage and min(shape) > 1 and np.size(keys.get("Xi", 0)) == states:
        return {**keys, "samples": keys["samples"][..., None]}
    return keys


def _source(key: str, value: Any, known: tuple[str, ...]) -> tuple[Path, dict[str, Any]]:
    """The file that a key names, and the settings for reading it."""
    options = dict(value) if isinstance(value, Mapping) else {"file": value}
    for option in options:
        if option not in known:
            raise unknown(f"key of {key}", option, known)
    if not isinstance(options.get("file"), str | os.PathLike):
        raise InputError(f'{key} must name its file, as in file = "data.csv".')
    return Path(options.pop("file")), options


def _matrix(key: str, value: Any, keys: Mapping[str, Any]) -> Any:
    if not _names_a_file(value):
        return value
    path, options = _source(key, value, (*TABLE_KEYS, "columns") if key in STAGE_KEYS else TABLE_KEYS)
    chosen = column_list(options.pop("columns", None))
    if not path.is_file():
        raise InputError(f"{key} must be numbers or a file, and there is no file {path}. Write numbers unquoted.")
    if path.suffix.lower() == ".npy":
        return read_npy(path, read_file(path))
    table = read_table(path, TableSettings(**options))
    if key in STAGE_KEYS and (chosen or any(table.names)):
        names = keys.get(names_for(key)[0])
        return read_log(
            path,
            LogSettings(**options, differences="none"),
            chosen,
            names=names if isinstance(names, list | tuple) else (),
        )[0]
    columns = [i for i in table.numeric if i > 0 or not is_named_index(table, i)]
    matrix = np.column_stack([table.values(i) for i in columns])
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(
            f"{key} in {path}, row {table.row_numbers[row]}, {table.label(columns[column])}, has no number: "
            f"{table.columns[columns[column]][row]!r}. Correct that cell."
        )
    for doubt in table.doubts:
        raise InputError(f"{key} in {path}: {doubt} Correct it, or give first_row.")
    return matrix.item() if matrix.size == 1 else matrix


def _known_cycle(values: Mapping[str, Any]) -> Any:
    """The known input as a cycle of rows. One given stage by stage is refused, since a log has other stages."""
    n = len(checks.square("A", values["A"]))
    rows = np.atleast_2d(any_stage_vectors("known_input", stage_rows(values, "known_input", n), n))
    if len(rows) not in (1, values.get("period")):
        raise InputError(
            "known_input is given stage by stage, so it is unknown for the rows of the log. Give it as one vector or "
            "as a cycle, or give the disturbances' own columns."
        )
    return rows


def _samples(values: dict[str, Any]) -> Any:
    path, options = _source("samples", values["samples"], LOG_KEYS)
    columns, states, controls = (column_list(options.pop(key, None)) for key in ("columns", "states", "controls"))
    stage = values.get("stage_duration")
    settings = LogSettings(**options, stage=None if stage is None else checks.nonnegative("stage_duration", stage))
    if states or controls:
        if columns or not (states and controls):
            raise InputError("Give columns for measured disturbances, or both states and controls to recover them.")
        log, count = read_log(path, settings, controls, states=states)
        x, u = np.hsplit(log.values, [count])
        if delay := checks.whole("input_delay", values.get("input_delay") or 0, 0):
            runs = run_numbers(log)
            rows = delay + np.flatnonzero(runs[delay:] == runs[:-delay])
            log, x, u = rows_of(log, rows), x[rows], u[rows - delay]
        recorded = replace(log, values=x, columns=None)
        return recover_samples(values["A"], values["B"], values["Xi"], recorded, u, _known_cycle(values))
    if path.suffix.lower() == ".npy" and not columns and (array := read_npy(path, read_file(path))).ndim > 2:
        return array
    k = checks.channel("Xi", values["Xi"], len(checks.square("A", values["A"]))).shape[1]
    names = values.get("disturbance_names")
    names = None if names is None else checks.labels("disturbance_names", names, "w", k)
    log = read_log(path, settings, columns, names=names or (), count=k)[0]
    # A user who chose the columns has said which drives what.
    return in_order_of(log, names, warns=not columns)
