"""Calling a user's model: an object with `predict`, a torch module, or a function."""

import copy
import inspect
import math
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..errors import InputError, WDRLWarning
from .observations import CONTROLLER_LAYOUT

Predict = Callable[[Array, Any, Any, bool], tuple[Any, Any]]

MISREADINGS = (IndexError, TypeError, ValueError, RuntimeError)  # what an agent raises for a shape that it cannot take
WRAP = (
    "If the agent was trained behind wrappers, such as a frame stack or a normaliser, give evaluate a function that "
    "applies them: wrap=."
)
ONE_TENSOR = (
    "Pass a part or a method of it that returns just a tensor or a distribution, such as agent.actor_mean. Or pass a "
    "function of a batch, such as lambda o: actor.get_action(torch.tensor(o[:, :]).float())[0].detach().numpy()."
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


def model_actor(model: Any, first: Any, shape: tuple[int, ...]) -> Actor:
    """For a model in any units, with actions of this shape. It may be tried on `first`, a first observation."""
    if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
        raise InputError(
            f"An agent must be an object with predict(observation), or a function, got {model!r:.60}. "
            "If that is a class, create an instance."
        )
    if getattr(model, "__name__", None) == "predict" and hasattr(model, "__self__"):
        model = model.__self__
    rank, reset = np.ndim(first), _reset_of(model)
    if hasattr(model, "predict"):
        is_batched = getattr(model, "_is_batched", True)
        actor = Actor(partial(_call_predict, model, _keywords_of(model.predict), rank), is_batched)
    elif is_module(model) and (_owner(model) is model or _takes_tensors(model, first)):
        actor = Actor(
            partial(_call_on_batch, partial(module_output, model), _can_sample(getattr(model, "forward", model)), rank)
        )
    else:
        actor = _function_actor(model, first, shape, reset)
    actor.is_batched &= isinstance(first, np.ndarray)
    if reset:
        actor.predict = partial(_call_after_reset, reset, actor.predict)
        actor.is_batched = actor.is_batched and _keeps_episodes_apart(actor, first, shape)
    return actor


def is_module(model: Any) -> bool:
    """Whether this is a torch module, or a method of one."""
    return all(hasattr(_owner(model), key) for key in ("forward", "parameters"))


def _owner(model: Any) -> Any:
    """The object behind a method or a partial function."""
    return _owner(model.func) if isinstance(model, partial) else getattr(model, "__self__", model)


def _reset_of(model: Any) -> Callable[[], Any] | None:
    """The method that clears a state which the model keeps for itself."""
    owner = _owner(model)
    if not callable(reset := getattr(owner, "reset", None)):
        parts = [each for part in (owner.children() if is_module(owner) else ()) if (each := _reset_of(part))]
        return (lambda: [each() for each in parts]) if parts else None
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


def _takes_tensors(method: Callable[..., Any], first: Any) -> bool:
    """A module's method may also have been written for arrays."""
    for seen in (copy.copy(first), np.array([first])):
        try:
            method(seen)
        except (TypeError, AttributeError):
            return True
        except MISREADINGS:
            continue
        break
    return False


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
    if not deterministic and getattr(model, "use_sde", False) and starts.all():
        model.policy.reset_noise(len(starts))  # Otherwise one draw of state-dependent noise serves every episode.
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
        actions = (_mode(actions) if deterministic else actions.sample()).detach().cpu().double().numpy()
    return actions[0] if is_single else actions, state


def _mode(distribution: Any) -> Any:
    """That of a squashed distribution is taken, as usual in RL, to be its squashed mean."""
    if not hasattr(distribution, "transforms"):
        return distribution.mode
    return reduce(lambda value, transform: transform(value), distribution.transforms, _mode(distribution.base_dist))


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
    owner = _owner(module)
    like = next(owner.parameters(), torch.zeros(0))
    modes = {part: part.training for part in owner.modules()}
    owner.eval()
    try:
        with torch.no_grad():
            output = module(*map(like.new_tensor, inputs), **keywords)
    except NotImplementedError:
        raise InputError(f"The module has no forward(). {ONE_TENSOR}") from None
    except RuntimeError as error:
        if "shape" not in str(error) and "size" not in str(error):
            raise
        remedy = f"If it keeps a state, give it a method reset(). {WRAP}"
        raise InputError(f"The module fails on inputs of shape {inputs[0].shape}: {error}. {remedy}") from error
    finally:
        for part, mode in modes.items():
            part.training = mode
    if isinstance(output, torch.distributions.Distribution):
        return output
    if not torch.is_tensor(output):
        raise InputError(f"The module returns a {type(output).__name__}. {ONE_TENSOR}")
    return output.cpu().double().numpy()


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
