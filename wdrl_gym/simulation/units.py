"""The units in which an environment speaks, and the map between those and the game's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem import Problem
from .observations import observation_size


@dataclass(frozen=True, eq=False)
class Scaling:
    """A scaled observation is the plant's, minus its offset, divided by `observation`. Likewise for the action.

    The offsets are zero unless the problem has references, a known input or limits.
    """

    observation: Array
    action: Array
    reward: float
    observation_offset: Array | float = field(default=0.0, repr=False)
    action_offset: Array | float = field(default=0.0, repr=False)

    def observe(self, observation: Any) -> Any:
        return ((np.asarray(observation) - self.observation_offset) / self.observation).astype(np.float32)

    def act(self, action: Array) -> Array:
        """A scaled action in the plant's units."""
        return action * self.action + self.action_offset


class UnitMap:
    """From an environment's observations and actions to the game's, and back. The original environment has no scaling.

    The conversions of actions take the observations in the game's units.
    """

    def __init__(self, problem: Problem, scaling: Scaling | None = None) -> None:
        self.scaling = scaling or Scaling(np.ones(observation_size(problem)), np.ones(problem.n_controls), 1.0)

    def observations(self, seen: Array) -> Array:
        """In the game's units."""
        return seen * self.scaling.observation + self.scaling.observation_offset

    def scaled(self, actions: Array) -> Array:
        """The original environment's actions as this one's."""
        return (actions - self.scaling.action_offset) / self.scaling.action

    def controls(self, observations: Array, actions: Array) -> Array:
        """The game's u for these actions."""
        return self.scaling.act(actions)

    def actions(self, observations: Array, controls: Array) -> Array:
        """The inverse of `controls`."""
        return self.scaled(controls)
