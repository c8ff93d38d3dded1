"""The native vector environment behind stable-baselines3's own interface."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from wdrl_gym import InputError, TrainingView
from wdrl_gym.envs import WDRLQVectorEnv
from wdrl_gym.errors import require_extra
from wdrl_gym.io import ProblemLike

require_extra("stable_baselines3", "rl")

from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices  # noqa: E402


def make_vec_env(problem: TrainingView | ProblemLike = "two-state", num_envs: int = 1, **arguments: Any) -> VecEnv:
    """A stable-baselines3 `VecEnv` of a training view, or of a problem with the environment's `arguments`."""
    if isinstance(problem, TrainingView):
        if arguments:
            raise InputError(f"A view has its problem already, so {', '.join(arguments)} cannot be given here.")
        return _Adapter(problem.vector_env(num_envs, AutoresetMode.SAME_STEP))
    return _Adapter(WDRLQVectorEnv(num_envs, problem, autoreset_mode=AutoresetMode.SAME_STEP, **arguments))


def _per_env(info: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in info if not key.startswith(("_", "final_"))]
    columns = (info[key] if info[key].ndim > 1 else info[key].tolist() for key in keys)
    return [dict(zip(keys, values, strict=True)) for values in zip(*columns, strict=True)]


class _Adapter(VecEnv):
    def __init__(self, env: WDRLQVectorEnv) -> None:
        self._env = env
        self._actions: Any = None
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        observations, info = self._env.reset(seed=self._seeds)
        for i, options in enumerate(self._options):
            if options:
                # The seed is given again, so that this is still the seed's first episode.
                only = {**options, "reset_mask": np.arange(self.num_envs) == i}
                observations, info = self._env.reset(seed=self._seeds, options=only)
        self.reset_infos = _per_env(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, ended, _, info = self._env.step(self._actions)
        infos = _per_env(info)
        if "final_info" in info:
            finals = _per_env(info["final_info"])
            for i in np.flatnonzero(ended):
                self.reset_infos[i] = infos[i]
                infos[i] = finals[i] | {"terminal_observation": info["final_obs"][i], "TimeLimit.truncated": False}
        return observations, rewards, ended, infos

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Any:
        return self._env.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self._env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        self._require_all(indices)
        return [getattr(self._env, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("The copies share one object, so this applies to all of them. Leave out indices.")
