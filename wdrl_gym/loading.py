"""One door for every way of naming a problem. It stands above the solver, which random problems need."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import InputError, unknown
from .io import PathLike, read_problem
from .problem import PRESETS, Problem
from .registration import PRESET_OF_ID, PRESET_OF_TRAINING_ID, bare_id

ProblemLike = Problem | PathLike | Mapping[str, Any]


def load_problem(source: ProblemLike, **changes: Any) -> Problem:
    """A problem from a name, a file (TOML, JSON, NPZ or MAT), a dict with a file's keys, or a `Problem`.

    A name is a preset's, "random:SEED", or an environment's id. `changes` replace or complete the keys before they
    are validated. Those that are None are ignored.
    """
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(source, str) and is_problem_name(source):
        source = _named(source)
    if isinstance(source, str | os.PathLike):
        return read_problem(Path(source), changes)
    if not isinstance(source, Problem | Mapping):
        raise InputError(f"problem must be a preset's name, a path, a dict or a Problem, got {source!r:.60}.")
    return source if isinstance(source, Problem) and not changes else read_problem(source, changes)


def is_problem_name(text: str) -> bool:
    """Whether the text is meant as a name, and not as a file's path."""
    return text in PRESETS or text.startswith("random:") or not (Path(text).suffix or Path(text).is_file())


def _named(name: str) -> Problem:
    if name.startswith("random:"):
        from .solver import random_problem

        seed = name.removeprefix("random:")
        if not seed.isdecimal():
            raise InputError(f"The seed in {name!r} must be a whole number, as in 'random:7'.")
        return random_problem(int(seed))
    ids = PRESET_OF_ID | PRESET_OF_TRAINING_ID
    preset = ids.get(bare_id(name), name)
    if preset in PRESETS:
        return PRESETS[preset]()
    if "WDRLQ" in name.upper():
        raise unknown("environment id", name, ids)
    raise InputError(f"{unknown('preset', name, PRESETS)} Or give random:SEED, or the path of a problem file.")
