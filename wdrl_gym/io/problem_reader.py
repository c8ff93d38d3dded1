"""Reading a problem from a file or a dict, whose keys may name other files or a continuous-time plant."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..problem import KEYS, Problem, checks, discretized, from_dict
from .logs import Samples, column_list, is_named_index, read_log
from .recovery import recover
from .serialization import read_document
from .table import read_npy, read_table
from .versions import unstamp

MATRICES = ("A", "B", "Xi", "Q", "R", "Qf", "initial_mean", "initial_cov")
LOG_KEYS = ("file", "columns", "states", "controls", "drop_missing", "missing", "decimal", "encoding", "sheet")
# Textbook symbols, which are too unlike the keys for the nearest spelling to find them.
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
    if "samples" in keys and _names_a_file(changes.get("samples")):
        keys.pop("disturbance_names", None)  # They described the samples that are being replaced.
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
    known = (*KEYS, "continuous", "sample_time")
    for key in keys:
        if key in _SYMBOLS:
            raise InputError(f"Unknown key {key!r}. Did you mean {_SYMBOLS[key]!r}?")
        if key not in known:
            raise unknown("key", key, known)
    values = {key: _matrix(key, value) if key in MATRICES else value for key, value in keys.items()}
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
    if isinstance(values.get("samples"), Samples) and values["samples"].columns:
        columns = values["samples"].columns
        names = np.ravel(values.setdefault("disturbance_names", columns)).tolist()
        if names != list(columns) and sorted(map(str, names)) == sorted(columns):
            raise InputError(f"The samples' columns are {columns}, but disturbance_names are {names}. Use one order.")
    return from_dict(values)


def _source(key: str, value: Any, known: tuple[str, ...]) -> tuple[Path, dict[str, Any]]:
    """The file that a key names, and the settings for reading it."""
    options = dict(value) if isinstance(value, Mapping) else {"file": value}
    for option in options:
        if option not in known:
            raise unknown(f"key of {key}", option, known)
    if not isinstance(options.get("file"), str | os.PathLike):
        raise InputError(f'{key} must name its file, as in file = "data.csv".')
    return Path(options.pop("file")), options


def _matrix(key: str, value: Any) -> Any:
    if not _names_a_file(value):
        return value
    path, options = _source(key, value, ("file", "decimal", "encoding", "sheet"))
    if not path.is_file():
        raise InputError(f"{key} must be numbers or a file, and there is no file {path}. Write numbers unquoted.")
    if path.suffix.lower() == ".npy":
        return read_npy(path)
    table = read_table(path, **options)
    columns = [i for i in table.numeric if i > 0 or not is_named_index(table, i)]
    matrix = np.column_stack([table.values(i) for i in columns])
    return checks.numeric(f"{key} in {path}", matrix.item() if matrix.size == 1 else matrix)


def _samples(values: dict[str, Any]) -> Any:
    path, options = _source("samples", values["samples"], LOG_KEYS)
    drop = options.pop("drop_missing", False)
    if drop not in (False, True):
        raise InputError(f"drop_missing must be true or false, got {drop!r}.")
    columns, states, controls = (options.pop(key, None) for key in ("columns", "states", "controls"))
    n = len(checks.square("A", values["A"]))
    if states is None and controls is None:
        if path.suffix.lower() == ".npy" and columns is None and (array := read_npy(path)).ndim > 2:
            return array
        return read_log(path, columns, drop, checks.channel("Xi", values["Xi"], n).shape[1], **options)[0]
    if states is None or controls is None or columns is not None:
        raise InputError("Give columns for measured disturbances, or both states and controls to recover them.")
    states, controls = column_list(states), column_list(controls)
    log, kept = read_log(path, states + controls, drop, None, **options)
    x, u = np.hsplit(log.values, [len(states)])
    return recover(values["A"], values["B"], values["Xi"], x, u, usable=np.diff(kept) == 1)
