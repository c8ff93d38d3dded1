"""Reading and writing MAT files, with the conversions between MATLAB's types and Python's."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .filesystem import parsing


def read_matlab(path: Path, data: bytes) -> dict[str, Any]:
    """The file's variables."""
    from scipy.io import loadmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path} is a MAT file of version 7.3, which is not read. Save it again with save -v7.")
    if data.startswith((b"#", b"Octave-")):
        raise InputError(f"{path} is in Octave's own format, which is not read. Save it again with save -v7.")
    with parsing(path, "MAT file, as save -v7 writes it"):
        stream: Any = io.BytesIO(data)
        return {key: _from_matlab(value) for key, value in loadmat(stream).items() if not key.startswith("__")}


def matlab_bytes(variables: Mapping[str, Any]) -> bytes:
    """The content of a MAT file."""
    from scipy.io import savemat

    stream: Any = io.BytesIO()
    savemat(stream, _to_matlab(variables), oned_as="column", do_compression=True)
    return bytes(stream.getvalue())


def _from_matlab(value: Any) -> Any:
    """MATLAB has no scalars or lists: it stores 1 x 1 matrices, character arrays and cell arrays."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size != 1:
        return [_from_matlab(item) for item in value.reshape(-1, 1)]
    if value.dtype.names:
        return {name: _from_matlab(value[name].item()) for name in value.dtype.names}
    if value.dtype.kind == "O":
        return [_from_matlab(item) for item in value.ravel()]
    if value.dtype.kind == "U":
        return "".join(value) if value.size <= 1 else [str(text).rstrip() for text in value]
    return value.item() if value.shape == (1, 1) else value


def _to_matlab(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _to_matlab(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple):
        return np.array(value, dtype=object)
    # MATLAB's integer arithmetic rounds, so counts are stored as doubles.
    return float(value) if isinstance(value, int) else value
