"""One way to call whatever a user offers as a policy."""

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, sensors_of
from ..solver import AffinePolicy, LinearController, RecedingHorizon, fitting
from .feedback_agent import FeedbackAgent, affine_actions
from .observations import CONTROLLER_LAYOUT, with_clock

# Called with a batch of observations, and whether they are the first of their episodes: one flag, or one for each.
BatchPolicy = Callable[[Array, Any], Any]


def batch_policy(agent: Any, problem: Problem, attacks: bool = False) -> BatchPolicy:
    """From a linear policy, anything with `predict`, a torch module, or a function of one observation or a batch."""
    if isinstance(agent, AffinePolicy):
        return partial(affine_actions, cast(AffinePolicy, fitting(problem, agent)), problem.horizon)
    if isinstance(agent, LinearController | RecedingHorizon):
        return Predictor(FeedbackAgent(problem, agent))
    designed_for = getattr(agent, "problem", None)
    if isinstance(designed_for, Problem):
        require_same_shape(designed_for, problem)
    first = _first_observation(problem, attacks)
    if is_view_model(agent):
        raise InputError(
            "This model's float32 observations and unit action space show that it was trained on a view, so it "
            "would misread the plant's units. Map it back with TrainingView(ID or problem).agent(model)."
        )
    return policy_for(agent, first, problem.n_disturbances if attacks else problem.n_controls)


def _first_observation(problem: Problem, attacks: bool) -> Array:
    x = problem.initial_mean
    seen = y = sensors_of(problem)[0] @ x
    if attacks and problem.C is not None:
        seen = np.concatenate([x, y, x])
    further = problem.n_controls + problem.n_disturbances if attacks else 0
    return np.append(with_clock(problem, seen[None], np.zeros(1)), np.zeros(further))


def is_view_model(agent: Any) -> bool:
    """Whether the agent has the spaces of a training view, as a model of stable-baselines3 would."""
    observations, actions = getattr(agent, "observation_space", None), getattr(agent, "action_space", None)
    reach = set(np.ravel(getattr(actions, "high", 0)).tolist())
    return getattr(observations, "dtype", None) == np.float32 and reach in ({1.0}, {6.0})


def policy_for(agent: Any, first: Array, size: int) -> BatchPolicy:
    """The agent as a policy with actions of this size. A function is tried on `first`, a first observation."""
    if isinstance(agent, type) or not (hasattr(agent, "predict") or callable(agent)):
        raise InputError(
            f"An agent must be an object with predict(observation), or a function, got {agent!r:.60}. "
            "If that is a class, create an instance."
        )
    if getattr(agent, "_is_unbatched", False):
        return UnbatchedPolicy(partial(_predicted, agent))
    if hasattr(agent, "predict"):
        return Predictor(agent)
    if hasattr(agent, "forward") and hasattr(agent, "parameters"):
        return partial(_module_actions, agent)
    return _function_policy(agent, first, size)


def _predicted(agent: Any, observation: Array) -> Any:
    return agent.predict(observation)[0]


def _function_actions(function: Callable[[Array], Any], seen: Array, is_first: Any) -> Any:
    return function(seen)


def _module_actions(module: Any, seen: Array, is_first: Any) -> Any:
    """A torch module's output, in evaluation mode and in its own precision. Its user has imported torch."""
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(0))
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            actions = module(like.new_tensor(seen))
    finally:
        for part, mode in modes.items():
            part.training = mode
    if not torch.is_tensor(actions):
        raise InputError(f"The module must return a tensor of actions, got {type(actions).__name__}. Wrap it.")
    return actions.cpu().double().numpy()


def require_same_shape(designed_for: Problem, problem: Problem) -> None:
    """Refuse an agent on a problem whose observations or actions it would misread."""

    def shape(p: Problem) -> str:
        seen = f"{p.n_outputs} {'states' if designed_for.C is None and problem.C is None else 'measurements'}"
        period = f", period {p.period}" if p.period else ""
        return f"{seen}, {p.n_controls} controls{period} and horizon {p.horizon}"

    theirs, ours = shape(designed_for), shape(problem)
    if theirs != ours:
        raise InputError(
            f"The agent is for {designed_for.name}, with {theirs}, but {problem.name} has {ours}. "
            "Use an agent that was made for this problem."
        )


@dataclass(frozen=True)
class UnbatchedPolicy:
    """A function of one observation. It may have a memory, so its episodes are played one after another."""

    function: Callable[[Array], Any]

    def __call__(self, seen: Array, is_first: Any) -> Any:
        return [self.function(each) for each in seen]


def _function_policy(function: Callable[[Array], Any], first: Array, size: int) -> BatchPolicy:
    """One observation is tried first: a function that was written for one can misread a batch without failing."""
    try:
        checked_action(function(first.copy()), (size,))
        return UnbatchedPolicy(function)
    except (IndexError, TypeError, ValueError) as error:
        count = len(first) + size + 1
        with suppress(IndexError, TypeError, ValueError):
            checked_action(function(np.tile(first, (count, 1))), (count, size))
            return partial(_function_actions, function)
        raise InputError(
            f"The agent fails on the observation {first}, which is {CONTROLLER_LAYOUT}: {type(error).__name__}: {error}"
        ) from error


class Predictor:
    """Calls `predict` on whole batches, with those of stable-baselines3's arguments that it takes."""

    def __init__(self, agent: Any) -> None:
        self._agent, self.memory = agent, None
        parameters = inspect.signature(agent.predict).parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        keys = ("state", "episode_start", "deterministic")
        self._taken = {key: key for key in keys if takes_any or key in parameters}
        if len(parameters) == 1 + len(keys) and not self._taken:  # The same arguments, under other names.
            self._taken = dict(zip(list(parameters)[1:], keys, strict=True))

    def __call__(self, seen: Array, is_first: Any, deterministic: bool = True) -> Any:
        starts = np.full(len(seen), is_first) if seen.ndim > 1 else np.atleast_1d(is_first)
        offered = {
            "state": None if starts.all() else self.memory,
            "episode_start": starts,
            "deterministic": deterministic,
        }
        # A model that was trained behind VecNormalize expects its statistics, and does not apply them itself.
        normalizer = getattr(self._agent, "get_vec_normalize_env", lambda: None)()
        shown = seen if normalizer is None else normalizer.normalize_obs(seen)
        result = self._agent.predict(shown, **{name: offered[key] for name, key in self._taken.items()})
        if isinstance(result, tuple):
            result, self.memory = result
        return result


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    """The action as an array of this shape. `Episodes.step` finds out whether it is finite."""
    try:
        array: Array = np.asarray(action)
        if array.shape == shape and array.dtype.kind in "fiu":
            return array
        found = f"shape {array.shape} and type {array.dtype}"
    except ValueError:
        found = "rows of different lengths"
    raise InputError(f"The action must be real numbers of shape {shape}, got {found}. No step was taken.")
