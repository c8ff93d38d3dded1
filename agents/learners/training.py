"""The one training loop, for every learner."""

import hashlib
import json
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from wdrl_gym import InputError, Problem, TrainingView, load_problem
from wdrl_gym.arrays import Array
from wdrl_gym.io import PathLike, ProblemLike
from wdrl_gym.problem import checks

from ..evaluation import evaluate
from .evolution import EvolutionStrategy
from .network import Network
from .recipe import Recipe, recipe_for
from .trained import CurvePoint, TrainedAgent, agent_path, read_agent, write_agent

SEGMENTS = 20
CURVE_EPISODES = 200
CURVE_SEED = 987_654_321  # apart from the small seeds that final scores use


class Learner(Protocol):
    """Each segment of learning starts afresh from its own seed, so a resumed run repeats an unbroken one."""

    steps: int

    def learn(self, until: int, seed: int) -> None: ...
    def network(self) -> Network: ...
    def state(self) -> dict[str, Array]: ...
    def restore(self, state: dict[str, Array], steps: int) -> None: ...


def fingerprint(problem: Problem, recipe: Recipe, *rest: int) -> str:
    """Identifies a run by all that decides it. The last digits of a preset may differ between machines."""
    digest = hashlib.sha256(json.dumps([recipe, problem.horizon, str(problem.penalty), rest], sort_keys=True).encode())
    for key in ("A", "B", "Xi", "Q", "R", "Qf", "samples", "initial_mean", "initial_cov"):
        array = getattr(problem, key)
        fractions, exponents = np.frexp(array)
        rounded = np.ldexp(np.round(fractions * 2**36), exponents) + 0.0
        digest.update(repr(array.shape).encode() + rounded.astype("<f8").tobytes())
    return digest.hexdigest()[:12]


def _learner(view: TrainingView, recipe: Recipe, seed: int) -> tuple[Learner, list[str]]:
    """The learner, and the packages whose versions matter to it."""
    packages = ["wdrl-gym", "numpy", "numba", "gymnasium"]
    if recipe["algorithm"] == "affine":
        return EvolutionStrategy(view, recipe), packages
    from .deep import DeepLearner

    return DeepLearner(view, recipe, seed), [*packages, "stable-baselines3", "torch"]


def train(
    problem: ProblemLike,
    learner: str = "ppo",
    *,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    path: PathLike | None = None,
    progress: Callable[[TrainedAgent], None] | None = None,
) -> TrainedAgent:
    """Train on the problem's `TrainingView`, on one core. The result is the last policy, not the best seen.

    Args:
        learner: the name of one of the `recipes()`.
        settings: changes to its recipe, such as {"steps": 50_000}.
        path: an .npz file that is checkpointed 20 times and ends as the agent. If it holds the same run
            already, training goes on from there.
        progress: called with the agent at each checkpoint.
    """
    problem, recipe = load_problem(problem), recipe_for(learner, settings)
    seed, target = checks.whole("seed", seed, 0, 2**32 - 1), None if path is None else agent_path(path)
    saved, state = read_agent(target) if target and target.exists() else (None, {})
    if saved and fingerprint(saved.problem, saved.recipe, saved.seed) != fingerprint(problem, recipe, seed):
        raise InputError(
            f"{target} holds another run ({saved.learner} on {saved.problem.name}, seed {saved.seed}), whose "
            "problem, recipe or seed differs. Choose another path, or delete that file."
        )
    if saved:
        doing = "going on from there" if state else "which is complete"
        logging.getLogger("wdrl_gym").info(f"{target} holds this run at step {saved.steps:,}, {doing}.")
        if not state:
            return saved
    view = TrainingView(problem, shaping=recipe["shaping"], surcharge=recipe["surcharge"])
    student, packages = _learner(view, recipe, seed)
    versions = {name: version(name) for name in packages}
    agent = saved or TrainedAgent(problem, learner, recipe, seed, 0, 0.0, (), versions, view.scaling, student.network())
    if saved:
        student.restore(state, saved.steps)
    for segment, segment_seed in enumerate(np.random.SeedSequence(seed).generate_state(SEGMENTS).tolist(), 1):
        until = recipe["steps"] * segment // SEGMENTS
        if student.steps >= until:
            continue
        began = time.process_time()
        with threadpool_limits(1):
            student.learn(until, segment_seed)
        seconds = agent.seconds + time.process_time() - began
        agent = replace(agent, steps=student.steps, seconds=seconds, _network=student.network())
        score = evaluate(agent, problem, CURVE_EPISODES, CURVE_SEED)
        point = CurvePoint(agent.steps, score.relative_regret or 0.0, score.diverged_fraction)
        agent = replace(agent, curve=(*agent.curve, point))
        if target:
            write_agent(agent, target, student.state() if agent.steps < recipe["steps"] else {})
        if progress:
            progress(agent)
    return agent
