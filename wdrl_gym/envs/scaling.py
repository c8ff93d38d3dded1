"""The units of a training environment, and the agents that convert back to the plant's."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..simulation import ADVERSARY_LAYOUT, Actor, checked_action, checked_observation, model_actor, time_last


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


@dataclass(frozen=True, eq=False)
class ScaledAgent:
    """A model that was trained in scaled units, acting in the plant's units."""

    model: Any
    scaling: Scaling

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation of the unchanged environment, or for a batch."""
        seen = self.scaling.observe(checked_observation(observation, len(self.scaling.observation)))
        is_first = state is None if episode_start is None else episode_start
        action, state = self._actor.predict(seen, state, is_first, deterministic)
        return self.scaling.act(checked_action(action, (*seen.shape[:-1], len(self.scaling.action)))), state

    @cached_property
    def _actor(self) -> Actor:
        first = np.append(np.zeros(len(self.scaling.observation) - 1), 1).astype(np.float32)
        return model_actor(self.model, first, len(self.scaling.action))

    @property
    def _is_batched(self) -> bool:
        return self._actor.is_batched


@dataclass(frozen=True, eq=False)
class ScaledAttacker:
    """A model that was trained in the adversary's training environment, as a policy for `AttackEnv`."""

    _mover: ScaledAgent
    _time_position: int

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The disturbance for one observation of the adversary's, or for each of a batch."""
        seen = checked_observation(observation, len(self._mover.scaling.observation), ADVERSARY_LAYOUT)
        move, state = self._mover.predict(time_last(seen, self._time_position), state, episode_start, deterministic)
        return seen[..., -move.shape[-1] :] + move, state

    @property
    def _is_batched(self) -> bool:
        return self._mover._is_batched
