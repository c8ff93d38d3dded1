"""The exact policies as agents, with stable-baselines3's `predict`."""

from typing import Any

import numpy as np

from wdrl_gym import (
    AffinePolicy,
    InputError,
    centered_policy,
    hybrid_policy,
    load_problem,
    lqg_policy,
    solve,
    steady_state,
)
from wdrl_gym.arrays import Array
from wdrl_gym.io import ProblemLike
from wdrl_gym.simulation import Scenario, best_disturbance, checked_observation
from wdrl_gym.solver import gain_table, row


def _stage(remaining: Array, horizon: int) -> Any:
    """The stage of an observation. The last observation, which needs no action, counts as stage N - 1."""
    if remaining.min() < 0 or remaining.max() > 1:
        raise InputError(
            f"The observation's time (N - t) / N must lie in [0, 1], got {remaining}. Pass the environment's "
            "observation unscaled."
        )
    return horizon - np.maximum(np.rint(remaining * horizon).astype(np.int64), 1)


class AffineAgent:
    """Plays an affine policy on a problem. Both are attributes."""

    def __init__(self, problem: ProblemLike, policy: AffinePolicy) -> None:
        self.problem, self.policy = load_problem(problem), policy
        self._gains = gain_table(self.problem, policy)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for one observation, or for each of a batch."""
        seen, horizon = checked_observation(observation, self.problem.n_states + 1), self.problem.horizon
        stage = _stage(seen[..., -1], horizon)
        seen[..., -1] = 1
        if stage.min() == stage.max():
            return seen @ row(self._gains, stage.min(), horizon).T, None
        return np.einsum("eij,ej->ei", row(self._gains, stage, horizon), seen), None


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
        self._model = Scenario(self.problem).unbounded_model

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The disturbance for one observation of the adversary's, or for each of a batch."""
        n, m, k = self.problem.n_states, self.problem.n_controls, self.problem.n_disturbances
        seen = checked_observation(observation, n + 1 + m + k, "the state, (N - t) / N, u and the sample")
        x, remaining, u, sample = np.split(seen, [n, n + 1, n + 1 + m], axis=-1)
        return best_disturbance(self._model, _stage(remaining[..., 0], self.problem.horizon), x, u, sample), None


EXACT_AGENTS = {
    "optimal": OptimalAgent,
    "hybrid": HybridAgent,
    "stationary": StationaryAgent,
    "lqg": LQGAgent,
    "centered": CenteredAgent,
}
