"""The sweep file, and the runs that it asks for."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wdrl_gym import InputError, Problem, load_problem, solve
from wdrl_gym.errors import unknown
from wdrl_gym.io import parsing, read_document
from wdrl_gym.problem import PRESETS, checks

from ..learners.recipe import Recipe, recipe_for
from ..learners.training import fingerprint

GRID_KEYS = ("problems", "learners", "seeds", "episodes", "settings")


@dataclass(frozen=True, eq=False)
class Run:
    """All that a worker needs: the problem travels with it, so workers need no shared disk."""

    problem: Problem
    learner: str
    recipe: Recipe
    seed: int
    episodes: int

    @property
    def name(self) -> str:
        """The stem of its result's file. It changes with anything that changes the result."""
        label = re.sub(r"[^A-Za-z0-9-]+", "_", self.problem.name)[:40]
        return f"{label}.{self.learner}.{self.seed}.{fingerprint(self.problem, self.recipe, self.seed, self.episodes)}"


def read_plan(path: Path) -> list[Run]:
    """The runs of a sweep file. Every mistake in it is found here, before any run starts."""
    shared = read_document(path, "sweep")
    with parsing(path, "sweep file"):
        grids = shared.pop("grid", [{}])
        runs = {run.name: run for grid in grids for run in _grid(shared | grid, path)}
    seen: dict[tuple[str, str], Run] = {}
    for run in runs.values():
        first = seen.setdefault((run.problem.name, run.learner), run)
        if (first.problem, first.recipe, first.episodes) != (run.problem, run.recipe, run.episodes):
            raise InputError(
                f"{path} has two different runs of {run.learner} on {run.problem.name}, which would share a row "
                "of the leaderboard. Give each problem its own name, and each learner one recipe on it."
            )
    return list(runs.values())


def _grid(keys: dict[str, Any], path: Path) -> list[Run]:
    for key in keys:
        if key not in GRID_KEYS:
            raise unknown("key", key, (*GRID_KEYS, "grid"))
    for key in GRID_KEYS[:3]:
        if not isinstance(keys.get(key), list) or not keys[key]:
            raise InputError(f"{path} needs {key} as a list with at least one entry, got {keys.get(key)!r}.")
    settings = keys.get("settings", {})
    for learner, changes in settings.items():
        recipe_for(learner, changes)
    problems = [_problem(entry, path.parent) for entry in keys["problems"]]
    episodes = checks.whole("episodes", keys.get("episodes", 2000))
    return [
        Run(
            problem,
            learner,
            recipe_for(learner, settings.get(learner)),
            checks.whole("seeds", seed, 0, 2**32 - 1),
            episodes,
        )
        for problem, learner, seed in itertools.product(problems, keys["learners"], keys["seeds"])
    ]


def _problem(entry: str | dict[str, Any], folder: Path) -> Problem:
    """A preset, a file beside the sweep file, or a table with one of those as `problem` and changes to it."""
    changes = dict(entry) if isinstance(entry, dict) else {"problem": entry}
    source = changes.pop("problem")
    problem = load_problem(source if source in PRESETS or not Path(source).suffix else folder / source, **changes)
    solve(problem)
    return problem
