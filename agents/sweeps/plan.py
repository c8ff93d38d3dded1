"""The sweep file, and the runs that it asks for."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wdrl_gym import InputError, Problem, load_problem, solve
from wdrl_gym.errors import unknown
from wdrl_gym.io import parsing, read_document
from wdrl_gym.loading import is_problem_name
from wdrl_gym.problem import checks

from ..learners.custom import custom_recipe
from ..learners.recipe import REGIMES, Recipe, label_of, recipe_for
from ..learners.training import fingerprint
from ..loading import is_object_name

GRID_KEYS = ("problems", "learners", "seeds", "episodes", "settings", "regimes")


@dataclass(frozen=True, eq=False)
class Run:
    """All that a worker needs: the problem travels with it, so workers need no shared disk."""

    problem: Problem
    learner: str
    recipe: Recipe
    seed: int
    episodes: int
    function: bytes | None = None  # a pickled learner that has no name to import it by

    @property
    def name(self) -> str:
        """The stem of its result's file. It changes with anything that changes the result."""
        label, learner = (re.sub(r"[^A-Za-z0-9-]+", "_", name)[:40] for name in (self.problem.name, self.learner))
        return f"{label}.{learner}.{self.seed}.{fingerprint(self.problem, self.recipe, self.seed, self.episodes)}"


def read_plan(path: Path, added: Sequence[str] = ()) -> list[Run]:
    """The runs of a sweep file, with these learners added. Every mistake in it is found here, before any run starts."""
    shared = read_document(path, "sweep")
    with parsing(path, "sweep file"):
        grids = shared.pop("grid", [{}])
        asked = [run for grid in grids for run in _grid(shared | grid, path, added)]
    runs = {(run.problem.name, run.learner, run.name): run for run in asked}  # Grids may overlap.
    seen: dict[tuple[str, str], Run] = {}
    for run in runs.values():
        first = seen.setdefault((run.problem.name, label_of(run.learner, run.recipe)), run)
        if (first.problem, first.recipe, first.episodes) != (run.problem, run.recipe, run.episodes):
            raise InputError(
                f"{path} has two different runs of {run.learner} on {run.problem.name}, which would share a row "
                "of the leaderboard. Give each problem its own name, and each learner one recipe on it."
            )
    return list(runs.values())


def _grid(keys: dict[str, Any], path: Path, added: Sequence[str]) -> list[Run]:
    for key in keys:
        if key not in GRID_KEYS:
            raise unknown("key", key, (*GRID_KEYS, "grid"))
    keys = {"regimes": ["worst-case"], **({"learners": []} if added else {}), **keys}
    for key in ("problems", "learners", "seeds", "regimes"):
        if not isinstance(keys.get(key), list) or not (keys[key] or (added and key == "learners")):
            raise InputError(f"{path} needs {key} as a list with at least one entry, got {keys.get(key)!r}.")
    settings = keys.get("settings", {})
    for learner, changes in settings.items():
        _recipe(learner, changes, "worst-case")
    problems = [_problem(entry, path.parent) for entry in keys["problems"]]
    episodes = checks.whole("episodes", keys.get("episodes", 2000))
    seeds = [checks.whole("seeds", seed, 0, 2**32 - 1) for seed in keys["seeds"]]
    choices = itertools.product(problems, [*keys["learners"], *added], keys["regimes"], seeds)
    # A learner of the user's own cannot be trained in turns, so one that is added joins the other regimes only.
    return [
        Run(problem, learner, _recipe(learner, settings.get(learner, {}), regime), seed, episodes)
        for problem, learner, regime, seed in choices
        if not (regime == "rarl" and learner not in keys["learners"] and is_object_name(learner))
    ]


def _recipe(learner: str, changes: dict[str, Any], regime: str) -> Recipe:
    """One table of settings serves all regimes, so those of the other regimes are passed over."""
    if is_object_name(learner) and not changes:
        return custom_recipe(learner, regime)
    others = {key for name, settings in REGIMES.items() if name != regime for key in settings}
    return recipe_for(learner, {key: value for key, value in changes.items() if key not in others}, regime)


def _problem(entry: str | dict[str, Any], folder: Path) -> Problem:
    """A preset, a file beside the sweep file, or a table with one of those as `problem` and changes to it."""
    changes = dict(entry) if isinstance(entry, dict) else {"problem": entry}
    source = changes.pop("problem")
    problem = load_problem(source if is_problem_name(source) else folder / source, **changes)
    solve(problem)
    return problem
