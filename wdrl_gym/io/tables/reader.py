"""Reading the table in a file, whose format is told by its first bytes and not by its name."""

import gzip
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ..files.encoding import is_text
from ..files.filesystem import parsing, read_file
from .binary_formats import matlab_columns, npy_columns, parquet_columns, table_from_columns
from .delimited import read_delimited
from .header_detection import table_from_rows
from .table import Table, TableSettings
from .workbook import read_workbook

_READABLE = {b"\x93NUMPY": "npy", b"PAR1": "parquet", b"MATLAB ": "mat", b"\xd0\xcf\x11\xe0": "workbook"}
_UNREADABLE = {
    b"PK\x03\x04": "a zip archive",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"TDSm": "a TDMS file",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}


def read_table(path: Path, settings: TableSettings, wanted: Sequence[str] = (), sentinels: Sequence[str] = ()) -> Table:
    """Find the table in a file. The `wanted` names pick the header, and `sentinels` stand for missing values."""
    kind, data = _identify(path)
    if kind == "text":
        rows = read_delimited(path, data, settings, named=bool(wanted))
        return table_from_rows(path, rows, wanted, sentinels, settings)
    if kind == "workbook":
        return table_from_rows(path, read_workbook(path, data, settings.sheet), wanted, sentinels, settings)
    if settings.header_row:
        raise InputError(f"{path} holds typed columns, and has no row that is a header. Leave header_row out.")
    if kind == "mat":
        return table_from_columns(path, matlab_columns(path, data, wanted), settings, "MAT")
    if kind == "parquet":
        return table_from_columns(path, parquet_columns(path, data), settings, "Parquet")
    return table_from_columns(path, npy_columns(path, data), settings, "NPY")


def _identify(path: Path) -> tuple[str, bytes]:
    """The file's kind, "text" or one of `_READABLE`, and its content, unpacked if it is gzip."""
    data = read_file(path)
    if data.startswith(b"\x1f\x8b"):
        with parsing(path, "gzip file"):
            data = gzip.decompress(data)
    if data.startswith(b"PK\x03\x04") and (b"xl/workbook." in data or b"opendocument.spreadsheet" in data):
        return "workbook", data
    kind = next((kind for start, kind in _READABLE.items() if data.startswith(start)), None)
    if path.suffix.lower() == ".mat" or (kind and (kind == "npy" or b"\0" in data[:4000])):
        return kind or "mat", data
    other = next((name for start, name in _UNREADABLE.items() if data.startswith(start)), None)
    if other or not is_text(data):
        raise InputError(
            f"{path} is {other or 'a binary file'}, which is not read. Give a table as text, xlsx, NPY, MAT or "
            "Parquet; only gzip is unpacked."
        )
    return "text", data
