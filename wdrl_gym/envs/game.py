"""The two-player game, as a PettingZoo environment."""

import copy
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding

from ..arrays import Array
from ..errors import InputError, require_extra, unknown
from ..loading import ProblemLike, load_problem
from ..simulation import ADVERSARY_REGRET, Scenario, TwoPlayerEpisodes, time_position
from .base import (
    FixedSettings,
    NotRunningError,
    action_space,
    adversary_observation_space,
    checked_render_mode,
    observation_space,
    state_space,
)
from .render import recorder_for
from .seeding import start_single

try:
    from pettingzoo import AECEnv
except ImportError:  # help() and other tools load every name of the package, so only making a game may fail.
    AECEnv = object

CONTROLLER, ADVERSARY = "controller", "adversary"


class GameEnv(FixedSettings, AECEnv):  # type: ignore[misc]
    """A zero-sum game with a known saddle point, of value J*. It is turn by turn: the adversary moves second.

    ## Actions
    "controller" picks u. Then "adversary" picks w. Only the problem's limits clip an action.

    ## Observations
    The controller's is that of `WDRLQEnv`, and the adversary's that of `AttackEnv`. Its u and sample are zero while
    it is not the adversary's turn.

    ## Rewards
    After its move, the adversary gets x'Qx + u'Ru - penalty * |w - sample|^2, and the controller the negative.

    ## Start and end
    As in `WDRLQEnv`.

    ## Info
    As in `WDRLQEnv`, with each side's own `regret`. The controller's expected cost is J*, plus its summed
    regret, minus the adversary's.

    ## Arguments
    `problem`, `penalty`, `horizon` and `render_mode`, as in `WDRLQEnv`.
    """

    metadata = {  # noqa: RUF012
        "name": "wdrlq_game_v0",
        "is_parallelizable": False,
        "render_modes": ["rgb_array"],
        "render_fps": 10,
    }

    def __init__(
        self,
        problem: ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        require_extra("pettingzoo", "game")
        super().__init__()
        self._problem = load_problem(problem, penalty=penalty, horizon=horizon)
        self.render_mode = checked_render_mode(render_mode)
        scenario = Scenario(self._problem)
        self._game = TwoPlayerEpisodes(scenario, 1)
        self._recorder = recorder_for(self._game.episodes) if render_mode else None
        self.np_random = seeding.np_random()[0]
        self.state_space = state_space(self.problem)
        self.possible_agents = [CONTROLLER, ADVERSARY]
        self.agents: list[str] = []
        self.agent_selection = CONTROLLER
        self.terminations: dict[str, bool] = {}
        self.observation_spaces: dict[str, Box] = {
            CONTROLLER: observation_space(self.problem),
            ADVERSARY: adversary_observation_space(self.problem),
        }
        self.action_spaces = {
            CONTROLLER: action_space(*scenario.action_range),
            ADVERSARY: action_space(scenario.disturbances.low, scenario.disturbances.high),
        }

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        episodes = self._game.episodes
        state, stage = episodes.origin(options)
        if seed is not None:
            self.np_random = seeding.np_random(seed)[0]
        start_single(episodes, self.np_random, seed is not None, state, stage)
        self.agents = list(self.possible_agents)
        self.truncations = dict.fromkeys(self.agents, False)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self._settle()

    def observe(self, agent: str) -> Array:
        if agent not in self.possible_agents:
            raise unknown("agent", agent, self.possible_agents)
        if agent == CONTROLLER:
            return self._game.episodes.controller_observations().flatten()
        seen = self._game.episodes.adversary_observations().flatten()
        if self.agent_selection != ADVERSARY or not self._game.episodes.batch.running[0]:
            seen[time_position(self.problem) + 1 :] = 0
        return seen

    def step(self, action: Any) -> None:
        if not self.agents:
            raise NotRunningError
        agent = self.agent_selection
        if self.terminations[agent]:
            if action is not None:
                raise InputError("The episode has ended, so the only action is None. Then call reset().")
            self._was_dead_step(action)
            return
        if agent == CONTROLLER:
            self._game.choose([action])
            self.rewards = dict.fromkeys(self.agents, 0.0)
            self.agent_selection = ADVERSARY
        else:
            self._game.play([action])
            self._settle()
        self._cumulative_rewards[agent] = 0.0
        self._accumulate_rewards()

    def _settle(self) -> None:
        episodes = self._game.episodes
        _, reward, info = episodes.single_outcome()
        adversary_regret = float(episodes.batch.scores[ADVERSARY_REGRET, 0])
        self.rewards = {CONTROLLER: reward, ADVERSARY: -reward}
        self.terminations = dict.fromkeys(self.agents, not episodes.batch.running[0])
        self.infos = {CONTROLLER: info, ADVERSARY: copy.deepcopy(info) | {"regret": adversary_regret}}
        self.agent_selection = CONTROLLER
        if self._recorder:
            self._recorder.record()

    def state(self) -> Array:
        """The game's whole state, any phase, and (N - t) / N."""
        return self.observe(ADVERSARY)[: time_position(self.problem) + 1]

    def render(self) -> np.ndarray | None:
        """State and control so far, over the optimal loop's mean and band."""
        return self._recorder.frame() if self._recorder else None

    def close(self) -> None:
        """There is nothing to release."""
