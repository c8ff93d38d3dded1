"""Exact costs of an affine policy. A cost that is unbounded, or beyond floating point, is `math.inf`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, checks
from .bellman import Game
from .closed_loop import regret_game, under_policy
from .finite_horizon import optimum
from .policy import AffinePolicy, gain_table
from .recursion import Overflow, Recursion, Unbounded, homogeneous, observable_part, recurse


def _back_up(problem: Problem, gains: Array, game: Game, terminal: Array) -> Recursion:
    return recurse(observable_part(problem, game, gains), homogeneous(terminal), problem.horizon)


def _cost(problem: Problem, gains: Array, game: Game, terminal: Array) -> float:
    try:
        return _back_up(problem, gains, game, terminal).cost(problem)
    except (Unbounded, Overflow):
        return math.inf


def worst_case_cost(problem: Problem, policy: AffinePolicy) -> float:
    """The penalised cost against this policy's own best adversary."""
    gains = gain_table(problem, policy)
    return _cost(problem, gains, under_policy(problem, gains), problem.Qf)


def expected_cost(
    problem: Problem, policy: AffinePolicy, mean: ArrayLike | None = None, cov: ArrayLike | None = None
) -> float:
    """The plain cost under independent disturbances with this mean and covariance; by default the samples'."""
    gains = gain_table(problem, policy)
    game = under_policy(problem, gains)._replace(gamma=0.0)
    if mean is not None:
        game = game._replace(mean=checks.vector("mean", mean, problem.n_disturbances)[None].copy())
    if cov is not None:
        game = game._replace(cov=checks.weight("cov", cov, problem.n_disturbances)[None].copy())
    return _cost(problem, gains, game, problem.Qf)


def cost_gap(problem: Problem, policy: AffinePolicy) -> float:
    """`worst_case_cost` less J*, computed directly, so that it keeps its digits at any horizon."""
    return gap_from(optimum(problem), problem, policy)


def expected_regret(problem: Problem, policy: AffinePolicy) -> float:
    """The cost less J* against the environment's adversary: the mean of an episode's summed regret."""
    return gap_from(optimum(problem), problem, policy, adapts=False)


def gap_from(best: Recursion, problem: Problem, policy: AffinePolicy, adapts: bool = True) -> float:
    """The policy's cost above `best`, against an adversary that adapts to the policy or does not."""
    gains = gain_table(problem, policy)
    game = regret_game(problem, gains, best.gains, best.curvatures, best.responses)
    return _cost(problem, gains, game if adapts else game._replace(gamma=0.0), np.zeros_like(problem.Qf))


def best_response(problem: Problem, policy: AffinePolicy) -> Recursion:
    """The recursion of the adversary that does this policy the most harm."""
    gains = gain_table(problem, policy)
    try:
        return _back_up(problem, gains, under_policy(problem, gains), problem.Qf)
    except (Unbounded, Overflow):
        raise InputError(
            f"This policy has no best adversary: at penalty {problem.penalty:g} its worst-case cost is "
            "unbounded. Raise the penalty, or use a more robust policy."
        ) from None
