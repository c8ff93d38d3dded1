"""One door for every way of naming a problem. It stands above the solver, which random problems need."""

import os
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from gymnasium import Env
from gymnasium.vector import VectorEnv

from . import robots
from .errors import InputError, unknown
from .io import PathLike, read_problem
from .problem import PRESETS, Problem
from .registration import PRESET_OF_ID, PRESET_OF_TRAINING_ID, ROBOT_ID, ROBOT_TRAINING_ID, bare_id

MODEL_SUFFIXES = (".xml", ".mjcf", ".urdf")

hidden_preset: ContextVar[str | None] = ContextVar("hidden_preset", default=None)  # while a benchmark's learner runs

ProblemLike = Problem | PathLike | Mapping[str, Any] | Env[Any, Any] | VectorEnv[Any, Any, Any]


def load_problem(source: ProblemLike, **changes: Any) -> Problem:
    """A problem from a name, a file (TOML, JSON, NPZ or MAT), a dict with a file's keys, an environment or a `Problem`.

    A name is a preset's, a robot's, "random:SEED", or an environment's id. `changes` replace or complete the keys
    before they are validated. Those that are None are ignored. A robot's MJCF or URDF file also takes `timestep` and
    `goal`.
    """
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(source, Env | VectorEnv):
        source = getattr(source.unwrapped, "_problem", source)
    if isinstance(source, str) and bare_id(source) in (ROBOT_ID, ROBOT_TRAINING_ID):
        source = _own_robot(changes.pop("model", None), changes)
    elif isinstance(source, str) and is_problem_name(source):
        source = _named(source)
    elif isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in MODEL_SUFFIXES:
        source = _own_robot(source, changes)
    if isinstance(source, str | os.PathLike):
        return read_problem(Path(source), changes)
    if not isinstance(source, Problem | Mapping):
        raise InputError(f"problem must be a preset's name, a path, a dict or a Problem, got {source!r:.60}.")
    if isinstance(source, Problem) and source._robot and changes:
        return robots.changed(source, changes)
    return source if isinstance(source, Problem) and not changes else read_problem(source, changes)


def _own_robot(model: Any, changes: dict[str, Any]) -> Problem:
    """It takes the robot's own settings out of the changes."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"{ROBOT_ID} needs the path of an MJCF or URDF file: give model=. Wherever a function takes a problem, "
            "pass that path or the environment itself."
        )
    return robots.robot_problem(
        Path(model), **{key: changes.pop(key) for key in ("timestep", "goal") if key in changes}
    )


def is_problem_name(text: str) -> bool:
    """Whether the text is meant as a name, and not as a file's path."""
    return (
        text in PRESET_OF_ID.values() or text.startswith("random:") or not (Path(text).suffix or Path(text).is_file())
    )


def _named(name: str) -> Problem:
    if name.startswith("random:"):
        from .solver import random_problem

        seed = name.removeprefix("random:")
        if not seed.isdecimal():
            raise InputError(f"The seed in {name!r} must be a whole number, as in 'random:7'.")
        return random_problem(int(seed))
    ids = PRESET_OF_ID | PRESET_OF_TRAINING_ID
    preset = ids.get(bare_id(name), name)
    if preset == hidden_preset.get():
        raise InputError(f"{name} would give the learner its task's answer. Use task.env() or make_vec_env(task, n).")
    if preset in PRESETS:
        return PRESETS[preset]()
    if preset in PRESET_OF_ID.values():
        return robots.built_in(preset)
    if "WDRLQ" in name.upper():
        raise unknown("environment id", name, ids)
    raise InputError(
        f"{unknown('preset', name, PRESET_OF_ID.values())} Or give random:SEED, or the path of a problem file."
    )
