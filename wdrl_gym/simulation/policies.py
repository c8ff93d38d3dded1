"""One way to call whatever a user offers as a policy."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, checks
from ..solver import AffinePolicy, gain_table
from .episodes import checked_action

# Called with a batch of observations at one stage, and whether they are the first of their episodes.
BatchPolicy = Callable[[Array, bool], Any]


def checked_observation(observation: Any, size: int, layout: str = "the state, then (N - t) / N") -> Array:
    """One observation or a batch, as an array."""
    array = checks.numeric("observation", observation)
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise InputError(f"An observation must hold {size} numbers ({layout}), got shape {array.shape}.")
    return array


def batch_policy(agent: Any, problem: Problem, attacks: bool = False) -> BatchPolicy:
    """From an `AffinePolicy`, anything with `predict`, or a function of one observation or of a batch."""
    if isinstance(agent, AffinePolicy):
        gain_table(problem, agent)
        N = problem.horizon
        return lambda seen, _: agent(seen[:, :-1], N - round(seen[0, -1] * N))
    if isinstance(agent, type) or not (hasattr(agent, "predict") or callable(agent)):
        raise InputError(
            f"An agent must be an object with predict(observation), or a function, got {agent!r:.60}. "
            "If that is a class, create an instance."
        )
    designed_for = getattr(agent, "problem", None)
    if isinstance(designed_for, Problem):
        require_same_shape(designed_for, problem)
    if hasattr(agent, "predict"):
        return _Predictor(agent.predict)
    further = problem.n_controls + problem.n_disturbances if attacks else 0
    first = np.concatenate([problem.initial_mean, [1], np.zeros(further)])
    return _function_policy(agent, first, problem.n_disturbances if attacks else problem.n_controls)


def require_same_shape(designed_for: Problem, problem: Problem) -> None:
    """Refuse an agent on a problem whose observations or actions it would misread."""
    theirs, ours = (
        f"{p.n_states} states, {p.n_controls} controls and horizon {p.horizon}" for p in (designed_for, problem)
    )
    if theirs != ours:
        raise InputError(
            f"The agent is for {designed_for.name}, with {theirs}, but {problem.name} has {ours}. "
            "Use an agent that was made for this problem."
        )


@dataclass(frozen=True)
class UnbatchedPolicy:
    """A function of one observation. It may have a memory, so its episodes are played one after another."""

    function: Callable[[Array], Any]

    def __call__(self, seen: Array, is_first: bool) -> Any:
        return [self.function(seen[0])]


def _function_policy(function: Callable[[Array], Any], first: Array, size: int) -> BatchPolicy:
    """One observation is tried first: a function that was written for one can misread a batch without failing."""
    try:
        checked_action(function(first.copy()), (size,))
        return UnbatchedPolicy(function)
    except (IndexError, TypeError, ValueError) as error:
        count = len(first) + size + 1
        with suppress(IndexError, TypeError, ValueError):
            checked_action(function(np.tile(first, (count, 1))), (count, size))
            return lambda seen, _: function(seen)
        raise InputError(
            f"The agent fails on the observation {first}, which is the state and then the time: "
            f"{type(error).__name__}: {error}"
        ) from error


class _Predictor:
    """Calls `predict` on whole batches, with those of stable-baselines3's arguments that it takes."""

    def __init__(self, predict: Callable[..., Any]) -> None:
        self._predict, self._parameters = predict, inspect.signature(predict).parameters
        self._takes_any = any(p.kind is p.VAR_KEYWORD for p in self._parameters.values())
        self._memory: Any = None

    def __call__(self, seen: Array, is_first: bool) -> Any:
        offered = {
            "state": None if is_first else self._memory,
            "episode_start": np.full(len(seen), is_first),
            "deterministic": True,
        }
        result = self._predict(seen, **{k: v for k, v in offered.items() if self._takes_any or k in self._parameters})
        if isinstance(result, tuple):
            result, self._memory = result
        return result
