"""A learner of the user's own: a function `learn(view, seed)` that is given a `TrainingView` and returns a model."""

import hashlib
import inspect

from wdrl_gym import InputError, Problem, TrainingView
from wdrl_gym.envs import ScaledAgent
from wdrl_gym.io import read_file
from wdrl_gym.simulation import Adversary, Episodes

from ..loading import imported
from .recipe import Recipe, adversary_of, regime_settings


class CountingView(TrainingView):
    """Makes the environments of a training id, and counts their steps."""

    def __init__(self, problem: Problem, adversary: Adversary) -> None:
        super().__init__(problem, leaving="restart", adversary=adversary)
        self._batches: list[Episodes] = []

    def _episodes(self, count: int) -> Episodes:
        self._batches.append(super()._episodes(count))
        return self._batches[-1]

    @property
    def steps(self) -> int:
        return sum(each.steps_taken * len(each.number) for each in self._batches)


def custom_recipe(name: str, regime: str) -> Recipe:
    """What stands for the function in a run's name: the text of its file, so that an edit is run again."""
    learn = imported(name)
    if not callable(learn):
        raise InputError(f"{name} must be a function of (view, seed) that returns a model, got {learn!r:.60}.")
    if regime == "rarl":
        raise InputError(f"{name} is your own learner, which cannot be trained in turns. Write those with view.attack.")
    file = getattr(inspect.getmodule(learn), "__file__", None)
    source = hashlib.sha256(read_file(file) if file else b"").hexdigest()[:12]
    return {"algorithm": "custom", "source": source} | regime_settings(regime)


def train_custom(name: str, problem: Problem, recipe: Recipe, seed: int) -> tuple[ScaledAgent, int]:
    """The agent for the unchanged environment, and the steps that it took."""
    view = CountingView(problem, adversary_of(recipe))
    agent = view.agent(imported(name)(view, seed))
    return agent, view.steps
