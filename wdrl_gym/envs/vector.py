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
from ..io import ProblemLike, load_problem
from ..problem import checks
from ..simulation import COST, REGRET, REWARD, TRANSPORT, Adversary, Episodes, Mask, Scenario, checked_action
from .errors import NotRunningError
from .render import Recorder
from .single import WDRLQEnv, checked_render_mode
from .spaces import episode_spaces

_MASKS = ("_stage", "_cost", "_transport_cost", "_disturbance", "_diverged", "_regret")


class WDRLQVectorEnv(VectorEnv[Array, Any, Any]):
    """`num_envs` copies of `WDRLQEnv` in one compiled loop, each with its own clock.

    After `reset(seed=s)`, copy i plays the episodes of a single environment seeded with s + i. The options
    `state` and `stage` take one value for all copies or one for each, and `reset_mask` resets only some.
    """

    def __init__(
        self,
        num_envs: int = 1,
        problem: ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
        adversary: Adversary = "worst-case",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.metadata = {**WDRLQEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = checks.whole("num_envs", num_envs)
        self.problem = load_problem(problem, penalty=penalty, horizon=horizon)
        self.render_mode = checked_render_mode(render_mode)
        self._episodes = self._make_episodes(Scenario(self.problem, adversary))
        self.single_observation_space, self.single_action_space = episode_spaces(self._episodes)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._recorders = [Recorder(self._episodes, i) for i in range(self.num_envs if render_mode else 0)]
        self._all = np.ones(self.num_envs, bool)
        self._has_begun = False

    def _make_episodes(self, scenario: Scenario) -> Episodes:
        return Episodes(scenario, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        mask = np.asarray((options or {}).get("reset_mask", self._all))
        if mask.shape != self._all.shape or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, got {mask!r:.60}.")
        if not self._has_begun and not mask.all():
            raise NotRunningError("The first reset must reset every environment. Leave out reset_mask.")
        state, stage = self._episodes.origin(options)
        if seed is not None or not self._has_begun:
            self._seed(seed, mask)
        self._has_begun = True
        self._episodes.start(mask.copy(), state, stage)
        return self._observe(mask), self._info(mask)

    def step(self, actions: Any) -> tuple[Array, Array, Mask, Mask, dict[str, Any]]:
        episodes, batch, mode = self._episodes, self._episodes.batch, self.autoreset_mode
        waiting = None if batch.running.all() else ~batch.running
        if waiting is not None and not (self._has_begun and mode is AutoresetMode.NEXT_STEP):
            raise NotRunningError(
                f"Environment {waiting.argmax()} has ended, or has not begun. Call reset(), with "
                'options={"reset_mask": ...} to reset only some.'
            )
        batch.action[:] = checked_action(actions, batch.action.shape)
        any_ended = episodes.step()
        rewards, ended, final = batch.scores[REWARD].copy(), batch.ended.copy(), {}
        if waiting is not None:
            episodes.start(waiting)
        elif any_ended and mode is AutoresetMode.SAME_STEP:
            last, rows = np.full(self.num_envs, None), self._observe(~self._all)
            for i in np.flatnonzero(ended):
                last[i] = rows[i]
            final = {"final_obs": last, "final_info": self._info(ended)}
            final |= {f"_{key}": ended.copy() for key in final}
            episodes.start(ended)
        return self._observe(self._all), rewards, ended, ~self._all, self._info(self._all) | final

    def render(self) -> Any:
        """One frame for each copy."""
        return tuple(recorder.frame() for recorder in self._recorders) or None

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
        return self._episodes.observe(self._episodes.batch.observation)

    def _info(self, mask: Mask) -> dict[str, Any]:
        batch = self._episodes.batch
        live = {
            "stage": batch.stage,
            "cost": batch.scores[COST],
            "transport_cost": batch.scores[TRANSPORT],
            "disturbance": batch.disturbance,
            "diverged": batch.diverged,
        }
        if self._episodes.has_regret:
            live["regret"] = batch.scores[REGRET]
        masks = mask[None].repeat(len(live), axis=0)
        return {key: values.copy() for key, values in live.items()} | dict(zip(_MASKS, masks, strict=False))
