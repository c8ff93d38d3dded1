"""Models that were trained in a training environment's units, as agents in the plant's."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..simulation import ADVERSARY_LAYOUT, Actor, Scaling, checked_action, checked_observation, model_actor, time_last


@dataclass(frozen=True, eq=False)
class ScaledAgent:
    """A model that was trained in scaled units, acting in the plant's units."""

    model: Any
    scaling: Scaling
    _shaping: float | None = field(default=None, repr=False)  # of the rewards that it was trained on

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation of the unchanged environment, or for a batch."""
        seen = self.scaling.observe(checked_observation(observation, len(self.scaling.observation)))
        is_first = seen[..., -1] == 1 if episode_start is None else episode_start
        action, state = self._actor.predict(seen, state, is_first, deterministic)
        return self.scaling.act(checked_action(action, (*seen.shape[:-1], len(self.scaling.action)))), state

    @cached_property
    def _actor(self) -> Actor:
        first = np.append(np.zeros(len(self.scaling.observation) - 1), 1).astype(np.float32)
        return model_actor(self.model, first, self.scaling.action.shape)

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
