"""The game from the adversary's side, with the controller frozen."""

from typing import Any

import gymnasium

from ..arrays import Array
from ..problem.loading import ProblemLike, load_problem
from .actors import actor_of
from .arena import Arena, box_of
from .duel import Duel
from .episodes import NotRunningError


class AttackEnv(gymnasium.Env[Array, Any]):
    """Learn to attack any policy.

    ## Action
    The disturbance w. The space covers the optimal adversary's mean +- 6 sigma; nothing is clipped.

    ## Observation
    The state, (N - t) / N, the control just chosen, and the sample drawn for this stage.

    ## Reward
    x'Qx + u'Ru - penalty * |w - sample|^2. The best expected return is the controller's worst-case cost.

    ## Start and end
    As in `WDRLQEnv`.

    ## Info
    As in `WDRLQEnv`, but for `regret`: `excess_cost` is the controller's regret less the attacker's. Its
    expected sum is the attacker's expected return less J*, with far less noise.

    ## Arguments
    - `controller`: an `AffinePolicy`, anything with `predict`, or a function of the observation.
    - `problem`, `penalty`, `horizon`: as in `WDRLQEnv`.
    """

    def __init__(
        self,
        controller: Any,
        problem: ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
    ) -> None:
        self.problem = load_problem(problem, penalty=penalty, horizon=horizon)
        self._controller = actor_of(controller, self.problem)
        arena = Arena(self.problem)
        self._duel = Duel(arena, 1)
        self.observation_space = self._duel.observation_space
        self.action_space = box_of(arena.track.disturbance)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        state, stage = self._duel.episodes.origin(options)
        super().reset(seed=seed)
        self._duel.episodes.follow(self.np_random)
        self._duel.episodes.start(state=state, stage=stage)
        observation, _, _, _, info = self._outcome(0.0, is_first=True)
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._duel.episodes.batch.running[0]:
            raise NotRunningError
        return self._outcome(float(self._duel.play([action])[0]), is_first=False)

    def _outcome(self, own_regret: float, is_first: bool) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        batch = self._duel.episodes.batch
        reward, info = self._duel.episodes.lone_outcome()
        info["excess_cost"] = info.pop("regret") - own_regret
        if batch.running[0]:
            self._duel.choose(self._controller(batch.observation.copy(), is_first))
        return self._duel.adversary_observation().flatten(), -reward, not batch.running[0], False, info
