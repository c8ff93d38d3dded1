"""Randomness as a hash of (episode key, stage).

An episode therefore draws the same numbers in any environment, batch or thread, and under any policy.
"""

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from ....compiled import compiled, helper, optimize_for_size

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


@helper()
def drawn_sample(key: np.uint64, stage: int, sets: int, count: int) -> int:
    """The same, as a row of all the stages' sets of samples, one below the other."""
    return (stage % sets if sets > 1 else 0) * count + sample_index(key, stage, count)


@compiled()
def drawn_samples(keys: Keys, stages: NDArray[np.int64], sets: int, count: int) -> NDArray[np.int64]:
    """`drawn_sample` for each episode."""
    indices = np.empty(len(keys), np.int64)
    for e in range(len(keys)):
        indices[e] = drawn_sample(keys[e], stages[e], sets, count)
    return indices


@helper()
def next_key(key: np.uint64) -> np.uint64:
    """The key of the episode that follows this one."""
    return _hash(key, -(2**62))


@helper()
def _polar(key: np.uint64, j: int) -> tuple[float, float]:
    """Box and Muller's pair of normals, numbers j and j + 1 of a key, as a radius and an angle."""
    return np.sqrt(-2 * np.log(1 - _uniform(key, -j))), 2 * np.pi * _uniform(key, -j - 1)


@helper()
def sensor_noise(key: np.uint64, stage: int, sensor: int) -> float:
    """The standard normal behind a sensor's reading at the end of a stage."""
    radius, angle = _polar(_hash(key, -(2**60) - stage), 2 * sensor)
    return float(radius * np.cos(angle))


@helper()
def draw_state(key: np.uint64, initial: Array, states: Array, e: int) -> None:
    """Draw an episode's first state into a row of `states`."""
    optimize_for_size()
    n = initial.shape[1]
    radius = angle = 0.0
    for i in range(n):
        states[e, i] = initial[n, i]
    for j in range(n):
        if j % 2 == 0:
            radius, angle = _polar(key, j)
        normal = radius * (np.sin(angle) if j % 2 else np.cos(angle))
        for i in range(n):
            states[e, i] += normal * initial[j, i]


@compiled()
def draw_states(keys: Keys, initial: Array, states: Array) -> None:
    """Begin the episodes that follow these keys: replace the keys, and draw the first states."""
    for e in range(len(keys)):
        keys[e] = next_key(keys[e])
        draw_state(keys[e], initial, states, e)


@compiled()
def episode_uniforms(keys: Keys, count: int) -> Array:
    """For each episode, numbers between -1 and 1 that are independent of its other draws."""
    values = np.empty((len(keys), count))
    for e in range(len(keys)):
        for i in range(count):
            values[e, i] = 2 * _uniform(keys[e], -(2**61) - i) - 1
    return values


def seeded_keys(seed: int, first: int, count: int) -> Keys:
    """The keys of episodes `first`, `first + 1`, ... of an experiment."""
    base = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return np.arange(first, first + count, dtype=np.uint64) * GOLDEN + np.uint64(base[0])
