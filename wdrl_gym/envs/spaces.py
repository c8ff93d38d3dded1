"""Gymnasium's spaces for a scenario."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array
from ..errors import LimitError
from ..problem import Problem


def observation_space(problem: Problem, extra: int = 0) -> Any:
    """The state, the share of the horizon that remains, and `extra` further numbers."""
    low = np.full(problem.n_states + 1 + extra, -np.inf)
    high = -low
    low[problem.n_states] = 0
    high[problem.n_states] = 1
    return Box(low, high, dtype=np.float64)


def adversary_observation_space(problem: Problem) -> Any:
    """The controller's observation, then its control and the stage's sample."""
    return observation_space(problem, problem.n_controls + problem.n_disturbances)


def action_space(high: Array) -> Box:
    """The action space that covers +-high. It guides exploration, and nothing is clipped to it."""
    single = np.finfo(np.float32)
    if not float(single.tiny) < high.min() <= high.max() < float(single.max):
        raise LimitError(f"Actions of size {high.max():.3g} do not fit a float32 space. Change their units.")
    return Box(-high.astype(np.float32), high.astype(np.float32))
