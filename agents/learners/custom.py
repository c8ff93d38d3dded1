"""A learner of the user's own: a function of a `TrainingView`, or of a benchmark's `Task`, and a seed."""

import contextvars
import hashlib
import inspect
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from wdrl_gym import InputError, Problem, TrainingView
from wdrl_gym.io import read_file
from wdrl_gym.loading import hidden_preset
from wdrl_gym.simulation import Adversary, Episodes

from ..loading import imported
from .recipe import Recipe, adversary_of, regime_of, regime_settings
from .task import Task

Learn = Callable[[Any, int], Any]


class CountingView(TrainingView):
    """Makes the environments of a training id, and counts their steps."""

    def __init__(self, problem: Problem, adversary: Adversary, salt: int) -> None:
        super().__init__(problem, leaving="restart", adversary=adversary)
        self._batches: list[Episodes] = []
        self._salt = salt

    def _episodes(self, count: int) -> Episodes:
        self._batches.append(super()._episodes(count))
        self._batches[-1].salt = self._salt
        return self._batches[-1]

    @property
    def steps(self) -> int:
        return sum(each.steps_taken * len(each.number) for each in self._batches)


def custom_recipe(learner: str | Learn, regime: str, with_imports: bool = False) -> Recipe:
    """What stands for the function in a run's name: the text of its file, so that an edit is run again."""
    learn = imported(learner) if isinstance(learner, str) else learner
    try:
        inspect.signature(learn).bind("task", "seed")
    except TypeError:
        raise InputError(
            f"{learner} must be a function of (task, seed) that returns a model, got {learn!r:.60}."
        ) from None
    if regime == "rarl":
        raise InputError(f"{learner} is your own, and cannot be trained in turns. Write those with view.attack.")
    file = getattr(inspect.getmodule(getattr(learn, "func", learn)), "__file__", None)
    source = read_file(file) if file and not file.startswith("<") else b""
    source += b"".join(map(read_file, _imported_beside(Path(file)))) if source and file and with_imports else b""
    # The pickle of a closure, or of a notebook's function, holds its code and the values that it uses.
    is_named = isinstance(learner, str) or (source and getattr(learn, "__qualname__", "<").isidentifier())
    source += b"" if is_named else cloudpickle.dumps(learn)
    return {"algorithm": "custom", "source": hashlib.sha256(source).hexdigest()[:12]} | regime_settings(regime)


def _imported_beside(file: Path) -> list[Path]:
    """The user's other modules: those that have been imported from the file's folder, or from a package in it."""
    files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in list(sys.modules.items())}
    tops = {name: file.parent / name.partition(".")[0] for name in files if not name.startswith(("wdrl_", "__"))}
    paths = {Path(path): tops[name] for name, path in files.items() if name in tops and isinstance(path, str)}
    own = {path for path, top in paths.items() if top in (path.with_suffix(""), *path.parents) and path.is_file()}
    return sorted(own - {file})


def train_custom(learn: Learn, problem: Problem, recipe: Recipe, seed: int) -> tuple[Any, TrainingView, int]:
    """The model, the view in whose units it acts, and the steps that it took."""
    # Copy i of a vector environment plays the stream seed + i, which the next seed's copies would play too.
    entropy = [seed, zlib.crc32(f"{problem.name} {regime_of(recipe)}".encode())]
    salt = int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
    if "suite" not in recipe:
        view = CountingView(problem, adversary_of(recipe), salt)
        return learn(view, seed), view, view.steps
    task = Task(problem, regime_of(recipe), recipe["steps"], salt, is_strict=not recipe["is_quick"])
    context = contextvars.copy_context()
    context.run(hidden_preset.set, problem.name)
    model = context.run(learn, task, seed)
    task._spend(0)  # The learner may have caught the error of an overrun.
    return model, task._view, task.steps_taken
