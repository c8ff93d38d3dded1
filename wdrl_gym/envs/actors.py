"""One way to call whatever a user offers as a policy."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import fields
from ..problem.model import Problem
from ..solver.policy import AffinePolicy, gain_table

# Called with a batch of observations at one stage, and whether they are the first of their episodes.
Actor = Callable[[Array, bool], Any]


def checked_observation(observation: Any, size: int, layout: str = "the state, then (N - t) / N") -> Array:
    """One observation or a batch, as an array."""
    array = fields.numeric("observation", observation)
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise InputError(f"An observation must hold {size} numbers ({layout}), got shape {array.shape}.")
    return array


def actor_of(agent: Any, problem: Problem, action_size: int) -> Actor:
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
    return _Caller(getattr(agent, "predict", agent), hasattr(agent, "predict"), action_size)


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


class _Caller:
    """Calls `predict` on whole batches. A function gets one observation at a time, if it takes that.

    Trying a batch first would be faster, but a function written for one observation can misread a batch
    without failing.
    """

    def __init__(self, function: Callable[..., Any], is_predict: bool, action_size: int) -> None:
        self._function, self._is_predict, self._shape = function, is_predict, (action_size,)
        self._takes_one: bool | None = False if is_predict else None
        self._parameters = inspect.signature(function).parameters if is_predict else {}
        self._memory: Any = None

    def __call__(self, seen: Array, is_first: bool) -> Any:
        if self._takes_one is None:
            try:
                self._takes_one = np.shape(self._function(seen[0].copy())) == self._shape
            except (IndexError, ValueError, TypeError):
                self._takes_one = False
        if self._takes_one:
            return [self._function(each) for each in seen]
        offered = {
            "state": None if is_first else self._memory,
            "episode_start": np.full(len(seen), is_first),
            "deterministic": True,
        }
        takes_any = any(p.kind is p.VAR_KEYWORD for p in self._parameters.values())
        result = self._function(seen, **{k: v for k, v in offered.items() if takes_any or k in self._parameters})
        if self._is_predict and isinstance(result, tuple):
            result, self._memory = result
        return result
