"""The deep learners as release 1.0 trained them, so that its checkpoints resume and its settings keep their meaning."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from wdrl_gym.arrays import Array
from wdrl_gym.envs import View

from ..deep.algorithms import DeepLearner
from ..deep.networks import regroup, set_rate
from ..deep.vec_env import make_vec_env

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

    def state(self) -> dict[str, Array]:
        """Nothing is learnt here."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:
        pass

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


class DeepLearner10(DeepLearner):
    """`recipes-1.0.toml` explains the settings."""

    def _make_env(self, view: View) -> Any:
        length = self._recipe["episode_length"]
        self._sees_time = not 0 < length < view.problem.horizon
        return ShortEpisodes(make_vec_env(view, self._recipe["num_envs"]), 0 if self._sees_time else length)

    def _initialize(self) -> None:
        """The library's own weights stay."""

    def _schedule_rates(self) -> None:
        if self._algorithm == "ppo":
            optimizer = regroup(self._model.policy, ["value_net"])
            set_rate(optimizer, 1, lambda: self._recipe["critic_learning_rate"] * self._remaining())

    def _prepare(self, until: int) -> None:
        model, recipe = self._model, self._recipe
        # While the policy is unstable each further stage multiplies the cost, and looking ahead teaches it to
        # leave the state bounds at once. So it may first learn one stage at a time, and then look further.
        myopic = recipe["myopic_share"] * recipe["steps"]
        model.gamma = recipe["gamma"] * (float(np.clip(until / myopic - 1, 0, 1)) if myopic else 1)
        self._env.compress = until <= myopic
        if self._algorithm == "ppo":
            model.rollout_buffer.gamma = model.gamma
            if until <= myopic:
                narrowing = recipe["log_std_init"], recipe["log_std_end"]
                model.policy.log_std.data.fill_(float(np.interp(until, (0, myopic), narrowing)))
