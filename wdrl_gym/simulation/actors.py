"""One way to call whatever a user offers as an agent, the solver's own policies included."""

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
from ..problem import Problem, has_limits, sensors_of
from ..solver import LinearPolicy, Policy, fitting
from .observations import CONTROLLER_LAYOUT, checked_observation, observation_size, stage_of, with_clock


@dataclass(eq=False)
class Actor:
    """An agent as a batch of episodes calls it. It carries the agent's state from one call to the next.

    Attributes:
        predict: from (observations, state, is_first, deterministic) to the actions and the next state. `is_first`
            tells which observations begin an episode: one flag for all, or one for each.
        is_batched: false for a function of one observation. That may keep a state of its own, so its episodes are
            played one after another.
    """

    predict: Callable[[Array, Any, Any, bool], tuple[Any, Any]]
    is_batched: bool = True
    state: Any = None

    def __call__(self, seen: Array, is_first: Any) -> Any:
        actions, self.state = self.predict(seen, self.state, is_first, True)
        return actions


def actor_for(agent: Any, problem: Problem, attacks: bool = False) -> Actor:
    """From a policy, anything with `predict`, a torch module, or a function of one observation or a batch."""
    if isinstance(agent, Policy):
        agent = FeedbackAgent(problem, agent)
    designed_for = getattr(agent, "problem", None)
    if isinstance(designed_for, Problem):
        require_same_shape(designed_for, problem)
    if is_view_model(agent):
        raise InputError(
            "This model's float32 observations and unit action space show that it comes from a training environment, "
            "so it would misread the plant's units. Map it back with TrainingView(ID or problem).agent(model)."
        )
    size = problem.n_disturbances if attacks else problem.n_controls
    return model_actor(agent, _first_observation(problem, attacks), size)


def _first_observation(problem: Problem, attacks: bool) -> Array:
    x = problem.initial_mean
    seen = y = sensors_of(problem)[0] @ x
    if attacks and problem.C is not None:
        seen = np.concatenate([x, y, x])
    further = problem.n_controls + problem.n_disturbances if attacks else 0
    return np.append(with_clock(problem, seen[None], np.zeros(1)), np.zeros(further))


def is_view_model(agent: Any) -> bool:
    """Whether the agent has the spaces of a training environment, as a model of stable-baselines3 would."""
    observations, actions = getattr(agent, "observation_space", None), getattr(agent, "action_space", None)
    reach = set(np.ravel(getattr(actions, "high", 0)).tolist())
    return getattr(observations, "dtype", None) == np.float32 and reach in ({1.0}, {6.0})


def model_actor(model: Any, first: Array, size: int) -> Actor:
    """For a model in any units, with actions of this size. A function is tried on `first`, a first observation."""
    if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
        raise InputError(
            f"An agent must be an object with predict(observation), or a function, got {model!r:.60}. "
            "If that is a class, create an instance."
        )
    if hasattr(model, "predict"):
        return Actor(partial(_call_predict, model, _keywords_of(model.predict)), getattr(model, "_is_batched", True))
    if hasattr(model, "forward") and hasattr(model, "parameters"):
        return Actor(partial(_call_on_batch, partial(_module_actions, model)))
    return _function_actor(model, first, size)


def _keywords_of(predict: Callable[..., Any]) -> dict[str, str]:
    """Those of stable-baselines3's arguments that this `predict` takes, by the names that it has for them."""
    parameters = inspect.signature(predict).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    keys = ("state", "episode_start", "deterministic")
    taken = {key: key for key in keys if takes_any or key in parameters}
    if len(parameters) == 1 + len(keys) and not taken:
        return dict(zip(list(parameters)[1:], keys, strict=True))
    return taken


def _call_predict(
    model: Any, keywords: dict[str, str], seen: Array, state: Any, is_first: Any, deterministic: bool
) -> tuple[Any, Any]:
    starts = np.full(len(seen), is_first) if seen.ndim > 1 else np.atleast_1d(is_first)
    offered = {"state": None if starts.all() else state, "episode_start": starts, "deterministic": deterministic}
    # A model that was trained behind VecNormalize expects its statistics, and does not apply them itself.
    normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()
    shown = seen if normalizer is None else normalizer.normalize_obs(seen)
    result = model.predict(shown, **{name: offered[key] for name, key in keywords.items()})
    return result if isinstance(result, tuple) else (result, state)


def _function_actor(function: Callable[[Array], Any], first: Array, size: int) -> Actor:
    """One observation is tried first: a function that was written for one can misread a batch without failing."""
    try:
        checked_action(function(first.copy()), (size,))
        return Actor(partial(_call_on_each, function), is_batched=False)
    except (IndexError, TypeError, ValueError) as error:
        count = len(first) + size + 1
        with suppress(IndexError, TypeError, ValueError):
            checked_action(function(np.tile(first, (count, 1))), (count, size))
            return Actor(partial(_call_on_batch, function))
        raise InputError(
            f"The agent fails on the observation {first}, which is {CONTROLLER_LAYOUT}: {type(error).__name__}: {error}"
        ) from error


def _call_on_batch(
    function: Callable[[Array], Any], seen: Array, state: Any, is_first: Any, deterministic: bool
) -> tuple[Any, Any]:
    return function(seen) if seen.ndim > 1 else function(seen[None])[0], state


def _call_on_each(
    function: Callable[[Array], Any], seen: Array, state: Any, is_first: Any, deterministic: bool
) -> tuple[Any, Any]:
    if seen.ndim == 1:
        return function(seen), state
    return [function(each) for each in seen], state


def _module_actions(module: Any, seen: Array) -> Any:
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


class FeedbackAgent:
    """Plays a policy within the problem's limits. A dynamic controller's state is the `state` of `predict`."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        fitting(problem, cast(LinearPolicy, getattr(policy, "_linear", policy)))
        self.problem, self.policy = problem, policy
        self._is_limited = has_limits(problem)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation, or for each of a batch, and the `state` to pass with the next."""
        problem, initial = self.problem, self.policy.initial_state
        seen = checked_observation(observation, observation_size(problem))
        stages = stage_of(seen[..., -1], problem.horizon)
        state = carried_state(state, initial, stages == 0, episode_start) if len(initial) else None
        return self.policy._advance(state, seen[..., : problem.n_outputs], stages, self._limited)

    def _limited(self, controls: Array) -> Array:
        if not self._is_limited:
            return controls
        return np.minimum(np.maximum(controls, self.problem.control_min), self.problem.control_max)


def carried_state(state: Any, initial: Array, is_stage_zero: Any, episode_start: Any) -> Array:
    """The `state` that was passed to `predict`, with the initial one wherever an episode begins."""
    shape = np.shape(is_stage_zero)
    begins = is_stage_zero if episode_start is None else is_stage_zero | np.reshape(episode_start, shape).astype(bool)
    if state is None and not np.all(begins):
        raise InputError(
            "This agent has a state. Call action, state = agent.predict(observation, state), with the state that "
            "the last call returned; or give episode_start=True to begin afresh."
        )
    if state is not None and np.shape(state) != (*shape, len(initial)):
        raise InputError(f"state must be what the last call of predict returned, got shape {np.shape(state)}.")
    return np.where(begins[..., None], initial, initial if state is None else state)
