"""What all the environments share: their fixed settings, their spaces, and their one error."""

from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from ..arrays import Array
from ..errors import InputError, LimitError, unknown
from ..problem import Problem
from ..robots import linear_problem
from ..simulation import observation_size, time_position


class Fixed:
    """An attribute that can be read at this path, and refuses to be set: that would have no effect."""

    def __init__(self, path: str) -> None:
        self._read = attrgetter(path)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: object, owner: type) -> Any:
        return self if env is None else self._read(env)

    def __set__(self, env: object, value: object) -> None:
        raise InputError(f"An environment's {self._name} is fixed when it is made. Make a new environment.")


class FixedSettings:
    """The arguments that all the environments share."""

    _problem: Problem

    problem = Fixed("_linear_problem")
    penalty = Fixed("_problem.penalty")
    horizon = Fixed("_problem.horizon")

    @cached_property
    def _linear_problem(self) -> Problem:
        return linear_problem(self._problem)


def checked_render_mode(mode: str | None) -> str | None:
    """The mode, if it is one that the environments have."""
    if mode not in (None, "rgb_array"):
        raise unknown("render_mode", mode, ["rgb_array"])
    return mode


class NotRunningError(InputError, ResetNeeded):
    """There is no episode to step."""

    def __init__(self, message: str = "The episode has ended, or has not begun. Call reset() first.") -> None:
        super().__init__(message)


def timed_space(time_at: int, extra: int, dtype: Any = np.float64) -> Any:
    """Unbounded numbers, then the time, then `extra` more."""
    low = np.full(time_at + 1 + extra, -np.inf, dtype)
    high = -low
    low[time_at] = 0
    high[time_at] = 1
    return Box(low, high, dtype=dtype)


def observation_space(problem: Problem) -> Any:
    """The controller's."""
    return timed_space(observation_size(problem) - 1, 0)


def state_space(problem: Problem) -> Any:
    """The game's whole state, any phase, and the time."""
    return timed_space(time_position(problem), 0)


def adversary_observation_space(problem: Problem) -> Any:
    """The same, then the control and the stage's sample."""
    return timed_space(time_position(problem), problem.n_controls + problem.n_disturbances)


def action_space(low: Array, high: Array) -> Box:
    """The action space of this range. It guides exploration; only a problem's own limits clip anything."""
    single, size = np.finfo(np.float32), np.maximum(-low, high)
    if not float(single.tiny) < size.min() <= size.max() < float(single.max):
        raise LimitError(f"Actions of size {size.max():.3g} do not fit a float32 space. Change their units.")
    return Box(low.astype(np.float32), high.astype(np.float32))
