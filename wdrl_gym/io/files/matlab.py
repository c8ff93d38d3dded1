"""Reading and writing MAT files, with the conversions between MATLAB's types and Python's."""

import io
import math
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .filesystem import parsing

# The codes of the MAT 5 format. Characters count as numeric here.
_PLAIN_TYPES, _ARRAY, _COMPRESSED = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18), 14, 15
_CONTAINER_CLASSES, _NUMERIC_CLASSES, _SPARSE, _OPAQUE = (1, 2, 3), range(4, 16), 5, 17


def read_matlab(path: Path, data: bytes) -> dict[str, Any]:
    """The file's variables."""
    from scipy.io import loadmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path} is a MAT file of version 7.3, which is not read. Save it again with save -v7.")
    if data.startswith((b"#", b"Octave-")):
        raise InputError(f"{path} is in Octave's own format, which is not read. Save it again with save -v7.")
    with parsing(path, "MAT file, as save -v7 writes it"):
        if data[126:128] in (b"IM", b"MI"):
            _check_elements(memoryview(data)[128:], "<" if data[126:128] == b"IM" else ">", is_padded=False)
        stream: Any = io.BytesIO(data)
        return {key: _from_matlab(value) for key, value in loadmat(stream).items() if not key.startswith("__")}


def _check_elements(data: memoryview, order: str, is_padded: bool = True) -> list[tuple[int, memoryview]]:
    """The type and content of each element. SciPy trusts these, and a damaged one can crash the interpreter."""
    elements = []
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # A small element holds its content within these eight bytes.
            kind, content, data = kind & 0xFFFF, data[4:8], data[8:]
        else:
            content, data = data[8 : 8 + size], data[8 + size + is_padded * (-size % 8) :]
        if kind == _COMPRESSED and not is_padded:
            _check_elements(memoryview(zlib.decompressobj().decompress(content)), order)
        elif kind == _ARRAY and len(content):
            _check_array(_check_elements(content, order), order)
        elif kind not in (_ARRAY, *_PLAIN_TYPES):
            raise ValueError(f"it has data of the unknown type {kind}")
        elements.append((kind, content))
    return elements


def _check_array(parts: list[tuple[int, memoryview]], order: str) -> None:
    """After its flags, shape and name, an array must hold what its class and its flags promise."""
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class, is_complex, kinds = flags & 0xFF, bool(flags & 0x800), [kind for kind, _ in parts[3:]]
    is_whole = len(parts[0][1]) == 8 and (array_class == _OPAQUE or len(parts[1][1]) >= 8)
    if array_class in _NUMERIC_CLASSES:
        is_whole &= _ARRAY not in kinds and len(kinds) >= (3 if array_class == _SPARSE else 1) + is_complex
    elif array_class in _CONTAINER_CLASSES and _ARRAY in kinds:
        is_whole &= kinds.count(_ARRAY) >= math.prod(np.frombuffer(parts[1][1], f"{order}u4").tolist())
    if not is_whole:
        raise ValueError("an array in it is incomplete")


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
