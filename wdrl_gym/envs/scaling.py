"""The units of a training view, and the agents that undo them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array
from ..simulation import (
    ADVERSARY_LAYOUT,
    BatchPolicy,
    Predictor,
    UnbatchedPolicy,
    checked_action,
    checked_observation,
    policy_for,
    time_last,
)


@dataclass(frozen=True, eq=False)
class Scaling:
    """The view's observation is the environment's, less its offset, over `observation`. Likewise for the action.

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
        """The view's action in the plant's units."""
        return action * self.action + self.action_offset


@dataclass(frozen=True, eq=False)
class ScaledAgent:
    """A model that was trained on the view, acting in the plant's units."""

    model: Any
    scaling: Scaling

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation of the unchanged environment, or for a batch."""
        seen = self.scaling.observe(checked_observation(observation, len(self.scaling.observation)))
        policy, size = self._policy, len(self.scaling.action)
        if isinstance(policy, Predictor):
            policy.memory = state
            action = policy(seen, state is None if episode_start is None else episode_start, deterministic)
            state = policy.memory
        elif seen.ndim == 1:
            action = policy(seen[None], False)[0]
        else:
            action = policy(seen, False)
        return self.scaling.act(checked_action(action, (*seen.shape[:-1], size))), state

    @cached_property
    def _policy(self) -> BatchPolicy:
        first = np.append(np.zeros(len(self.scaling.observation) - 1), 1).astype(np.float32)
        return policy_for(self.model, first, len(self.scaling.action))

    @property
    def _is_unbatched(self) -> bool:
        return isinstance(self._policy, UnbatchedPolicy)


@dataclass(frozen=True, eq=False)
class ScaledAttacker:
    """A model that was trained on the adversary's view, as a policy for `AttackEnv`."""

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
    def _is_unbatched(self) -> bool:
        return self._mover._is_unbatched


def view_spaces(scaling: Scaling, reach: float) -> tuple[Any, Any]:
    """A view's observation and action spaces. The time comes last."""
    high = np.full(len(scaling.observation), np.inf, np.float32)
    low = -high
    low[-1], high[-1] = 0, 1
    return Box(low, high), Box(-reach, reach, scaling.action.shape)
