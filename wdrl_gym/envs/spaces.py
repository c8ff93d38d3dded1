"""Gymnasium's spaces for a scenario."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array
from ..errors import LimitError
from ..problem import Problem
from ..simulation import observation_size, time_position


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
