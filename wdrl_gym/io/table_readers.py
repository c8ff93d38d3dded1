"""From a file of any kind to its table."""

import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, require_extra
from ..problem import frame_column
from .delimited import TextRows, read_delimited
from .file_kinds import identified
from .filesystem import parsing
from .header_detection import locate_table
from .matlab import read_matlab
from .number_format import is_number
from .settings import TableSettings
from .table import Column, Table
from .workbook import read_workbook

Named = list[tuple[str, Column]]


def read_table(path: Path, settings: TableSettings, wanted: Sequence[str] = (), marks: Sequence[str] = ()) -> Table:
    """Find the table in a file. The `wanted` names pick the header, and `marks` are the file's words for no value."""
    kind, data = identified(path)
    if kind == "text":
        return _of_rows(path, read_delimited(path, data, settings, named=bool(wanted)), settings, wanted, marks)
    if kind == "workbook":
        return _of_rows(path, read_workbook(path, data, settings.sheet), settings, wanted, marks)
    if settings.header_row:
        raise InputError(f"{path} holds typed columns, and has no row that is a header. Leave header_row out.")
    if kind == "mat":
        return _of_columns(path, _variables(path, data, wanted), settings, "MAT")
    if kind == "parquet":
        return _of_columns(path, _parquet_columns(path, data), settings, "Parquet")
    array = read_npy(path, data)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{path} has shape {array.shape}, where a table with one row a sample is needed.")
    return _of_columns(path, [("", each) for each in array.reshape(len(array), -1).T.astype(float)], settings, "NPY")


def read_npy(path: Path, data: bytes) -> Array:
    """An array saved by NumPy. Nothing is unpickled."""
    with parsing(path, "NPY file of numbers"):
        array: Array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path} must hold real numbers, got {array.dtype}. Save a plain array of floats.")
    return array


def _of_rows(
    path: Path, cells: TextRows, settings: TableSettings, wanted: Sequence[str], marks: Sequence[str]
) -> Table:
    names, numeric, body, skipped, doubtful = locate_table(path, cells, wanted, marks, settings)
    notes = [cells.origin, f"data in rows {body[0][0]:,} to {body[-1][0]:,}"]
    if skipped:
        notes.append(f"skipped {skipped:,} empty or comment row(s)")
    doubts = [f"Row {i} holds numbers, but does not fit the rows below and was left out." for i in doubtful[:1]]
    columns = [[row[c] for _, row in body] for c in range(len(names))]
    rows = np.array([i for i, _ in body])
    return Table(path, names, columns, numeric, rows, notes, settings.decimal, cells.delimiter, doubts)


def _of_columns(path: Path, named: Named, settings: TableSettings, origin: str) -> Table:
    part = slice((settings.first_row or 1) - 1, settings.last_row)
    rows = np.arange(1, len(named[0][1]) + 1 if named else 0)[part]
    if not len(rows):
        raise InputError(f"{path} has no rows of numbers ({origin}). Give a table of measurements.")
    columns = [column[part] for _, column in named]
    numeric = [
        i
        for i, each in enumerate(columns)
        if (each.dtype.kind == "f" if isinstance(each, np.ndarray) else all(map(is_number, filter(None, each[:50]))))
    ]
    return Table(path, [name for name, _ in named], columns, numeric, rows, [origin], settings.decimal)


def _parquet_columns(path: Path, data: bytes) -> Named:
    require_extra("pyarrow", "parquet")
    import pandas as pd

    with parsing(path, "Parquet file"):
        frame = pd.read_parquet(io.BytesIO(data))
    is_counted = frame.index.name is None and frame.index.dtype.kind == "i"
    columns = [(str(name), frame_column(each)) for name, each in frame.reset_index(drop=is_counted).items()]
    return [(name, list(map(str, each)) if each.dtype.kind == "O" else each) for name, each in columns]


def _variables(path: Path, data: bytes, wanted: Sequence[str]) -> Named:
    """The columns of the variables that are as long as the wanted one, or the longest. A matrix w gives w(1), w(2)."""
    arrays = dict(_arrays("", read_matlab(path, data)))
    lengths = [len(each) for name, each in arrays.items() if name in {word.partition("(")[0] for word in wanted}]
    length = max(lengths or map(len, arrays.values()), default=0)
    return [
        (name if each.shape[1] == 1 else f"{name}({i})", column)
        for name, each in arrays.items()
        if len(each) == length
        for i, column in enumerate(each.T, 1)
    ]


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The real vectors and matrices in a variable, down through its structures, with time running down the rows."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _arrays(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, list):
        for i, item in enumerate(value, 1):
            yield from _arrays(f"{name}{i}", item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.squeeze().ndim in (1, 2):
        array = value.squeeze().astype(float)
        # Simulink stores a signal's time along the last of three axes.
        array = array.T if value.ndim == 3 else array
        yield name, array.reshape(len(array), -1) if array.size else np.zeros((0, 0))
