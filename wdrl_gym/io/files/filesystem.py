"""Reading and atomic writing, with errors that name the file."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...errors import InputError

PathLike = str | os.PathLike[str]


def write_file(path: PathLike, content: str | bytes) -> Path:
    """Write beside the target and rename, so that an existing file is never left half-written.

    Links to the file, its owner and its permissions stay as they are.
    """
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        former = target.stat() if os.path.lexists(target) else None
        if former and (former.st_nlink > 1 or not stat.S_ISREG(former.st_mode)):
            target.write_bytes(data)  # Renaming would part it from its other names, or replace a pipe.
        else:
            _replace(target, data, former)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    return Path(path)


def _replace(target: Path, data: bytes, former: os.stat_result | None) -> None:
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        partial.touch(0o600 if former else 0o666)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if former:
            with suppress(AttributeError, OSError):  # Not every system or user may give a file away.
                os.chown(partial, former.st_uid, former.st_gid)
            partial.chmod(stat.S_IMODE(former.st_mode))
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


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
