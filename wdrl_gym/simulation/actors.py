"""One way to call whatever a user offers as an agent, the solver's own policies included."""

import copy
import inspect
import math
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..errors import InputError, WDRLWarning
from ..problem import Problem, sensors_of
from ..solver import Policy
from .feedback_agent import FeedbackAgent
from .observations import CONTROLLER_LAYOUT, with_clock

Predict = Callable[[Array, Any, Any, bool], tuple[Any, Any]]

MISREADINGS = (IndexError, TypeError, ValueError, RuntimeError)  # what an agent raises for a shape that it cannot take
WRAP = (
    "If the agent was trained behind wrappers, such as a frame stack or a normaliser, give evaluate a function that "
    "applies them: wrap=."
)


@dataclass(eq=False)
class Actor:
    """An agent as a batch of episodes calls it. It carries the agent's state from one call to the next.

    Attributes:
        predict: from (observations, state, is_first, deterministic) to the actions and the next state. `is_first`
            tells which observations begin an episode: one flag for all, or one for each.
        is_batched: false if it must get one observation at a time, and so one episode after another. It may then keep
            a state of its own.
        deterministic: false asks it to sample its actions.
    """

    predict: Predict
    is_batched: bool = True
    state: Any = None
    deterministic: bool = True

    def __call__(self, seen: Array, is_first: Any) -> Any:
        actions, self.state = self.predict(seen, self.state, is_first, self.deterministic)
        return actions


def actor_for(agent: Any, problem: Problem, attacks: bool = False) -> Actor:
    """From a policy, anything with `predict`, a torch module, or a function of one observation or a batch."""
    if isinstance(agent, Policy):
        agent = FeedbackAgent(problem, agent)
    designed_for = getattr(agent, "problem", None)
    if isinstance(designed_for, Problem):
        require_same_shape(designed_for, problem, attacks)
    if is_view_model(agent):
        raise InputError(
            "This model's float32 observations and unit action space show that it comes from a training environment, "
            "so it would misread the plant's units. Name that environment's -Train id, or map the model back with "
            "TrainingView(ID or problem).agent(model)."
        )
    size = problem.n_disturbances if attacks else problem.n_controls
    return model_actor(agent, _first_observation(problem, attacks), (size,))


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


def model_actor(model: Any, first: Any, shape: tuple[int, ...]) -> Actor:
    """For a model in any units, with actions of this shape. It may be tried on `first`, a first observation."""
    if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
        raise InputError(
            f"An agent must be an object with predict(observation), or a function, got {model!r:.60}. "
            "If that is a class, create an instance."
        )
    rank, reset = np.ndim(first), _reset_of(model)
    if hasattr(model, "predict"):
        is_batched = getattr(model, "_is_batched", True)
        actor = Actor(partial(_call_predict, model, _keywords_of(model.predict), rank), is_batched)
    elif is_module(model):
        actor = Actor(partial(_call_on_batch, partial(module_output, model), _can_sample(model.forward), rank))
    else:
        actor = _function_actor(model, first, shape, reset)
    actor.is_batched &= isinstance(first, np.ndarray)
    if reset:
        actor.predict = partial(_call_after_reset, reset, actor.predict)
        actor.is_batched = actor.is_batched and _keeps_episodes_apart(actor, first, shape)
    return actor


def is_module(model: Any) -> bool:
    """Whether this is a torch module."""
    return hasattr(model, "forward") and hasattr(model, "parameters")


def _reset_of(model: Any) -> Callable[[], Any] | None:
    """The method that clears a state which the model keeps for itself."""
    reset = getattr(model, "reset", None)
    if not callable(reset):
        return None
    try:
        inspect.signature(reset).bind()
    except TypeError:
        warnings.warn(
            "The agent's reset() needs arguments, so it is not called when an episode begins. If the agent keeps a "
            "state, give it a reset() that needs none.",
            WDRLWarning,
            stacklevel=2,
        )
        return None
    return cast(Callable[[], Any], reset)


def _call_after_reset(
    reset: Callable[[], Any], predict: Predict, seen: Array, state: Any, is_first: Any, deterministic: bool
) -> tuple[Any, Any]:
    """The state is returned in a list, so that it is never None: callers take None for an agent with no memory."""
    if np.all(is_first):
        reset()
    actions, state = predict(seen, state[0] if state else None, is_first, deterministic)
    return actions, [state]


def _keeps_episodes_apart(actor: Actor, first: Array, shape: tuple[int, ...]) -> bool:
    """Whether a few steps of a batch of episodes give the same actions as each episode alone."""
    count = len(first) + math.prod(shape) + 1
    factors = np.random.default_rng(0).uniform(0.5, 1, (3, count, *first.shape))
    steps = (np.where(first == 0, 0.1, first) * factors).astype(first.dtype)

    def played(observations: Array) -> Array:
        fresh = replace(actor)
        return np.array([np.array(fresh(seen, t == 0), float) for t, seen in enumerate(observations)])

    try:
        together = played(steps).reshape(3, count, *shape)
    except MISREADINGS:
        return False
    try:
        alone = np.stack([played(steps[:, i]) for i in range(count)], axis=1).reshape(together.shape)
    except MISREADINGS:
        return True
    return bool(np.abs(together - alone).max() <= 1e-4 * np.abs(alone).max())


def _can_sample(function: Callable[..., Any]) -> bool:
    with suppress(ValueError):  # A built-in function has no signature.
        return "deterministic" in inspect.signature(function).parameters
    return False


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
    model: Any, keywords: dict[str, str], rank: int, seen: Array, state: Any, is_first: Any, deterministic: bool
) -> tuple[Any, Any]:
    starts = np.full(len(seen), is_first) if np.ndim(seen) > rank else np.atleast_1d(is_first)
    offered = {"state": None if starts.all() else state, "episode_start": starts, "deterministic": deterministic}
    # A model that was trained behind VecNormalize expects its statistics, and does not apply them itself.
    normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()
    shown = seen if normalizer is None else normalizer.normalize_obs(seen)
    result = model.predict(shown, **{name: offered[key] for name, key in keywords.items()})
    return result if isinstance(result, tuple) else (result, state)


def _function_actor(
    function: Callable[..., Any], first: Any, shape: tuple[int, ...], reset: Callable[[], Any] | None
) -> Actor:
    """One observation is tried first: a function that was written for one can misread a batch without failing."""
    can_sample, rank, reset = _can_sample(function), np.ndim(first), reset or (lambda: None)
    try:
        reset()
        checked_action(function(copy.copy(first)), shape)
        return Actor(partial(_call_on_each, function, can_sample, rank), is_batched=False)
    except MISREADINGS as error:
        count = len(first) + math.prod(shape) + 1
        with suppress(*MISREADINGS):
            reset()
            checked_action(function(np.stack([first] * count)), (count, *shape))
            return Actor(partial(_call_on_batch, function, can_sample, rank))
        raise InputError(
            f"The agent fails on the observation {first!s:.200}: {type(error).__name__}: {error}. Without wrappers, an "
            f"observation is {CONTROLLER_LAYOUT}. {WRAP}"
        ) from error


def _call_on_batch(
    function: Callable[..., Any], can_sample: bool, rank: int, seen: Array, state: Any, _: Any, deterministic: bool
) -> tuple[Any, Any]:
    is_single = seen.ndim == rank
    actions = function(seen[None] if is_single else seen, **_sampling(can_sample, deterministic))
    if hasattr(actions, "log_prob"):  # a distribution of torch's
        actions = (actions.mode if deterministic else actions.sample()).detach().cpu().double().numpy()
    return actions[0] if is_single else actions, state


def _call_on_each(
    function: Callable[..., Any], can_sample: bool, rank: int, seen: Any, state: Any, _: Any, deterministic: bool
) -> tuple[Any, Any]:
    if not deterministic:
        function = partial(function, **_sampling(can_sample, deterministic))
    if getattr(seen, "ndim", 0) == rank:
        return function(seen), state
    return [function(each) for each in seen], state


def _sampling(can_sample: bool, deterministic: bool) -> dict[str, bool]:
    return {"deterministic": False} if can_sample and not deterministic else {}


def module_output(module: Any, *inputs: Array, **keywords: Any) -> Any:
    """A torch module's array or distribution, in evaluation mode and its own precision. Its user has imported torch."""
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(0))
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            output = module(*map(like.new_tensor, inputs), **keywords)
    except RuntimeError as error:
        if "shape" not in str(error) and "size" not in str(error):
            raise
        raise InputError(f"The module fails on inputs of shape {inputs[0].shape}: {error}. {WRAP}") from error
    finally:
        for part, mode in modes.items():
            part.training = mode
    if isinstance(output, torch.distributions.Distribution):
        return output
    if not torch.is_tensor(output):
        raise InputError(f"The module must return a tensor or a distribution, got {type(output).__name__}. Wrap it.")
    return output.cpu().double().numpy()


def require_same_shape(designed_for: Problem, problem: Problem, attacks: bool = False) -> None:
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
    if (designed_for._robot is None) != (problem._robot is None) and not attacks:
        raise InputError(
            "One of the agent and the problem is for a robot's torques, and the other for a linear plant's controls. "
            "env.unwrapped.problem is a robot's linear game: for torques, make the agent from the environment itself."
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
