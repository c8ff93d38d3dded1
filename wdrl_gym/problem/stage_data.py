"""Data that may change with the stage: one vector for all stages, a cycle, or a row for each stage.

Stage t uses row t % (the number of rows).
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, frozen
from ..errors import InputError
from . import checks
from .series.data_frames import as_log, is_log
from .series.phases import phases_of
from .series.samples import in_order_of


def stage_lengths(period: int | None, horizon: int) -> dict[int, str]:
    """The numbers of rows that such data may have, and what each means."""
    return ({period: "the period"} if period else {}) | {horizon: "the stages"}


def stage_vectors(name: str, value: Any, size: int, lengths: dict[int, str]) -> Array:
    """One vector, or rows whose number is among the `lengths`. A scalar serves every component."""
    array = checks.numeric(name, 0 if value is None else value)
    if array.ndim == 0:
        return frozen(np.full(size, array))
    if array.shape in ((size,), (size, 1)) or (array.shape == (1, size) and 1 not in lengths):
        return frozen(array.reshape(size))
    if size == 1 and array.squeeze().ndim <= 1:
        array = array.reshape(-1, 1)
    if array.ndim != 2 or array.shape[1] != size or len(array) not in lengths:
        choices = "".join(f", or have {length:,} rows for {meaning}" for length, meaning in lengths.items())
        raise InputError(
            f"{name} must be one vector of {size} number(s){choices}; got shape {array.shape}. "
            "Give one stage a row, and set period if the rows repeat."
        )
    return frozen(array)


def any_stage_vectors(name: str, value: Any, size: int) -> Array:
    """One vector, or any number of rows."""
    count = 0 if value is None else checks.numeric(name, value).size // size
    return stage_vectors(name, value, size, {max(count, 2): "the period or the stages"})


def stage_rows(arguments: Mapping[str, Any], key: str, size: int) -> Any:
    """An argument of `Problem`. A data frame or a log has its columns matched by name, and its times by phase."""
    value: Any = arguments.get(key)
    if not is_log(value, size):
        return value
    names_key, letter = names_for(key)
    names = checks.labels(names_key, arguments.get(names_key), letter, size)
    log = as_log(key, value, size, None if arguments.get(names_key) is None or size == 1 else names)
    log = in_order_of(log, names, warns=False)
    if log.times is None or len(log.values) != arguments.get("period"):
        return log.values
    phases = phases_of(log, len(log.values))
    if len(set(phases.tolist())) < len(phases):
        raise InputError(f"{key} must have one row for each phase, but its times give some twice. Correct them.")
    return log.values[np.argsort(phases)]


def names_for(key: str) -> tuple[str, str]:
    """The argument that names the columns of this one, and the letter of the default names."""
    return ("control_names", "u") if key == "control_reference" else ("state_names", "x")


def limit_pair(what: str, lower: Any, upper: Any, names: tuple[str, ...]) -> tuple[Array, Array]:
    """The two limits of each control, or of each state. One that is absent is infinite."""
    low = _limits(f"{what}_min", lower, len(names), -math.inf)
    high = _limits(f"{what}_max", upper, len(names), math.inf)
    for i in np.flatnonzero(low >= high):
        remedy = " A control that cannot move belongs in known_input." if what == "control" else ""
        raise InputError(
            f"{what}_min must be below {what}_max, got {low[i]:g} and {high[i]:g} for {names[i]}. "
            f"Check their order.{remedy}"
        )
    return low, high


def rate_limits(value: Any, size: int) -> Array:
    rates = _limits("control_rate_max", value, size, math.inf)
    if rates.min() <= 0:
        raise InputError(f"control_rate_max must be positive, got {rates.min():g}. It limits a change either way.")
    return rates


def _limits(name: str, value: Any, size: int, absent: float) -> Array:
    """JSON has no infinity, so an entry may be None, or spelled "inf"."""
    cells = np.array(value, dtype=object)
    is_absent = np.vectorize(lambda cell: cell is None or str(cell).lstrip("+") == str(absent), otypes=[bool])(cells)
    finite = checks.numeric(name, np.where(is_absent, 0.0, cells).tolist())
    if finite.ndim:
        finite, is_absent = checks.vector(name, finite, size), is_absent.reshape(size)
    return frozen(np.where(is_absent, absent, finite) * np.ones(size))
