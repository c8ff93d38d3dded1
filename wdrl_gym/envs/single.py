"""The Gymnasium environment."""

from typing import Any

import gymnasium

from ..arrays import Array
from ..errors import unknown
from ..io import ProblemLike, load_problem
from ..simulation import Adversary, Episodes, Scenario, checked_action
from .errors import NotRunningError
from .render import Recorder
from .spaces import episode_spaces


class WDRLQEnv(gymnasium.Env[Array, Any]):
    """A linear plant whose disturbance samples an adversary moves, at a Wasserstein price.

    ## Action
    The control u, in the plant's units. The space covers the optimal loop's mean +- 6 sigma to guide
    exploration, but any finite action is applied unclipped.

    ## Observation
    The state followed by (N - t) / N, as float64.

    ## Reward
    -(x'Qx + u'Ru - penalty * W2^2), with the terminal cost in the last step. The best expected return is -J*.

    ## Start
    The state is Gaussian. `reset(options={"state": x, "stage": t})` starts elsewhere.

    ## End
    The episode terminates at stage N. It also terminates, with `info["diverged"]`, once the state passes 1e4
    times the optimal loop's scale, and is then charged the optimal cost-to-go. It is never truncated.

    ## Info
    `stage` (of the observation), `cost` (the plain quadratic cost, with any final charge), `transport_cost`
    (W2^2), `disturbance`, `diverged`, and `regret`, whose expected sum is the policy's cost less the optimum.
    `regret` is for scoring, and is absent where the adversary has no exact optimum.

    ## Arguments
    - `problem`: a preset's name, a file's path, a dict or a `Problem`.
    - `penalty`, `horizon`: replace the problem's.
    - `adversary`: "worst-case", "nominal", or a `BestResponse`, `Shifted`, `Replay` or `Sampler`.
    - `render_mode`: None or "rgb_array".
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        problem: ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
        adversary: Adversary = "worst-case",
        render_mode: str | None = None,
    ) -> None:
        self.problem = load_problem(problem, penalty=penalty, horizon=horizon)
        self.render_mode = checked_render_mode(render_mode)
        self._episodes = self._make_episodes(Scenario(self.problem, adversary))
        self.observation_space, self.action_space = episode_spaces(self._episodes)
        self._shape = (self.problem.n_controls,)
        self._recorder = Recorder(self._episodes) if render_mode else None

    def _make_episodes(self, scenario: Scenario) -> Episodes:
        return Episodes(scenario, 1)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        state, stage = self._episodes.origin(options)
        super().reset(seed=seed)
        self._episodes.follow(self.np_random)
        self._episodes.start(state=state, stage=stage)
        if self._recorder:
            self._recorder.record()
        return self._episodes.observe(self._episodes.single_observation), self._episodes.single_outcome()[1]

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        if not episodes.single_running[0]:
            raise NotRunningError
        episodes.single_action[...] = checked_action(action, self._shape)
        ended = episodes.step() > 0
        reward, info = episodes.single_outcome()
        if self._recorder:
            self._recorder.record()
        return episodes.observe(episodes.single_observation), reward, ended, False, info

    def render(self) -> Any:
        """State and control so far, over the optimal loop's mean and its band of two deviations."""
        return self._recorder.frame() if self._recorder else None


def checked_render_mode(mode: str | None) -> str | None:
    """The mode, if it is one that the environments have."""
    if mode not in (None, "rgb_array"):
        raise unknown("render_mode", mode, ["rgb_array"])
    return mode
