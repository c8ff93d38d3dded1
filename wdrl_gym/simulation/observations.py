"""What each side observes.

The controller sees the state or the sensors, then any phase as its cosine and sine, then the time (N - t) / N.
The adversary sees the game's whole state in place of the first part, and after the time the control and the sample.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, checks

CONTROLLER_LAYOUT = "the state or the sensors, any phase, then (N - t) / N"
ADVERSARY_LAYOUT = "the state, any phase, (N - t) / N, u and the sample"


def phase_size(problem: Problem) -> int:
    """How many entries show the phase."""
    return 2 if problem.period else 0


def observation_size(problem: Problem) -> int:
    """The controller's."""
    return problem.n_outputs + phase_size(problem) + 1


def adversary_state_size(problem: Problem) -> int:
    """With sensors or a delay, the adversary sees x, y and its own copy of the optimal controller's prediction."""
    n = problem.n_states + problem.input_delay * problem.n_controls
    return n if problem.C is None and not problem.input_delay else 2 * n + problem.n_outputs


def time_position(problem: Problem) -> int:
    """Where the adversary's observation has the time."""
    return adversary_state_size(problem) + phase_size(problem)


def with_clock(problem: Problem, values: Array, stages: Any) -> Array:
    """A row of values for each of these stages, followed by the phase and the time."""
    angles = 2 * np.pi * (stages % (problem.period or 1)) / (problem.period or 1)
    phase = [np.cos(angles), np.sin(angles)] if problem.period else []
    return np.column_stack([values, *phase, (problem.horizon - stages) / problem.horizon])


def time_last(observations: Array, position: int) -> Array:
    """The adversary's observations with the time moved to the end, where the controller's has it."""
    before, time, after = np.split(observations, [position, position + 1], axis=-1)
    return np.concatenate([before, after, time], axis=-1)


def checked_observation(observation: Any, size: int, layout: str = CONTROLLER_LAYOUT) -> Array:
    """One observation or a batch, as an array."""
    array = checks.numeric("observation", observation)
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise InputError(f"An observation must hold {size} numbers ({layout}), got shape {array.shape}.")
    return array


def stage_of(remaining: Array, horizon: int) -> Any:
    """The stage of an observation. The last observation, which needs no action, counts as stage N - 1."""
    low, high = (remaining.min(), remaining.max()) if remaining.ndim else (float(remaining),) * 2
    if low < 0 or high > 1:
        raise InputError(
            f"The observation's time (N - t) / N must lie in [0, 1], got {remaining}. Pass the environment's "
            "observation unscaled."
        )
    if not remaining.ndim:
        return np.int64(horizon - max(round(low * horizon), 1))
    return horizon - np.maximum(np.rint(remaining * horizon).astype(np.int64), 1)
