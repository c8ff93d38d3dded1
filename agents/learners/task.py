"""What a learner is given: environments that count their steps, and do not show the problem behind them.

The counting and the hiding guard against mistakes, not against cheating.
"""

import os
from typing import Any, NoReturn

import numpy as np
from gymnasium.vector import AutoresetMode

from wdrl_gym import InputError, Problem, Randomized, TrainingView
from wdrl_gym.envs import WDRLQEnv, WDRLQVectorEnv
from wdrl_gym.problem import checks
from wdrl_gym.simulation import Episodes

from .learner import uncertainty_of

OVERRUN = 1.05  # of the budget, since many algorithms finish the rollout that they are in
ELSEWHERE = "Steps in another process cannot be counted. Use task.vector_env(n), which is also quicker."


class Task:
    """One task of the benchmark, on one track. Its environments are those of a training id.

    Attributes:
        name: the preset's or the robot's.
        track: "worst-case" if its environments have the exact adversary, and "nominal" if they have none.
        steps: the budget, for all its environments together. `steps_taken` counts them.
        horizon, observation_space, action_space: of one environment.
        penalty: the reward that the adversary pays for each unit of squared distance by which it moves a sample.
        channel: what a unit of each disturbance adds to the next observation, without the time.
    """

    def __init__(self, problem: Problem, track: str, steps: int, salt: int, is_strict: bool) -> None:
        self._view = TrainingView(problem, leaving="restart", adversary=track)
        self._salt, self._rng = salt, np.random.default_rng(salt)
        self._process, self._most = os.getpid(), OVERRUN * steps if is_strict else np.inf
        self.name, self.track, self.horizon = problem.name, track, problem.horizon
        self.steps, self.steps_taken = steps, 0
        self.observation_space, self.action_space = self._view._spaces()
        self.penalty, self.channel = uncertainty_of(problem, self._view.scaling)

    def env(
        self, render_mode: str | None = None, *, shaping: float = 2.0, randomized: Randomized | None = None
    ) -> WDRLQEnv:
        """A Gymnasium environment.

        Args:
            shaping: as for `TrainingView`; 0 gives the plain rewards.
            randomized: on the nominal track, domain randomisation of the samples.
        """
        return _TaskEnv(self, self._episodes(1, shaping, randomized), render_mode)

    def vector_env(
        self,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        *,
        shaping: float = 2.0,
        randomized: Randomized | None = None,
    ) -> WDRLQVectorEnv:
        """A native Gymnasium vector environment. For stable-baselines3, use `make_vec_env(task, n)`."""
        episodes = self._episodes(checks.whole("num_envs", num_envs), shaping, randomized)
        return _TaskVectorEnv(self, episodes, autoreset_mode)

    def _episodes(self, count: int, shaping: float, randomized: Randomized | None) -> Episodes:
        if os.getpid() != self._process:
            raise InputError(ELSEWHERE)
        if randomized is not None and not (isinstance(randomized, Randomized) and self.track == "nominal"):
            raise InputError("randomized must be a Randomized, and is for the nominal track. Check task.track.")
        adversary = randomized or self.track
        episodes = TrainingView(self._view.problem, shaping=shaping, leaving="restart", adversary=adversary)._episodes(
            count
        )
        episodes.salt = self._salt
        return episodes

    def _spend(self, steps: int) -> None:
        self.steps_taken += steps
        if self.steps_taken > self._most:
            raise InputError(f"The learner has gone beyond its budget of {self.steps:,} steps. Stop at task.steps.")

    def __repr__(self) -> str:
        return "<a benchmark's task, which does not show its problem>"

    def __deepcopy__(self, memo: Any) -> "Task":
        """The steps of a copied environment count too."""
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError(ELSEWHERE)


class _OfTask:
    """An environment whose episodes follow from its task, even if it is never given a seed."""

    np_random: np.random.Generator

    def _join(self, task: Task) -> None:
        self._task, self.np_random = task, task._rng.spawn(1)[0]

    @property
    def problem(self) -> NoReturn:
        raise AttributeError("A task does not show its problem: that would give the learner the answer.")


class _TaskEnv(_OfTask, WDRLQEnv):
    def __init__(self, task: Task, episodes: Episodes, render_mode: str | None) -> None:
        self.observation_space, self.action_space = task._view._spaces()
        self._attach(task._view.problem, episodes, render_mode)
        self._join(task)

    def step(self, action: Any) -> Any:
        self._task._spend(1)
        return super().step(action)


class _TaskVectorEnv(_OfTask, WDRLQVectorEnv):
    def __init__(self, task: Task, episodes: Episodes, autoreset_mode: AutoresetMode | str) -> None:
        self.single_observation_space, self.single_action_space = task._view._spaces()
        self._attach(task._view.problem, episodes, None, autoreset_mode, None)
        self._join(task)

    def step(self, actions: Any) -> Any:
        self._task._spend(self.num_envs)
        return super().step(actions)
