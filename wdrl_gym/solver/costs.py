"""Exact costs of an affine policy. A cost that is unbounded, or beyond floating point, is `math.inf`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, checks
from .bellman import Game
from .closed_loop import regret_game, under_policy
from .finite_horizon import optimum
from .games import game_of, homogeneous, observable_part
from .outcomes import Overflow, Unbounded
from .policy import AffinePolicy, OnDemandPolicy, fitting, gain_table
from .recursion import Recursion, mean_value, recurse


def _back_up(problem: Problem, gains: Array, game: Game, terminal: Array) -> Recursion:
    return recurse(observable_part(problem, game, gains), homogeneous(terminal), problem.horizon)


def _cost(problem: Problem, gains: Array, game: Game, terminal: Array) -> float:
    try:
        return _back_up(problem, gains, game, terminal).cost(problem)
    except (Unbounded, Overflow):
        return math.inf


def worst_case_cost(problem: Problem, policy: AffinePolicy) -> float:
    """The penalised cost against this policy's own best adversary."""
    if isinstance(fitting(problem, policy), OnDemandPolicy) and _is_optimal(policy, problem):
        return optimum(problem).cost(problem)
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
    if isinstance(fitting(problem, policy), OnDemandPolicy) and _is_optimal(policy, problem):
        return 0.0
    gains = gain_table(problem, policy)
    if best.early and adapts:
        return _long_gap(best, problem, gains)
    best = best.tabulated
    game = regret_game(problem, gains, best.gains, best.curvatures, best.responses)
    return _cost(problem, gains, game if adapts else game._replace(gamma=0.0), np.zeros_like(problem.Qf))


def _is_optimal(policy: Any, problem: Problem) -> bool:
    """Whether an `OnDemandPolicy` was solved for this problem's game."""
    theirs, ours = policy.recursion, observable_part(problem, game_of(problem))
    is_same: bool = all(np.array_equal(getattr(theirs.game, key), value) for key, value in ours._asdict().items())
    return is_same and np.array_equal(theirs.values[-1, :-1, :-1], problem.Qf)


def _long_gap(best: Recursion, problem: Problem, gains: Array) -> float:
    """The gap when the optimal gains are too many to list.

    Over the stages in which either value still changes, it is the difference of the two. Over all the earlier
    ones, which would swamp that difference in rounding, it is the value of the game of regrets.
    """
    N = problem.horizon
    try:
        own = _back_up(problem, gains, under_policy(problem, gains), problem.Qf)
        split = N - min(max(best.distinct_stages, own.distinct_stages), N)
        difference = (own.forms(np.array([split])) - best.forms(np.array([split])))[0]
        if split:
            steady = best.window(0, 1, with_corner=False)
            game = regret_game(problem, gains[:1], steady.gains, steady.curvatures, steady.responses)
            difference = recurse(observable_part(problem, game, gains), difference, split).forms(np.array([0]))[0]
    except (Unbounded, Overflow):
        return math.inf
    return max(mean_value(difference, problem), 0.0)  # Only rounding can make the difference negative.


def best_response(problem: Problem, policy: AffinePolicy) -> Recursion:
    """The recursion of the adversary that does this policy the most harm."""
    gains = gain_table(problem, policy)
    try:
        return _back_up(problem, gains, under_policy(problem, gains), problem.Qf).tabulated
    except (Unbounded, Overflow):
        raise InputError(
            f"This policy has no best adversary: at penalty {problem.penalty:g} its worst-case cost is "
            "unbounded. Raise the penalty, or use a more robust policy."
        ) from None
