"""How the deep learners practise on the training view."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

LINEAR_RANGE = 5.0


class ShortEpisodes(VecEnvWrapper):
    """Short episodes without the clock.

    Most of the cost falls in the first stages, which whole episodes make rare. So episodes are cut after
    `length` steps and bootstrapped, and the time is shown as zero. A length of 0 does neither.

    While `compress` is set, large rewards count logarithmically. That biases the optimum, so it is only for the
    start of training, when a few rewards are thousands of times the rest.
    """

    def __init__(self, venv: VecEnv, length: int) -> None:
        super().__init__(venv)
        self.length, self.compress, self._played = length, False, 0

    def _show(self, observations: Any) -> Any:
        if self.length:
            observations[:, -1] = 0
        return observations

    def reset(self) -> Any:
        self._played = 0
        return self._show(self.venv.reset())

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        observations = self._show(observations)
        if self.compress:
            rewards = LINEAR_RANGE * np.arcsinh(rewards / LINEAR_RANGE)
        self._played += 1
        if self._played == self.length:
            for i in np.flatnonzero(~ended):
                infos[i] |= {"terminal_observation": observations[i], "TimeLimit.truncated": True}
            return self.reset(), rewards, np.ones_like(ended), infos
        return observations, rewards, ended, infos
