"""What the deep learners practise on: the training environment, with short episodes and a learnt potential."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode

from wdrl_gym.arrays import Array
from wdrl_gym.envs import View

from ..learner import episode_lengths
from ..network import first_stack, next_stack, with_history
from ..recipe import Recipe
from .potential import QuadraticPotential
from .vec_env import VectorAdapter

RETAINED = 0.4  # of the potential's data at the end of a run. Earlier, the policy changes too fast to keep any.


class ShapedEnv(VectorAdapter):
    """Shapes and standardises the rewards, hides the time, and adds any history.

    The potential has already charged for what follows the cut of an episode, so that needs no bootstrap.
    """

    def __init__(self, view: View, recipe: Recipe) -> None:
        count = recipe["num_envs"]
        super().__init__(view.vector_env(count, AutoresetMode.DISABLED))
        self._lengths = episode_lengths(view.problem.horizon, count)
        self._played = np.zeros(count)
        self._fit_every = recipe["fit_every"]
        self._states: Any = None
        self._transitions: list[tuple[Array, Array, Array]] = []
        self._first_stack = first_stack(view.scaling, recipe)
        self._stack = np.tile(self._first_stack, (count, 1))
        self._latest: Any = None  # the observations, before the stack is added
        if size := self._stack.shape[1]:
            self.observation_space = Box(-np.inf, np.inf, (len(view.scaling.observation) + size,))
        self.potential = QuadraticPotential(len(view.scaling.observation) - 1 + size)
        self._caution = recipe["caution"]
        self.progress = 0.0  # the share of the run that is done
        self.reward_moments: Array = np.zeros(2)  # the shaped reward's recent mean and variance

    def _show(self, observations: Any) -> Any:
        self._latest, observations = observations, with_history(observations, self._stack)
        self._states = observations[:, :-1].astype(float)
        observations[:, -1] = 0
        return observations

    def reset(self) -> Any:
        self._played[:], self._stack[:] = 0, self._first_stack
        self._transitions.clear()
        return self._show(super().reset())

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, _ = self._env.step(self._actions)
        self._stack = next_stack(self._stack, self._latest, self._actions)
        states, successors = self._states, with_history(observations, self._stack)[:, :-1].astype(float)
        # Too low a potential invites the adversary, so it is overstated while it is rough.
        rise = self.potential(successors) * ~terminated - self.potential(states)
        shaped = rewards - (1 + self._caution * (1 - self.progress) ** 2) * rise
        self._transitions.append((states, rewards, successors * ~terminated[:, None]))
        if len(self._transitions) * self.num_envs >= self._fit_every:
            before, earned, after = map(np.concatenate, zip(*self._transitions, strict=True))
            self.potential.fit(before, earned, after, retained=RETAINED * self.progress**2)
            self._transitions.clear()
        self._played += 1
        ended = terminated | truncated | (self._played >= self._lengths)
        if ended.any():
            observations, _ = self._env.reset(options={"reset_mask": ended})
            self._played[ended], self._stack[ended] = 0, self._first_stack
        return self._show(observations), self._standardized(shaped), ended, [{}] * self.num_envs

    def state(self) -> dict[str, Array]:
        """What has been learnt, for a checkpoint."""
        return {
            "potential.weights": self.potential.weights,
            "potential.factor": self.potential.regression.factor,
            "potential.fits": np.array(self.potential.fits),
            "reward_moments": self.reward_moments,
        }

    def restore(self, state: dict[str, Array]) -> None:
        self.potential.weights = state["potential.weights"]
        self.potential.regression.factor = state["potential.factor"]
        self.potential.fits = int(state["potential.fits"])
        self.reward_moments = state["reward_moments"]

    def _standardized(self, rewards: Array) -> Array:
        mean, variance = self.reward_moments
        rate = min(self.num_envs / self._fit_every, 1) if variance else 1
        mean += rate * (rewards.mean() - mean)
        variance += rate * (np.mean((rewards - mean) ** 2) - variance)
        self.reward_moments[:] = mean, variance
        standard: Array = (rewards - mean) / (np.sqrt(variance) or 1)
        return standard
