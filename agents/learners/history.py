"""A memory for a perceptron: its last few observations and actions, in the training view's units.

The memory is a flat row, newest first. Each stage in it begins with a flag, which is 1 for the stages before the
episode's start. That lets a policy learn what is known of the first state.
"""

from typing import Any

import numpy as np

from wdrl_gym.arrays import Array
from wdrl_gym.envs import Scaling

from .recipe import Recipe


def first_memory(scaling: Scaling, recipe: Recipe) -> Array:
    """Empty unless the recipe has a history."""
    return np.tile(np.eye(len(scaling.observation) + len(scaling.action))[0], recipe.get("history", 0))


def with_history(observations: Any, memory: Array) -> Any:
    """The observations with the memory put before the time."""
    return np.concatenate([observations[..., :-1], memory, observations[..., -1:]], axis=-1, dtype=observations.dtype)


def remembered(memory: Array, observations: Any, actions: Any) -> Array:
    """The memory one stage later."""
    flags = np.zeros_like(observations[..., :1])
    return np.concatenate([flags, observations[..., :-1], actions, memory], axis=-1)[..., : memory.shape[-1]]
