"""A trained policy as plain arrays, so that it acts and is stored without torch.

A policy with a `history` also sees a stack of its last few scaled observations and actions. The stack is a flat row,
newest first. Each stage in it begins with a flag, which is 1 for the stages before the episode's start. That lets a
policy learn what is known of the first state.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdrl_gym.arrays import Array, matvec
from wdrl_gym.simulation import Scaling

from .recipe import Recipe

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "clip": lambda x: np.clip(x, -1, 1),
    "identity": lambda x: x,
    "sin": np.sin,
}
COMPUTED_TORQUE = "computed torque"


@dataclass(frozen=True, eq=False)
class Network:
    """A perceptron from a scaled observation to a scaled action. Each layer is a matrix [W b].

    If the last activation is `COMPUTED_TORQUE`, the last layer is a gain that gives the wanted change of the speeds.
    The layers before it give, from the angles, the coefficient of each of the `torque_terms` in each torque.
    """

    layers: tuple[Array, ...]
    activations: tuple[str, ...]

    def predict(self, observation: Any) -> Any:
        if self.activations[-1] == COMPUTED_TORQUE:
            return self._computed_torque(observation[..., :-1])
        x = observation
        for layer, activation in zip(self.layers, self.activations, strict=True):
            x = FUNCTIONS[activation](x @ layer[:, :-1].T + layer[:, -1])
        return x

    def _computed_torque(self, states: Array) -> Array:
        gain, joints = self.layers[-1], len(self.layers[-1])
        coefficients = Network(self.layers[:-1], self.activations[:-1]).predict(states[..., :joints])
        terms = np.concatenate([states @ gain[:, :-1].T + gain[:, -1], torque_terms(states)], axis=-1)
        return matvec(coefficients.reshape(*terms.shape[:-1], joints, -1), terms)


def torque_terms(states: Array) -> Array:
    """Besides the accelerations: the angles and speeds, the products of two speeds, and 1."""
    speeds = states[..., states.shape[-1] // 2 :]
    i, j = np.triu_indices(speeds.shape[-1])
    return np.concatenate([states, speeds[..., i] * speeds[..., j], np.ones_like(states[..., :1])], axis=-1)


def affine_network(gain: Array) -> Network:
    """The network of a gain [K k], which ignores the time."""
    return Network((np.insert(gain, -1, 0, axis=1),), ("identity",))


def first_stack(scaling: Scaling, recipe: Recipe) -> Array:
    """Empty unless the recipe has a history."""
    return np.tile(np.eye(len(scaling.observation) + len(scaling.action))[0], recipe.get("history", 0))


def with_history(observations: Any, stack: Array) -> Any:
    """The observations with the stack put before the time."""
    return np.concatenate([observations[..., :-1], stack, observations[..., -1:]], axis=-1, dtype=observations.dtype)


def next_stack(stack: Array, observations: Any, actions: Any) -> Array:
    """The stack one stage later."""
    flags = np.zeros_like(observations[..., :1])
    return np.concatenate([flags, observations[..., :-1], actions, stack], axis=-1)[..., : stack.shape[-1]]
