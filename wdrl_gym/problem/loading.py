"""One door for every way of naming a problem."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown
from ..storage import PathLike, unstamp
from .documents import read_document
from .files import anchored, names_a_file, resolved
from .model import Problem
from .presets import PRESETS

ProblemLike = Problem | PathLike | Mapping[str, Any]


def load_problem(source: ProblemLike, **changes: Any) -> Problem:
    """A preset by name, a problem file (TOML, JSON, NPZ or MAT), a dict with a file's keys, or a `Problem`.

    `changes` replace or complete its keys before it is validated. Those that are None are ignored.
    """
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(source, str) and source in PRESETS:
        source = PRESETS[source]()
    if isinstance(source, Problem):
        if not changes:
            return source
        keys = {**source.to_dict(), "samples": source._law}
    elif isinstance(source, Mapping):
        keys = unstamp("problem", source, "The problem")
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        if not path.suffix and not path.is_file():
            raise InputError(f"{unknown('preset', str(source), PRESETS)} Or give the path of a problem file.")
        keys = {"name": path.stem, **anchored(read_document(path, "problem"), path.parent)}
    else:
        raise InputError(f"problem must be a preset's name, a path, a dict or a Problem, got {source!r:.60}.")
    if "samples" in keys and names_a_file(changes.get("samples")):
        keys.pop("disturbance_names", None)  # They described the samples that are being replaced.
    return resolved(keys | changes)
