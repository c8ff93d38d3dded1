"""Randomness as a hash of (episode key, stage).

An episode therefore draws the same numbers in any environment, batch or thread, and under any policy.
"""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...compiled import compiled, helper

Keys = NDArray[np.uint64]

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@helper()
def _hash(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of the SplitMix64 stream that starts at `key`."""
    z = key + np.uint64(counter) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@helper()
def _uniform(key: np.uint64, counter: int) -> float:
    return np.int64(_hash(key, counter) >> np.uint64(11)) * 2.0**-53


@helper()
def sample_index(key: np.uint64, stage: int, count: int) -> int:
    """Which of `count` samples an episode draws at a stage."""
    return int(_uniform(key, stage + 1) * count)


@compiled()
def sample_indices(keys: Keys, stages: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """`sample_index` for each episode."""
    indices = np.empty(len(keys), np.int64)
    for e in range(len(keys)):
        indices[e] = sample_index(keys[e], stages[e], count)
    return indices


@helper()
def begin(key: np.uint64, initial: Array, states: Array, e: int) -> np.uint64:
    """Draw the first state of the episode that follows `key` into a row of `states`, and return its key."""
    key, n, radius, angle = _hash(key, -(2**62)), initial.shape[1], 0.0, 0.0
    for i in range(n):
        states[e, i] = initial[n, i]
    for j in range(n):
        if j % 2 == 0:  # Box and Muller's pair of normals.
            radius, angle = np.sqrt(-2 * np.log(1 - _uniform(key, -j))), 2 * np.pi * _uniform(key, -j - 1)
        normal = radius * (np.sin(angle) if j % 2 else np.cos(angle))
        for i in range(n):
            states[e, i] += normal * initial[j, i]
    return key
