"""The game from the adversary's side, with the controller frozen."""

from typing import Any

import gymnasium

from ..arrays import Array
from ..loading import ProblemLike, load_problem
from ..simulation import ADVERSARY_REGRET, Scenario, TwoPlayerEpisodes, actor_for
from .base import FixedSettings, NotRunningError, action_space, adversary_observation_space
from .seeding import start_single


class AttackEnv(FixedSettings, gymnasium.Env[Array, Any]):
    """Learn to attack any policy.

    ## Action
    The disturbance w. The space covers the optimal adversary's mean +- 6 sigma; nothing is clipped.

    ## Observation
    The state, any phase, (N - t) / N, the control just chosen, and the sample drawn for this stage. With sensors,
    the state is x, y and the optimal controller's prediction of x.

    ## Reward
    x'Qx + u'Ru - penalty * |w - sample|^2. The best expected return is the controller's worst-case cost.

    ## Start and end
    As in `WDRLQEnv`.

    ## Info
    As in `WDRLQEnv`, but for `regret`: `excess_cost` is the controller's regret minus the attacker's. Its
    expected sum is the attacker's expected return minus J*, with far less noise.

    ## Arguments
    - `controller`: a linear policy, anything with `predict`, or a function of the observation.
    - `problem`, `penalty`, `horizon`: as in `WDRLQEnv`.
    """

    def __init__(
        self,
        controller: Any,
        problem: ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
    ) -> None:
        self._problem = load_problem(problem, penalty=penalty, horizon=horizon)
        self._controller = actor_for(controller, self._problem)
        scenario = Scenario(self._problem)
        self._game = TwoPlayerEpisodes(scenario, 1)
        self.observation_space = adversary_observation_space(self.problem)
        self.action_space = action_space(scenario.disturbances.low, scenario.disturbances.high)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        state, stage = self._game.episodes.origin(options)
        super().reset(seed=seed)
        start_single(self._game.episodes, self.np_random, seed is not None, state, stage)
        observation, _, _, _, info = self._outcome(is_first=True)
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._game.episodes.batch.running[0]:
            raise NotRunningError
        self._game.play([action])
        return self._outcome(is_first=False)

    def _outcome(self, is_first: bool) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        batch = self._game.episodes.batch
        _, reward, info = self._game.episodes.single_outcome()
        info["excess_cost"] = info.pop("regret") - float(batch.scores[ADVERSARY_REGRET, 0])
        if batch.running[0]:
            self._game.choose(self._controller(batch.observation.copy(), is_first))
        return self._game.episodes.adversary_observations().flatten(), -reward, not batch.running[0], False, info
