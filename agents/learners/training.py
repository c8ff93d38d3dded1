"""The one training loop, for every learner."""

import hashlib
import json
import logging
import re
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from wdrl_gym import InputError, Problem, load_problem
from wdrl_gym.errors import require_extra
from wdrl_gym.io import PathLike
from wdrl_gym.loading import ProblemLike
from wdrl_gym.problem import checks, given_extensions
from wdrl_gym.simulation import Scenario

from ..scoring.trial import Trial
from .building import build_learner
from .recipe import Recipe, is_deep, is_from_1_0, recipe_for
from .trained import CurvePoint, TrainedAgent, agent_path, read_agent, write_agent

SEGMENTS = 20
CURVE_EPISODES = 200
CURVE_SEED = 987_654_321  # apart from the small seeds that final scores use


def fingerprint(problem: Problem, recipe: Recipe, *rest: int) -> str:
    """Identifies a run by all that decides it. The last digits of a preset may differ between machines."""
    digest = hashlib.sha256(json.dumps([recipe, problem.horizon, str(problem.penalty), rest], sort_keys=True).encode())
    extensions = given_extensions(problem)
    digest.update(" ".join(extensions).encode())
    if robot := problem._robot:
        digest.update(re.sub(r"-?[\d.]+(e-?\d+)?", _rounded, f"{robot.mjcf} {robot.goal}").encode())
    for key in ("A", "B", "Xi", "Q", "R", "Qf", "samples", "initial_mean", "initial_cov", *extensions):
        array = np.asarray(getattr(problem, key))
        fractions, exponents = np.frexp(array)
        rounded = np.ldexp(np.round(fractions * 2**36), exponents) + 0.0
        digest.update(repr(array.shape).encode() + rounded.astype("<f8").tobytes())
    return digest.hexdigest()[:12]


def _rounded(number: re.Match[str]) -> str:
    return f"{round(float(number[0]), 10) + 0.0:.9g}"


def versions_for(problem: Problem, uses_torch: bool) -> dict[str, str]:
    """Of the packages that decide a run."""
    further = ["stable-baselines3", "torch"] * uses_torch + ["mujoco"] * bool(problem._robot)
    return {name: version(name) for name in ["wdrl-gym", "numpy", "numba", "gymnasium", *further]}


def train(
    problem: ProblemLike,
    learner: str = "ppo",
    *,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    path: PathLike | None = None,
    progress: Callable[[TrainedAgent], None] | None = None,
    regime: str = "worst-case",
    tensorboard: PathLike | None = None,
) -> TrainedAgent:
    """Train on one core. The result is the last policy, not the best seen.

    Args:
        learner: the name of one of the `recipes()`.
        settings: changes to its recipe, such as {"steps": 50_000}.
        path: an .npz file that is checkpointed 20 times and ends as the agent. If it holds the same run
            already, training goes on from there.
        progress: called with the agent at each checkpoint.
        regime: whom it trains against: "worst-case", the exact adversary; "nominal"; "randomized", for domain
            randomisation; or "rarl", an attacker that learns too. The score is always against the exact adversary.
        tensorboard: a folder to log the curve to.
    """
    problem, recipe = load_problem(problem), recipe_for(learner, settings, regime)
    seed, target = checks.whole("seed", seed, 0, 2**32 - 1), None if path is None else agent_path(path)
    saved, state = read_agent(target) if target and target.exists() else (None, {})
    if saved and saved.learner == learner and is_from_1_0(saved.recipe) and not is_from_1_0(recipe):
        # The call that began this run got the recipe of its own release.
        with suppress(InputError):
            recipe = recipe_for(learner, {"surcharge": 1.0 if learner == "affine" else 0.0, **(settings or {})}, regime)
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
    if tensorboard is not None:
        require_extra("tensorboard", "tensorboard")
    scenario = Scenario(problem)
    student = build_learner(problem, recipe, seed)
    agent = saved or TrainedAgent(
        problem,
        learner,
        recipe,
        seed,
        0,
        0.0,
        (),
        versions_for(problem, is_deep(recipe)),
        student.scaling,
        student.network(),
    )
    if saved:
        student.restore(state, saved.steps)
    for segment, segment_seed in enumerate(np.random.SeedSequence(seed).generate_state(SEGMENTS).tolist(), 1):
        until = recipe["steps"] * segment // SEGMENTS
        if student.steps >= until:
            continue
        began = time.thread_time()
        with threadpool_limits(1):
            student.learn(until, segment_seed)
        seconds = agent.seconds + time.thread_time() - began
        agent = replace(agent, steps=student.steps, seconds=seconds, _network=student.network())
        trial = Trial(agent, scenario, CURVE_EPISODES, CURVE_SEED)
        point = CurvePoint(agent.steps, trial.relative_regret, trial.diverged_fraction)
        if tensorboard is not None:
            _log_point(Path(tensorboard), point)
        agent = replace(agent, curve=(*agent.curve, point))
        if target:
            write_agent(agent, target, student.state() if agent.steps < recipe["steps"] else {})
        if progress:
            progress(agent)
    return agent


def _log_point(folder: Path, point: CurvePoint) -> None:
    from tensorboard.summary import Writer

    with closing(Writer(str(folder))) as writer:
        writer.add_scalar("score/relative_regret", point.relative_regret, point.steps)
        writer.add_scalar("score/diverged_fraction", point.diverged_fraction, point.steps)
