"""Tables in NPY, MAT and Parquet files, whose columns have types and need no search for a header."""

import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, require_extra
from ...problem import frame_column
from ..files.filesystem import parsing
from ..files.matlab import read_matlab
from .cells import is_number
from .table import Column, Table, TableSettings

NamedColumns = list[tuple[str, Column]]


def table_from_columns(path: Path, named: NamedColumns, settings: TableSettings, origin: str) -> Table:
    part = slice((settings.first_row or 1) - 1, settings.last_row)
    rows = np.arange(1, len(named[0][1]) + 1 if named else 0)[part]
    if not len(rows):
        raise InputError(f"{path} has no rows of numbers ({origin}). Give a table of measurements.")
    columns = [column[part] for _, column in named]
    numeric = [i for i, column in enumerate(columns) if _is_numeric(column)]
    return Table(path, [name for name, _ in named], columns, numeric, rows, [origin], settings.decimal)


def _is_numeric(column: Column) -> bool:
    if isinstance(column, np.ndarray):
        return column.dtype.kind == "f"
    return all(is_number(cell) for cell in column[:50] if cell)


def read_npy(path: Path, data: bytes) -> Array:
    """An array saved by NumPy. Nothing is unpickled."""
    with parsing(path, "NPY file of numbers"):
        array: Array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path} must hold real numbers, got {array.dtype}. Save a plain array of floats.")
    return array


def npy_columns(path: Path, data: bytes) -> NamedColumns:
    array = read_npy(path, data)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{path} has shape {array.shape}, where a table with one row a sample is needed.")
    return [("", column) for column in array.reshape(len(array), -1).T.astype(float)]


def parquet_columns(path: Path, data: bytes) -> NamedColumns:
    require_extra("pyarrow", "parquet")
    import pandas as pd

    with parsing(path, "Parquet file"):
        frame = pd.read_parquet(io.BytesIO(data))
    is_row_counter = frame.index.name is None and frame.index.dtype.kind == "i"
    index = [] if is_row_counter else frame.iloc[:, :0].reset_index(allow_duplicates=True).items()
    # An index may have been kept as a column too.
    series = [*((name, each) for name, each in index if name not in frame.columns), *frame.items()]
    columns = [(str(name), frame_column(each)) for name, each in series]
    return [(name, list(map(str, each)) if each.dtype.kind == "O" else each) for name, each in columns]


def matlab_columns(path: Path, data: bytes, wanted: Sequence[str]) -> NamedColumns:
    """The columns of the variables that are as long as the wanted one, or the longest. A matrix w gives w(1), w(2)."""
    arrays = dict(_arrays("", read_matlab(path, data)))
    # A matrix may have a row for each channel. A rising vector, such as the time, shows which axis is which.
    vectors = (each[:, 0] for each in arrays.values() if each.shape[1] == 1)
    times = max((len(each) for each in vectors if (each[1:] > each[:-1]).all()), default=0)
    arrays = {name: each.T if len(each) < each.shape[1] == times else each for name, each in arrays.items()}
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
