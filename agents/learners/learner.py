"""What the training loop asks of a learner, and where learners cut their episodes."""

from typing import NamedTuple, Protocol

import numpy as np

from wdrl_gym import Problem
from wdrl_gym.arrays import Array
from wdrl_gym.problem import sensors_of
from wdrl_gym.simulation import Scaling

from .network import Network

SHORTEST, LONGEST = 4, 200  # stages


class Learner(Protocol):
    """Each segment of learning starts afresh from its own seed, so a resumed run repeats an unbroken one."""

    steps: int
    scaling: Scaling

    def learn(self, until: int, seed: int) -> None: ...
    def network(self) -> Network: ...
    def state(self) -> dict[str, Array]: ...
    def restore(self, state: dict[str, Array], steps: int) -> None: ...


class Uncertainty(NamedTuple):
    """What a learner may be told of the adversary, in its environment's units.

    Attributes:
        penalty: the reward that the controller gets back for each unit of a move's squared length.
        channel: what a unit of each disturbance adds to the next observation, without its phase and time.
    """

    penalty: float
    channel: Array


def uncertainty_of(problem: Problem, scaling: Scaling) -> Uncertainty:
    channel = sensors_of(problem)[0] @ problem.Xi
    return Uncertainty(problem.penalty / scaling.reward, channel / scaling.observation[: len(channel), None])


def episode_lengths(horizon: int, count: int) -> Array:
    """One length for each copy of an environment, spread evenly in the logarithm.

    Most of the cost falls in the first stages, which whole episodes make rare. And the adversary changes towards
    the horizon, so no episode goes beyond half of it.
    """
    longest = max(min(horizon // 2, LONGEST), 1)
    return np.geomspace(longest, min(SHORTEST, longest), count).round()
