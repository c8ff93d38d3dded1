"""A trained policy as plain arrays, so that it acts and is stored without torch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdrl_gym.arrays import Array

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "clip": lambda x: np.clip(x, -1, 1),
    "identity": lambda x: x,
}


@dataclass(frozen=True, eq=False)
class Network:
    """A perceptron from the training view's observation to its action. Each layer is a matrix [W b]."""

    layers: tuple[Array, ...]
    activations: tuple[str, ...]

    def predict(self, observation: Any) -> Any:
        x = observation
        for layer, activation in zip(self.layers, self.activations, strict=True):
            x = FUNCTIONS[activation](x @ layer[:, :-1].T + layer[:, -1])
        return x


def affine_network(gain: Array) -> Network:
    """The network of a gain [K k], which ignores the time."""
    return Network((np.insert(gain, -1, 0, axis=1),), ("identity",))
