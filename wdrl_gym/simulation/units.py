"""The units in which an environment speaks, and the map between those and the game's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem import Problem
from ..robots import Dynamics
from .observations import observation_size


@dataclass(frozen=True, eq=False)
class Scaling:
    """A scaled observation is the plant's, minus its offset, divided by `observation`. Likewise for the action.

    The offsets are zero unless the problem has references, a known input or limits. A robot's action stands for the
    accelerations that it would cause at the goal: the torques are the offset, plus the inertia there times those.
    """

    observation: Array
    action: Array
    reward: float
    observation_offset: Array | float = field(default=0.0, repr=False)
    action_offset: Array | float = field(default=0.0, repr=False)
    _inertia: Array | None = field(default=None, repr=False)

    def observe(self, observation: Any) -> Any:
        return ((np.asarray(observation) - self.observation_offset) / self.observation).astype(np.float32)

    def act(self, action: Array) -> Array:
        """A scaled action in the plant's units."""
        change = action * self.action
        return (change if self._inertia is None else change @ self._inertia.T) + self.action_offset


class UnitMap:
    """From an environment's observations and actions to the game's, and back.

    A training environment's `scaling` leads to the original environment. From there, a robot's dynamics lead from its
    torques to the game's controls. The conversions of actions take the states, or observations in the game's units.
    """

    def __init__(self, problem: Problem, scaling: Scaling | None = None) -> None:
        self._is_scaled, self._states = scaling is not None, problem.n_states
        self.scaling = scaling or Scaling(np.ones(observation_size(problem)), np.ones(problem.n_controls), 1.0)
        self.dynamics = Dynamics(problem._robot) if problem._robot else None

    def observations(self, seen: Array) -> Array:
        """In the game's units."""
        return seen * self.scaling.observation + self.scaling.observation_offset

    def scaled(self, actions: Array) -> Array:
        """The original environment's actions as this one's."""
        change, inertia = actions - self.scaling.action_offset, self.scaling._inertia
        return (change if inertia is None else np.linalg.solve(inertia, change.T).T) / self.scaling.action

    def controls(self, states: Array, actions: Array) -> Array:
        """The game's u for a batch of actions."""
        actions = self.scaling.act(actions) if self._is_scaled else actions
        return self.dynamics.accelerations(states[:, : self._states], actions) if self.dynamics else actions

    def actions(self, states: Array, controls: Array) -> Array:
        """The inverse of `controls`."""
        actions = self.dynamics.torques(states[:, : self._states], controls) if self.dynamics else controls
        return self.scaled(actions) if self._is_scaled else actions
