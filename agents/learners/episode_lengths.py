"""Where the learners of a stationary policy cut their episodes."""

import numpy as np

from wdrl_gym.arrays import Array

SHORTEST, LONGEST = 4, 200  # stages


def episode_lengths(horizon: int, count: int) -> Array:
    """One length for each copy of an environment, spread evenly in the logarithm.

    Most of the cost falls in the first stages, which whole episodes make rare. And the adversary changes towards
    the horizon, so no episode goes beyond half of it.
    """
    longest = max(min(horizon // 2, LONGEST), 1)
    return np.geomspace(longest, min(SHORTEST, longest), count).round()
