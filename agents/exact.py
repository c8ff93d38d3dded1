"""The exact policies as agents, with stable-baselines3's `predict`."""

from typing import Any

import numpy as np

from wdrl_gym import AffinePolicy, centered_policy, hybrid_policy, load_problem, lqg_policy, solve, steady_state
from wdrl_gym.arrays import Array
from wdrl_gym.loading import ProblemLike
from wdrl_gym.simulation import ADVERSARY_LAYOUT, Scenario, affine_actions, checked_observation, stage_of
from wdrl_gym.solver import fitting, row


class AffineAgent:
    """Plays an affine policy on a problem. Both are attributes."""

    def __init__(self, problem: ProblemLike, policy: AffinePolicy) -> None:
        self.problem = load_problem(problem)
        self.policy = fitting(self.problem, policy)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for one observation, or for each of a batch."""
        seen = checked_observation(observation, self.problem.n_states + 1)
        return affine_actions(self.policy, self.problem.horizon, seen), None


class OptimalAgent(AffineAgent):
    """The finite-horizon optimum. Its regret is zero."""

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        super().__init__(problem, solve(problem).policy)


class StationaryAgent(AffineAgent):
    """The steady state's one gain, at every stage."""

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        super().__init__(problem, steady_state(problem).policy)


class HybridAgent(AffineAgent):
    """The quasi-turnpike policy; see `hybrid_policy`. With neither argument q is 6, as in the paper."""

    def __init__(self, problem: ProblemLike, q: int | None = None, *, tolerance: float | None = None) -> None:
        problem = load_problem(problem)
        if q is None and tolerance is None:
            q = min(6, problem.horizon)
        super().__init__(problem, hybrid_policy(problem, q, tolerance=tolerance))


class LQGAgent(AffineAgent):
    """The policy that trusts the samples."""

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        super().__init__(problem, lqg_policy(problem))


class CenteredAgent(AffineAgent):
    """The paper's comparison: the robust policy designed for samples of mean zero."""

    def __init__(self, problem: ProblemLike) -> None:
        problem = load_problem(problem)
        super().__init__(problem, centered_policy(problem))


class OptimalAdversary:
    """The adversary's side of the saddle point, for the two-player game and `AttackEnv`."""

    def __init__(self, problem: ProblemLike) -> None:
        self.problem = load_problem(problem)
        self._answers = Scenario(self.problem).signals().disturbance

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The disturbance for one observation of the adversary's, or for each of a batch."""
        n, m, k = self.problem.n_states, self.problem.n_controls, self.problem.n_disturbances
        seen = checked_observation(observation, n + 1 + m + k, ADVERSARY_LAYOUT)
        x, remaining, u, sample = np.split(seen, [n, n + 1, n + 1 + m], axis=-1)
        answers = row(self._answers, stage_of(remaining[..., 0], self.problem.horizon), self.problem.horizon)
        inputs = np.concatenate([np.ones_like(remaining), x, u, sample], axis=-1)
        return np.einsum("...ij,...j", answers, inputs), None


EXACT_AGENTS = {
    "optimal": OptimalAgent,
    "hybrid": HybridAgent,
    "stationary": StationaryAgent,
    "lqg": LQGAgent,
    "centered": CenteredAgent,
}
