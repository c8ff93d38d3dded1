"""Disturbances that are computed outside the compiled step, and handed to it as `batch.given`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array, diagonal
from ...errors import WDRLWarning
from ...problem import Problem, checks
from ...stage_tables import at_stages
from ..actors import actor_for
from ..adversaries import Randomized, Sampler
from ..foreign_models import checked_action
from .kernels.draws import episode_uniforms
from .kernels.records import Batch, Mask

WHOLE_EPISODE = 10_000  # the most stages of a sampler that are drawn at once


class DisturbanceSource:
    """Belongs to one batch of episodes."""

    is_batched = True  # false if episodes that are played side by side would share a state

    def start(self, batch: Batch, which: Mask, number: NDArray[np.int64]) -> None:
        """These slots have begun new episodes, which have these numbers."""

    def disturbances(self, batch: Batch, turn: Callable[[], Array]) -> Array:
        """This stage's, for every slot. `turn()` is what the adversary of the two-player game would observe."""
        raise NotImplementedError


class ReplaySource(DisturbanceSource):
    def __init__(self, windows: Array) -> None:
        self._windows = windows

    def start(self, batch: Batch, which: Mask, number: NDArray[np.int64]) -> None:
        self._window = number % len(self._windows)

    def disturbances(self, batch: Batch, turn: Callable[[], Array]) -> Array:
        recorded: Array = self._windows[self._window, np.minimum(batch.stage, self._windows.shape[1] - 1)]
        return recorded


class SamplerSource(DisturbanceSource):
    """Draws one episode's stages in a row, so that the function's state is never shared between episodes."""

    def __init__(self, sampler: Sampler, problem: Problem, count: int) -> None:
        self._function, self._problem = sampler.function, problem
        self._ahead = 1 if count == 1 else min(problem.horizon, WHOLE_EPISODE)
        self._drawn: list[list[Array]] = [[] for _ in range(count)]  # the stages to come, last first
        self._next = np.zeros(count, np.int64)  # the first of those stages
        self.is_batched = problem.horizon <= WHOLE_EPISODE
        if count > 1 and not self.is_batched:
            warnings.warn(
                f"A Sampler is drawn {WHOLE_EPISODE:,} stages at a time for each copy, so what it remembers would be "
                "mixed between the copies. If it remembers any, use single environments.",
                WDRLWarning,
                stacklevel=2,
            )

    def start(self, batch: Batch, which: Mask, number: NDArray[np.int64]) -> None:
        for e in np.flatnonzero(which):
            self._drawn[e] = []

    def disturbances(self, batch: Batch, turn: Callable[[], Array]) -> Array:
        given = np.zeros_like(batch.given)
        for e in np.flatnonzero(batch.running):
            stage, drawn = int(batch.stage[e]), self._drawn[e]
            if drawn and stage > self._next[e]:
                drawn.pop()
            if not drawn:
                stages = range(stage, min(stage + self._ahead, self._problem.horizon))
                drawn += [self._draw(int(batch.key[e]), t) for t in stages][::-1]
            self._next[e], given[e] = stage, drawn[-1]
        return given

    def _draw(self, key: int, stage: int) -> Array:
        drawn = self._function(np.random.default_rng([key, stage]), stage)
        return checks.vector("The sampler's disturbance", drawn, self._problem.n_disturbances)


class RandomizedSource(DisturbanceSource):
    """Gives the disturbance and, for a plant that is off, the error of the next state."""

    def __init__(self, law: Randomized, problem: Problem, count: int, given_states: int) -> None:
        n, m, k = problem.n_states, problem.n_controls, problem.n_disturbances
        self._law, self._problem = law, problem
        self._plant = np.hstack([problem.A, problem.B])
        self._plant[given_states:] = 0  # A delay is exact.
        self._uniforms = np.zeros((count, k + 1 + (n * (n + m) if law.plant else 0)))

    def start(self, batch: Batch, which: Mask, number: NDArray[np.int64]) -> None:
        self._uniforms[which] = episode_uniforms(batch.key[which], self._uniforms.shape[1])

    def disturbances(self, batch: Batch, turn: Callable[[], Array]) -> Array:
        law, problem = self._law, self._problem
        n, m, k = problem.n_states, problem.n_controls, problem.n_disturbances
        state, _, control, sample = np.split(turn(), [n, -m - k, -k], axis=1)
        shift, scale, plant = np.split(self._uniforms, [k, k + 1], axis=1)
        stages = np.minimum(batch.stage, problem.horizon - 1)
        mean = at_stages(problem.sample_mean.reshape(-1, k), stages)
        variance = at_stages(diagonal(problem.sample_cov).reshape(-1, k), stages)
        w: Array = mean + law.shift * shift * np.sqrt(variance) + law.scale**scale * (sample - mean)
        if not law.plant:
            return w
        errors = law.plant * plant.reshape(-1, n, n + m) * self._plant
        return np.hstack([w, np.einsum("eij,ej->ei", errors, np.hstack([state, control]))])


class AttackerSource(DisturbanceSource):
    def __init__(self, attacker: Any, problem: Problem, count: int) -> None:
        self._actor = actor_for(attacker, problem, attacks=True)
        self.is_batched = self._actor.is_batched
        self._is_first = np.ones(count, bool)

    def start(self, batch: Batch, which: Mask, number: NDArray[np.int64]) -> None:
        self._is_first |= which

    def disturbances(self, batch: Batch, turn: Callable[[], Array]) -> Array:
        moves = self._actor(turn()[shown_rows(batch)], self._is_first.copy())
        self._is_first[:] = False
        return checks.numeric("The attacker's action", checked_action(moves, batch.given.shape))


def shown_rows(batch: Batch) -> Any:
    """Whose observation each slot is shown: an episode that has ended is shown a running one's, which is valid."""
    return np.where(batch.running, np.arange(len(batch.running)), batch.running.argmax())
