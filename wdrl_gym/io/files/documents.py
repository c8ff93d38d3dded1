"""Keys and values in TOML, JSON, NPZ and MATLAB files. Nothing is unpickled or evaluated."""

import csv
import dataclasses
import io
import json
import math
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .encoding import decode_text
from .filesystem import parsing, read_file, write_file
from .matlab import matlab_bytes, read_matlab
from .versions import stamp, unstamp


def read_document(path: Path, kind: str) -> dict[str, Any]:
    """The file's keys and values, once its format and version are checked."""
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".json", ".npz", ".mat"):
        raise InputError(f"{path} must be a .toml, .json, .npz or .mat file to hold a {kind}.")
    data = read_file(path)
    with parsing(path, f"{suffix[1:].upper()} file"):
        if suffix == ".toml":
            document = tomllib.loads(decode_text(path, data)[0].replace("\r\n", "\n").replace("\r", "\n"))
        elif suffix == ".json":
            document = json.loads(decode_text(path, data)[0], object_pairs_hook=_without_repeats)
        elif suffix == ".npz":
            with np.lib.npyio.NpzFile(io.BytesIO(data), allow_pickle=False) as archive:
                document = {key: _native(archive[key]) for key in archive.files}
        else:
            document = read_matlab(path, data)
    return unstamp(kind, document, path)


def write_document(path: Path, kind: str, content: Mapping[str, Any], version: int = 1) -> Path:
    """Write JSON, NPZ or MAT, by the path's suffix."""
    suffix, buffer = path.suffix.lower(), io.BytesIO()
    if suffix == ".json":
        return write_file(path, to_json(kind, content, version))
    if suffix == ".mat":
        return write_file(path, matlab_bytes({**stamp(kind, version), **content}))
    np.savez_compressed(buffer, **stamp(kind, version), **content)
    return write_file(path, buffer.getvalue())


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {key!r} is given {count} times")
    return dict(pairs)


def _native(array: Any) -> Any:
    return array.tolist() if array.ndim == 0 or array.dtype.kind == "U" else array


def plain(value: Any) -> Any:
    """Records and arrays as JSON's types. JSON has no infinity, so that becomes "inf" or "-inf"."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value) if f.repr}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path) or (isinstance(value, float) and math.isinf(value)):
        return str(value)
    return value


def to_json(kind: str, content: Mapping[str, Any], version: int = 1) -> str:
    """A stamped, strictly valid JSON document, one top-level key a line."""
    items = plain({**stamp(kind, version), **content}).items()
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in items)
    return "{\n" + ",\n".join(lines) + "\n}\n"


def to_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """CSV in which text stays text: a spreadsheet would run a name that begins like a formula."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    csv.writer(text).writerows([cell(value) for value in row] for row in (header, *rows))
    return text.getvalue()
