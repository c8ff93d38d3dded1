"""The exact policies as agents, with stable-baselines3's `predict`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wdrl_gym import (
    Problem,
    centered_policy,
    hybrid_policy,
    load_problem,
    lqg_policy,
    solve,
)
from wdrl_gym.arrays import Array
from wdrl_gym.loading import ProblemLike
from wdrl_gym.simulation import (
    ADVERSARY_LAYOUT,
    FeedbackAgent,
    Scenario,
    checked_observation,
    phase_size,
    stage_of,
    time_position,
)
from wdrl_gym.solver import DEFAULT_WINDOW, Integral, Policy, mpc_policy, robust_gain_with_kalman, stationary_policy
from wdrl_gym.stage_tables import at_stages


class AffineAgent(FeedbackAgent):
    """Plays an `AffinePolicy` or a `LinearController` on a problem, within its limits. Both are attributes."""

    def __init__(self, problem: ProblemLike, policy: Policy) -> None:
        super().__init__(load_problem(problem), policy)


class OptimalAgent(AffineAgent):
    """The finite-horizon optimum. Its regret is zero."""

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        super().__init__(problem, solve(problem).policy)


class StationaryAgent(AffineAgent):
    """The steady state's one gain, or its cycle, at every stage.

    `integral` adds integral action: on the measured outputs that have set points, or on those that it names.
    """

    def __init__(self, problem: ProblemLike, integral: Integral = False) -> None:
        problem = load_problem(problem)
        super().__init__(problem, stationary_policy(problem, integral))


class HybridAgent(AffineAgent):
    """The quasi-turnpike policy; see `hybrid_policy`. With neither argument q is 6, as in the paper."""

    def __init__(self, problem: ProblemLike, q: int | None = None, *, tolerance: float | None = None) -> None:
        problem = load_problem(problem)
        if q is None and tolerance is None:
            q = min(6, problem.horizon)
        super().__init__(problem, hybrid_policy(problem, q, tolerance=tolerance))


class LQGAgent(AffineAgent):
    """The policy that trusts the samples. With sensors it has a Kalman filter."""

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        super().__init__(problem, lqg_policy(problem))


class CenteredAgent(AffineAgent):
    """The paper's comparison: the robust policy designed for samples of mean zero."""

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        super().__init__(problem, centered_policy(problem))


class RobustKalmanAgent(AffineAgent):
    """The full state's robust gains on a Kalman filter's estimate. It is not optimal: the filter trusts the samples."""

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        super().__init__(problem, robust_gain_with_kalman(problem))


class MPCAgent(AffineAgent):
    """Model predictive control: the optimal agent, but it plans `window` stages ahead for the limits.

    The plan keeps `margin` standard deviations of the control clear of the limits, so that feedback has room to answer
    the noise. An unstable plant needs that; 3 is a usual choice. With `integral`, as for `StationaryAgent`, it plans
    about the steady state.
    """

    def __init__(
        self, problem: ProblemLike, window: int = DEFAULT_WINDOW, margin: float = 0.0, integral: Integral = False
    ) -> None:
        problem = load_problem(problem)
        super().__init__(problem, mpc_policy(problem, window, margin, False, integral))


class OptimalAdversary:
    """The adversary's side of the saddle point, for the two-player game and `AttackEnv`."""

    def __init__(self, problem: ProblemLike) -> None:
        self.problem = load_problem(problem)
        self._answers = Scenario(self.problem).signals().disturbance

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The disturbance for one observation of the adversary's, or for each of a batch."""
        problem, at = self.problem, time_position(self.problem)
        seen = checked_observation(observation, at + 1 + problem.n_controls + problem.n_disturbances, ADVERSARY_LAYOUT)
        x, _, remaining, moves = np.split(seen, [at - phase_size(problem), at, at + 1], axis=-1)
        inputs = np.concatenate([np.ones_like(remaining), x, moves], axis=-1)
        stages = stage_of(remaining[..., 0], problem.horizon)
        answers = at_stages(self._answers, stages, problem.horizon, problem.period or 1)[..., : inputs.shape[-1]]
        return np.einsum("...ij,...j", answers, inputs), None


EXACT_AGENTS: dict[str, Callable[[Problem], AffineAgent]] = {
    "optimal": OptimalAgent,
    "hybrid": HybridAgent,
    "stationary": StationaryAgent,
    "lqg": LQGAgent,
    "centered": CenteredAgent,
    "robust-kalman": RobustKalmanAgent,
    "mpc": MPCAgent,
}


def usual_agents(problem: Problem) -> list[str]:
    """The exact agents that a comparison begins with. MPC is slow to score, and must be asked for."""
    return [name for name in EXACT_AGENTS if name != "mpc" and (name != "robust-kalman" or problem.C is not None)]
