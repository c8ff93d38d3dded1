"""The native vector environment."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..arrays import Array
from ..errors import InputError, unknown
from ..loading import ProblemLike, load_problem
from ..problem import Problem, checks
from ..simulation import COST, REGRET, REWARD, TRANSPORT, Adversary, Episodes, Mask, Scenario, checked_action
from .base import Fixed, FixedSettings, NotRunningError, action_space, checked_render_mode, observation_space
from .render import metadata_for, recorder_for
from .seeding import KeyHistory

SPECIALIZED_FROM = 2048  # copies, from which the step is compiled for the problem's own sizes
SPECIALIZED_UP_TO = 1024  # entries of its matrix


class WDRLQVectorEnv(FixedSettings, VectorEnv[Array, Any, Any]):
    """`num_envs` copies of `WDRLQEnv` in one compiled loop, each with its own clock.

    After `reset(seed=s)`, copy i plays the episodes of a single environment seeded with s + i. The options
    `state` and `stage` take one value for all copies or one for each, and `reset_mask` resets only some.
    `max_episode_steps` truncates episodes, as Gymnasium's `TimeLimit` does.
    """

    adversary = Fixed("_episodes.scenario.adversary")

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
        adversary: Adversary = "worst-case",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        problem = load_problem(problem, penalty=penalty, horizon=horizon)
        scenario = Scenario(problem, adversary)
        self.single_observation_space = observation_space(problem)
        self.single_action_space = action_space(*scenario.action_range)
        self._attach(
            problem,
            Episodes(scenario, checks.whole("num_envs", num_envs)),
            render_mode,
            autoreset_mode,
            max_episode_steps,
        )

    def _attach(
        self,
        problem: Problem,
        episodes: Episodes,
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
        truncates: bool = False,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.metadata = {**metadata_for(problem), "autoreset_mode": self.autoreset_mode}
        self.num_envs = len(episodes.number)
        self._problem = problem
        self.render_mode = checked_render_mode(render_mode)
        self._episodes = episodes
        self._truncates = truncates
        # Gymnasium's own -1 means no limit.
        unlimited = max_episode_steps in (None, -1)
        self._max_steps = None if unlimited else checks.whole("max_episode_steps", max_episode_steps)
        self._first_stage = np.zeros(self.num_envs, np.int64)
        self._keys = KeyHistory()
        if self.num_envs >= SPECIALIZED_FROM and self._episodes.model.matrices[0].size <= SPECIALIZED_UP_TO:
            self._episodes.specialize()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._recorders = [recorder_for(self._episodes, i) for i in range(self.num_envs if render_mode else 0)]
        self._all = np.ones(self.num_envs, bool)
        self._has_begun = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        mask = np.asarray((options or {}).get("reset_mask", self._all))
        if mask.shape != self._all.shape or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, got {mask!r:.60}.")
        if not self._has_begun and not mask.all():
            raise NotRunningError("The first reset must reset every environment. Leave out reset_mask.")
        state, stage = self._episodes.origin(options)
        is_seeded = not self._has_begun or any(each is not None for each in np.ravel(np.array(seed, object)))
        if is_seeded:
            self._seed(seed, mask)
        self._has_begun = True
        self._start(mask.copy(), state, stage, is_seeded)
        return self._observe(mask), self._info(mask)

    def step(self, actions: Any) -> tuple[Array, Array, Mask, Mask, dict[str, Any]]:
        episodes, batch, mode = self._episodes, self._episodes.batch, self.autoreset_mode
        waiting = None if batch.running.all() else ~batch.running
        if waiting is not None and not (self._has_begun and mode is AutoresetMode.NEXT_STEP):
            raise NotRunningError(
                f"Environment {waiting.argmax()} has ended, or has not begun. Call reset(), with "
                'options={"reset_mask": ...} to reset only some.'
            )
        episodes.actions[:] = checked_action(actions, episodes.actions.shape)
        any_ended = episodes.step()
        rewards, ended = batch.scores[REWARD].copy(), batch.ended.copy()
        terminated, truncated = ended, np.zeros(self.num_envs, bool)
        if any_ended and self._truncates:
            truncated = ended & (batch.stage < self._problem.horizon)
            terminated = ended & ~truncated
        if self._max_steps:
            truncated |= (batch.running | ended) & (batch.stage - self._first_stage >= self._max_steps)
            batch.running[truncated] = False
            ended = terminated | truncated
            any_ended = int(ended.any())
        final: dict[str, Any] = {}
        if waiting is not None:
            self._start(waiting)
        elif any_ended and mode is AutoresetMode.SAME_STEP:
            last, rows = np.full(self.num_envs, None), self._observe(~self._all)
            for i in np.flatnonzero(ended):
                last[i] = rows[i]
            final = {"final_obs": last, "final_info": self._info(ended)}
            final |= {f"_{key}": ended.copy() for key in final}
            self._start(ended)
        return self._observe(self._all), rewards, terminated, truncated, self._info(self._all) | final

    def render(self) -> Any:
        """One frame for each copy."""
        return tuple(recorder.frame() for recorder in self._recorders) or None

    def _start(self, which: Mask, state: Array | None = None, stage: Any = None, is_seeded: bool = False) -> None:
        self._keys.follow(self.np_random, self._episodes.batch.key, which, is_seeded)
        self._episodes.start(which, state, stage)
        if self._max_steps:
            self._first_stage[which] = self._episodes.batch.stage[which]

    def _seed(self, seed: Any, mask: Mask) -> None:
        if np.ndim(seed) == 0:
            first = None if seed is None else checks.whole("seed", seed, 0, 2**128)
            super().reset(seed=first)
            seed = [None if first is None else first + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number, or one for each of {self.num_envs} environments.")
        slots = defaultdict(list)
        for i in np.flatnonzero(mask).tolist():
            slots[seed[i]].append(i)
        for i in slots.pop(None, []):
            if not self._has_begun:
                self._episodes.seed(i, self.np_random)
        for each, sharing in slots.items():
            self._episodes.seed(sharing, seeding.np_random(checks.whole("seed", each, 0, 2**128))[0])

    def _observe(self, recorded: Mask) -> Array:
        for recorder, wanted in zip(self._recorders, recorded, strict=False):
            if wanted:
                recorder.record()
        return self._episodes.observations.copy()

    def _info(self, mask: Mask) -> dict[str, Any]:
        batch = self._episodes.batch
        info = {
            "stage": batch.stage.copy(),
            "cost": batch.scores[COST].copy(),
            "transport_cost": batch.scores[TRANSPORT].copy(),
            "disturbance": batch.disturbance.copy(),
            "diverged": batch.diverged.copy(),
        }
        if self._episodes.has_regret:
            info["regret"] = batch.scores[REGRET].copy()
        if self._episodes.model.sizes.limited:
            info["control"] = batch.control.copy()
        return info | {f"_{key}": mask.copy() for key in info}
