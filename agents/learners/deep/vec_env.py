"""The native vector environment behind stable-baselines3's own interface."""

import time
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from wdrl_gym import InputError, load_problem
from wdrl_gym.envs import TrainingVectorEnv, View, WDRLQVectorEnv
from wdrl_gym.errors import require_extra, unknown
from wdrl_gym.loading import ProblemLike
from wdrl_gym.problem import checks
from wdrl_gym.registration import is_training_id

from ..task import Task

require_extra("stable_baselines3", "rl")

from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices  # noqa: E402

ARGUMENTS = ("penalty", "horizon", "adversary", "render_mode", "max_episode_steps")
# Attributes of one copy, under the names that the vector environment has for them.
_SINGLE = {"observation_space": "single_observation_space", "action_space": "single_action_space"}
# What a Monitor offers, and the key of each record in info["episode"].
_MONITORED = {"episode_returns": "r", "episode_lengths": "l", "episode_times": "t"}
_MONITOR_METHODS = {
    "get_episode_rewards": "episode_returns",
    "get_episode_lengths": "episode_lengths",
    "get_episode_times": "episode_times",
    "get_total_steps": "total_steps",
}


def make_vec_env(problem: View | Task | ProblemLike = "two-state", num_envs: int = 1, **arguments: Any) -> VecEnv:
    """A stable-baselines3 `VecEnv` of a problem, a training id, a `TrainingView` or a benchmark's task.

    `arguments` are the environment's.
    It also takes `n_envs`, `seed` and `env_kwargs`, as the library's function of this name does, and it reports
    each episode's return and length, as a `Monitor` does.
    """
    arguments |= arguments.pop("env_kwargs", None) or {}
    seed, count = arguments.pop("seed", None), arguments.pop("n_envs", num_envs)
    if num_envs not in (1, count):
        raise InputError(f"num_envs is {num_envs} but n_envs is {count}. They mean the same, so give one of them.")
    make, options = TrainingVectorEnv if is_training_id(problem) else WDRLQVectorEnv, {}
    if isinstance(problem, Task):
        options = {key: arguments.pop(key) for key in ("shaping", "randomized") if key in arguments}
    elif not isinstance(problem, View):
        problem = load_problem(problem, **{key: arguments.pop(key, None) for key in ("model", "timestep", "goal")})
    for key in arguments:
        if key not in ARGUMENTS:
            raise unknown("argument", key, (*ARGUMENTS, "n_envs", "seed", "env_kwargs"))
    if isinstance(problem, View | Task):
        if arguments:
            raise InputError(f"A TrainingView or a task has its problem already, so leave out {', '.join(arguments)}.")
        env = problem.vector_env(count, AutoresetMode.SAME_STEP, **options)
    else:
        env = make(count, problem, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
    adapter = VectorAdapter(env)
    if seed is not None:
        adapter.seed(checks.whole("seed", seed, 0))
    return adapter


def _per_env(info: dict[str, Any]) -> list[dict[str, Any]]:
    """One dict for each copy. Literal keys build several times faster than `dict(zip(...))`."""
    numbers = (info[key].tolist() for key in ("stage", "cost", "transport_cost", "diverged"))
    infos = [
        {"stage": stage, "cost": cost, "transport_cost": transport, "disturbance": w, "diverged": diverged}
        for stage, cost, transport, diverged, w in zip(*numbers, info["disturbance"], strict=True)
    ]
    for key in [key for key in info if key not in infos[0] and not key.startswith(("_", "final_"))]:
        for each, value in zip(infos, info[key] if info[key].ndim > 1 else info[key].tolist(), strict=True):
            each[key] = value
    return infos


class VectorAdapter(VecEnv):
    """What `make_vec_env` returns."""

    def __init__(self, env: WDRLQVectorEnv) -> None:
        self._env = env
        self._actions: Any = None
        self._returns, self._steps = np.zeros(env.num_envs), np.zeros(env.num_envs, int)
        self._began = time.time()
        self._total_steps = 0
        self._records: dict[str, list[list[Any]]] = {key: [[] for _ in range(env.num_envs)] for key in "rlt"}
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        options = None
        if any(self._options):
            states, stages = ([each.get(key) for each in self._options] for key in ("state", "stage"))
            options = {"state": states, "stage": [stage or 0 for stage in stages]}
        observations, info = self._env.reset(seed=self._seeds, options=options)
        self.reset_infos = _per_env(info)
        self._returns[:] = self._steps[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        infos, ended = _per_env(info), terminated | truncated
        self._returns += rewards
        self._steps += 1
        self._total_steps += 1
        if "final_info" in info:
            finals, elapsed = _per_env(info["final_info"]), time.time() - self._began
            for i in np.flatnonzero(ended).tolist():
                self.reset_infos[i] = infos[i]
                infos[i] = finals[i] | {
                    "terminal_observation": info["final_obs"][i],
                    "TimeLimit.truncated": not terminated[i],
                    "episode": {"r": float(self._returns[i]), "l": int(self._steps[i]), "t": elapsed},
                }
                for key, value in infos[i]["episode"].items():
                    self._records[key][i].append(value)
            self._returns[ended] = self._steps[ended] = 0
        return observations, rewards, ended, infos

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Any:
        return self._env.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in _MONITORED:
            return [self._records[_MONITORED[attr_name]][i] for i in self._get_indices(indices)]
        if attr_name == "total_steps":
            return [self._total_steps for _ in self._get_indices(indices)]
        return [getattr(self._env, _SINGLE.get(attr_name, attr_name)) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        if attr_name in (*_SINGLE, *ARGUMENTS, "num_envs", "view"):
            raise InputError(f"An environment's {attr_name} is fixed when it is made. Make a new environment.")
        setattr(self._env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "render":
            frames = self._env.render() or [None] * self.num_envs
            return [frames[i] for i in self._get_indices(indices)]
        if method_name in _MONITOR_METHODS:
            return self.get_attr(_MONITOR_METHODS[method_name], indices)
        if method_name == "get_wrapper_attr":
            return self.get_attr(*args, *kwargs.values(), indices=indices)  # type: ignore[misc]
        if method_name == "has_wrapper_attr":
            return [self.has_attr(*args, *kwargs.values()) for _ in self._get_indices(indices)]
        if method_name in ("reset", "step"):
            raise InputError(f"The copies share one object. Call {method_name} on the VecEnv itself.")
        self._require_all(indices)
        return [getattr(self._env, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("The copies share one object, so this applies to all of them. Leave out indices.")
