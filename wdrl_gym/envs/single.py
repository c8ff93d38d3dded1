"""The Gymnasium environment."""

from typing import Any

import gymnasium

from ..arrays import Array
from ..loading import ProblemLike, load_problem
from ..problem import Problem
from ..simulation import Adversary, Episodes, Scenario
from .base import Fixed, FixedSettings, NotRunningError, action_space, checked_render_mode, observation_space
from .render import metadata_for, recorder_for
from .seeding import start_single


class WDRLQEnv(FixedSettings, gymnasium.Env[Array, Any]):
    """A linear plant whose disturbance samples an adversary moves, at a Wasserstein price.

    ## Action
    The control u, in the plant's units. The space covers the optimal loop's mean +- 6 sigma to guide
    exploration, but any finite action is applied unclipped. If the problem has limits, the space is those, and
    the action is clipped to them.

    ## Observation
    The state, or with sensors their readings y; with a period, the cosine and sine of the phase; then (N - t) / N.
    It is float64.

    ## Reward
    -(x'Qx + u'Ru - penalty * W2^2), with the terminal cost in the last step. The best expected return is -J*.

    ## Start
    The state is Gaussian. `reset(options={"state": x, "stage": t})` starts elsewhere.

    ## End
    The episode terminates at stage N. It also terminates, with `info["diverged"]`, once the state passes 1e4
    times the optimal loop's scale, and is then charged the optimal cost-to-go. It is never truncated.

    ## Info
    `stage` (of the observation), `cost` (the plain quadratic cost, with any final charge), `transport_cost`
    (W2^2), `disturbance`, `diverged`, and `regret`, whose expected sum is the policy's cost minus the optimum.
    `regret` is for scoring, and is absent where the adversary has no exact optimum. With sensors it may be
    negative at a step. With limits, `control` is what was applied, and the optimum is the unlimited one.

    ## Arguments
    - `problem`: a preset's name, a file's path, a dict or a `Problem`.
    - `penalty`, `horizon`: replace the problem's.
    - `adversary`: "worst-case", "nominal"; a `BestResponse`, `Shifted`, `Randomized`, `Replay` or `Sampler`; or
      a policy for `AttackEnv`, such as a learnt attacker.
    - `render_mode`: None or "rgb_array".
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012
    adversary = Fixed("_episodes.scenario.adversary")

    def __init__(
        self,
        problem: ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
        adversary: Adversary = "worst-case",
        render_mode: str | None = None,
    ) -> None:
        problem = load_problem(problem, penalty=penalty, horizon=horizon)
        scenario = Scenario(problem, adversary)
        self.observation_space = observation_space(problem)
        self.action_space = action_space(*scenario.action_range)
        self._attach(problem, Episodes(scenario, 1), render_mode)

    def _attach(self, problem: Problem, episodes: Episodes, render_mode: str | None, truncates: bool = False) -> None:
        self._problem, self.metadata = problem, metadata_for(problem)
        self.render_mode = checked_render_mode(render_mode)
        self._episodes = episodes
        self._truncates = truncates
        self._is_running = False
        self._recorder = recorder_for(episodes) if render_mode else None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        state, stage = self._episodes.origin(options)
        super().reset(seed=seed)
        start_single(self._episodes, self.np_random, seed is not None, state, stage)
        return self._first_outcome()

    def _first_outcome(self) -> tuple[Array, dict[str, Any]]:
        if self._recorder:
            self._recorder.record()
        self._is_running = True
        observation, _, info = self._episodes.single_outcome()
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._is_running:
            raise NotRunningError
        ended = self._episodes.step_single(action)
        self._is_running = not ended
        observation, reward, info = self._episodes.single_outcome()
        if self._recorder:
            self._recorder.record()
        if ended and self._truncates and info["stage"] < self._problem.horizon:
            return observation, reward, False, True, info
        return observation, reward, ended, False, info

    def render(self) -> Any:
        """State and control so far, over the optimal loop's mean and its band of two deviations."""
        return self._recorder.frame() if self._recorder else None
