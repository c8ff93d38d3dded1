"""Files that we write: whole or not at all, and stamped with a format and its version."""

import csv
import dataclasses
import io
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError

PathLike = str | os.PathLike[str]

# The newest version of each format. A reader must go on accepting all the earlier ones.
FORMAT_VERSIONS = {"problem": 1, "controller": 1, "agent": 1, "run": 1, "sweep": 1, "report": 1}


def write_file(path: PathLike, content: str | bytes) -> Path:
    """Write beside the target and rename, so that an existing file is never left half-written."""
    target = Path(path)
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from error
    return target


def read_file(path: PathLike) -> bytes:
    """The file's bytes."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


@contextmanager
def parsing(path: PathLike, kind: str) -> Iterator[None]:
    """Report whatever a parser raises on a damaged file as an input error that names the file."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is not a valid {kind}: {cause}. Correct it, or save it again.") from error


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


def stamp(kind: str) -> dict[str, Any]:
    """The two keys that open every document that we write."""
    return {"format": f"wdrl-gym {kind}", "format_version": FORMAT_VERSIONS[kind]}


def to_json(kind: str, content: Mapping[str, Any]) -> str:
    """A stamped, strictly valid JSON document, one top-level key a line."""
    items = plain({**stamp(kind), **content}).items()
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in items)
    return "{\n" + ",\n".join(lines) + "\n}\n"


def unstamp(kind: str, document: Any, source: object) -> dict[str, Any]:
    """The document without its stamp, once that is checked. Files that people type may leave it out."""
    if not isinstance(document, Mapping):
        raise InputError(f"{source} must hold keys and values, not a {type(document).__name__}.")
    content, expected = dict(document), stamp(kind)
    found = content.pop("format", expected["format"])
    if found != expected["format"]:
        raise InputError(f"{source} is a {found!r} file, where a {expected['format']!r} file is needed.")
    version = content.pop("format_version", 1)
    if not isinstance(version, int | float):
        raise InputError(f"{source} must give format_version as a number, got {version!r}. Write numbers unquoted.")
    if version not in range(1, FORMAT_VERSIONS[kind] + 1):
        raise InputError(
            f"{source} has format version {version!r}, and this release reads up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade wdrl-gym."
        )
    return content


def to_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """CSV in which text stays text: a spreadsheet would run a name that begins like a formula."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    csv.writer(text).writerows([cell(value) for value in row] for row in (header, *rows))
    return text.getvalue()
