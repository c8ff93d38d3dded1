"""How an environment's `np_random` decides its episodes.

Each episode's key is a hash of the one before, so that a copy in a vector environment plays the episodes of a single
one. Setting `np_random`, or restoring its state, must still decide the next reset.
"""

import copy
from typing import Any

import numpy as np

from ..arrays import Array
from ..simulation import Episodes, Keys, Mask

REMEMBERED = 256  # resets of a vector environment
_CHECK = 0x5DEECE66D_2545F49  # tells a state that holds a key from any other


def start_single(
    episodes: Episodes, rng: np.random.Generator, is_seeded: bool, state: Array | None, stage: Any
) -> None:
    """Begin the next episode, and leave its key in the generator's state, where a checkpoint will save it."""
    saved: Any = rng.bit_generator.state
    is_pcg = saved["bit_generator"] == "PCG64"
    key, check = divmod(saved["state"]["state"], 2**64) if is_pcg else (0, 0)
    if is_seeded:
        episodes.seed(0, rng)
    else:
        episodes.batch.key[0] = key if check == key ^ _CHECK else rng.bit_generator.random_raw()
    episodes.start(state=state, stage=stage)
    if is_pcg:
        key = int(episodes.batch.key[0])
        saved["state"]["state"] = key * 2**64 + (key ^ _CHECK)
        rng.bit_generator.state = saved


class KeyHistory:
    """For a vector environment, whose keys do not fit in a generator's state: the keys of its latest resets."""

    def __init__(self) -> None:
        self._resets: dict[int, tuple[Any, Keys]] = {}  # slots and keys, by the number that the generator then gave
        self._twin: Any = None  # gives the generator's numbers for as long as nobody else touches that

    def follow(self, rng: np.random.Generator, keys: Keys, which: Mask, is_seeded: bool) -> None:
        """Before these slots restart: replace their keys if the generator is not as it was left."""
        if is_seeded:
            self._resets.clear()
            self._twin = copy.deepcopy(rng.bit_generator)
            return
        slots, drawn = which.nonzero()[0], rng.bit_generator.random_raw()
        if drawn != self._twin.random_raw():
            self._twin = copy.deepcopy(rng.bit_generator)
            keys[slots] = np.random.PCG64(drawn).random_raw(len(keys))[slots]
        if drawn in self._resets and np.array_equal(self._resets[drawn][0], slots):
            keys[slots] = self._resets[drawn][1]
        self._resets[drawn] = slots, keys[slots]
        if len(self._resets) > REMEMBERED:
            del self._resets[next(iter(self._resets))]
