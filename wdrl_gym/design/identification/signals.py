"""The columns of a log that a plant is fitted to, and the regressions on their past values."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, triangular_root
from ...errors import InputError, unknown
from ...io import Columns, LogSettings, column_list, read_log
from ...problem import Samples, as_log, checks, has_time_unit, matching_columns, run_numbers, usual_spacing

Term = tuple[int, int]  # a column, and how many stages ago. The next stage is at -1.

BLOCK = 20_000  # rows that are factorised together


class Signals:
    """The columns are the outputs, then the controls, then the measured disturbances."""

    def __init__(self, log: Samples, name: str, p: int, m: int) -> None:
        self.log, self.name, width = log, name, log.values.shape[1]
        self.names = log.columns or tuple(f"column {i + 1}" for i in range(width))
        self.outputs, self.controls, self.disturbances = [*range(p)], [*range(p, p + m)], [*range(p + m, width)]
        self.mean, self.range = log.values.mean(axis=0), np.ptp(log.values, axis=0)
        self.deviations, self._runs = log.values - self.mean, run_numbers(log)
        has_clock = log.times is not None and has_time_unit(log.times)
        self.stage = usual_spacing(log.times) or None if log.times is not None and has_clock else None

    def named(self, columns: Sequence[int]) -> list[str]:
        return [self.names[i] for i in columns]

    def rows(self, terms: Sequence[Term]) -> Any:
        """Those at which all the terms, and the next stage, exist with no gap between them."""
        depth = max(lag for _, lag in terms)
        return depth + np.flatnonzero(self._runs[depth + 1 :] == self._runs[: -depth - 1])

    def matrix(self, terms: Sequence[Term], rows: Any) -> Array:
        """A column of ones, and each term minus its mean. The first row stands in for earlier ones."""
        return np.column_stack(
            [np.ones(len(rows)), *(self.deviations[np.maximum(rows - lag, 0), column] for column, lag in terms)]
        )

    def root(self, terms: Sequence[Term], rows: Any) -> Array:
        """A triangular matrix that stands in for `matrix` in any least squares, however many the rows."""
        root: Array = np.zeros((1 + len(terms), 1 + len(terms)))
        for start in range(0, len(rows), BLOCK):
            root = triangular_root(root, self.matrix(terms, rows[start : start + BLOCK]))
        return root


def lagged(columns: Sequence[int], count: int, first: int = 0) -> list[Term]:
    return [(column, lag) for lag in range(first, first + count) for column in columns]


def read_signals(
    log: Any, outputs: Columns, controls: Columns, disturbances: Columns, settings: Mapping[str, Any]
) -> Signals:
    groups = [column_list(each) for each in (outputs, controls, disturbances)]
    if not (groups[0] and groups[1]):
        raise InputError("Name at least one column in outputs, and one in controls.")
    asked = [name for group in groups for name in group]
    if not isinstance(log, str | PathLike):
        for key in settings:
            raise InputError(f"{key} is a setting for reading a file, and the log is not a path. Leave it out.")
        return Signals(_columns_of(log, asked), "fitted plant", len(groups[0]), len(groups[1]))
    known = [each.name for each in fields(LogSettings) if each.name != "stage"]
    for key in settings.keys() - known:
        raise unknown("setting", key, known)
    read = LogSettings.in_seconds(**settings)
    samples, p = read_log(Path(log), read, groups[1] + groups[2], states=groups[0])
    inputs = samples.values.shape[1] - p
    if groups[2] and inputs != len(asked) - len(groups[0]):
        raise InputError("Some name in controls or disturbances is not one column. Give the columns by position.")
    return Signals(samples, Path(log).stem, p, inputs - len(groups[2]))


def _columns_of(log: Any, asked: Sequence[str]) -> Samples:
    """From a data frame, a dict of columns, an array or the result of `read_samples`."""
    import pandas as pd

    if isinstance(log, Samples):
        table = pd.DataFrame(log.values, columns=log.columns)
    elif hasattr(log, "columns"):
        table = log
    elif isinstance(log, Mapping) and len({np.shape(each) for each in log.values()}) > 1:
        raise InputError("The log's columns differ in length. Give each a value for every row.")
    else:
        table = pd.DataFrame(log if isinstance(log, Mapping) else np.atleast_2d(checks.numeric("log", log)))
    labels = [each if isinstance(each, str) else f"column {i + 1}" for i, each in enumerate(table.columns)]
    positions = []
    for name in asked:
        (found,) = matching_columns(labels, [name])
        if found is None and not (name.isdigit() and 1 <= int(name) <= len(labels)):
            raise InputError(f"{unknown('column', name, labels)} Positions start at 1.")
        positions.append(int(name) - 1 if found is None else found)
    names = [labels[i] for i in positions]
    if len(set(names)) < len(names):
        raise InputError(f"A column is chosen twice in {', '.join(names)}. Name each once.")
    if isinstance(log, Samples):
        return replace(log, values=log.values[:, positions], columns=tuple(names))
    is_pandas = isinstance(table, pd.DataFrame)
    samples = as_log("log", table.set_axis(labels, axis=1) if is_pandas else table, len(names), names)
    if samples.times is None and is_pandas and table.index.dtype.kind in "iu" and (np.diff(table.index) == 1).any():
        return replace(samples, _stages=table.index.to_numpy(float))  # A row that was dropped leaves a gap.
    return samples
