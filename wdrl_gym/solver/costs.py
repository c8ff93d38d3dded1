"""Exact costs of a linear policy, with no limit on its controls.

A cost that is unbounded, or beyond floating point, is `math.inf`.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, WDRLWarning
from ..problem import Problem, checked, checks, has_limits
from .bellman import Game
from .closed_loop import regret_game, under_policy
from .feedback import LinearPolicy, attached, fitting
from .finite_horizon import optimum
from .games import observable_part, stages_of_game, widened_form
from .outcomes import Overflow, Unbounded
from .policy import OnDemandPolicy
from .recursion import Recursion, recurse
from .sensors import SensorOptimum
from .systems import System, plant_system, sensed_system

LIMITS_VOID = (
    "The limits on the controls void the guarantee: it is for a control that is never clipped. A backtest or "
    "evaluate obeys them."
)


def _back_up(problem: Problem, gains: Array, game: Game, system: System) -> Recursion:
    return recurse(observable_part(problem, game, gains), system)


def _cost(problem: Problem, gains: Array, game: Game, system: System) -> float:
    try:
        return _back_up(problem, gains, game, system).cost()
    except (Unbounded, Overflow):
        return math.inf


def worst_case_cost(problem: Problem, policy: LinearPolicy) -> float:
    """The penalised cost against this policy's own best adversary. It warns if limits void it."""
    if has_limits(checked(problem)):
        warnings.warn(LIMITS_VOID, WDRLWarning, stacklevel=2)
    return unlimited_worst_case(problem, policy)


def unlimited_worst_case(problem: Problem, policy: LinearPolicy) -> float:
    """`worst_case_cost` for callers that speak of the limits themselves."""
    if _is_optimal(fitting(problem, policy), problem):
        return optimum(problem).cost()
    system, gains = attached(sensed_system(problem), policy)
    return _cost(problem, gains, under_policy(system.game, gains), system)


def expected_cost(
    problem: Problem, policy: LinearPolicy, mean: ArrayLike | None = None, cov: ArrayLike | None = None
) -> float:
    """The plain cost under independent disturbances with this mean and covariance; by default the samples'."""
    system, gains = attached(sensed_system(checked(problem)), fitting(problem, policy))
    game = under_policy(system.game, gains)._replace(gamma=0.0)
    if mean is not None:
        game = game._replace(mean=checks.vector("mean", mean, problem.n_disturbances)[None].copy())
    if cov is not None:
        game = game._replace(cov=checks.weight("cov", cov, problem.n_disturbances)[None].copy())
    return _cost(problem, gains, game, system)


def cost_gap(problem: Problem, policy: LinearPolicy) -> float:
    """`worst_case_cost` less J*, computed directly, so that it keeps its digits at any horizon."""
    return gap_from(optimum(problem), problem, policy)


def expected_regret(problem: Problem, policy: LinearPolicy) -> float:
    """The cost less J* against the environment's adversary: the mean of an episode's summed regret."""
    return gap_from(optimum(problem), problem, policy, adapts=False)


def gap_from(best: Recursion, problem: Problem, policy: LinearPolicy, adapts: bool = True) -> float:
    """The policy's cost above `best`, against an adversary that adapts to the policy or does not."""
    if _is_optimal(fitting(problem, policy), problem):
        return 0.0
    if not isinstance(best, SensorOptimum):
        return _regret(best, problem, *attached(sensed_system(problem), policy), adapts)
    # Regret is measured from the full state's optimum, and even the best controller has some.
    if adapts:
        excess = gap_from(best.full_state, problem, policy) - best.sensing_cost
    else:
        unavoidable = _regret(best, problem, best.system, best.attainable, adapts=False)
        excess = _regret(best, problem, *attached(best.system, policy), adapts=False) - unavoidable
    return max(excess, 0.0)  # Only rounding can make it negative.


def _regret(best: Recursion, problem: Problem, system: System, gains: Array, adapts: bool) -> float:
    if best.early and adapts:
        return _long_gap(best, problem, system, gains)
    game = regret_game(system.game, gains, best.tabulated)
    ending_free = replace(system, terminal=0 * system.terminal)
    return _cost(problem, gains, game if adapts else game._replace(gamma=0.0), ending_free)


def _is_optimal(policy: LinearPolicy, problem: Problem) -> bool:
    """Whether this is an `OnDemandPolicy` that was solved for this problem's game."""
    if not isinstance(policy, OnDemandPolicy) or problem.C is not None:
        return False
    theirs, ours = policy.recursion.system, plant_system(problem)
    pairs: list[tuple[Any, Any]] = [*zip(theirs.game, ours.game, strict=True)]
    pairs += [(getattr(theirs, key), getattr(ours, key)) for key in ("terminal", "origins", "control_origins")]
    return all(np.array_equal(*pair) for pair in pairs)


def _long_gap(best: Recursion, problem: Problem, system: System, gains: Array) -> float:
    """The gap when the optimal gains are too many to list.

    Over the stages in which either value still changes, it is the difference of the two. Over all the earlier
    ones, which would swamp that difference in rounding, it is the value of the game of regrets.
    """
    N, size = problem.horizon, system.game.size
    try:
        own = _back_up(problem, gains, under_policy(system.game, gains), system)
        split = N - min(max(best.distinct_stages, own.distinct_stages), N)
        difference = own.forms(np.array([split]))[0] - widened_form(best.forms(np.array([split]))[0], size)
        if split:
            start = max(split - system.period, 0)
            cycle = stages_of_game(system.game, start, split, N)
            steady_gains = system.rows(gains, np.arange(start, split))
            game = regret_game(cycle, steady_gains, best.window(start, split, with_corner=False))
            early = replace(system, terminal=difference, horizon=split)
            difference = _back_up(problem, gains, game, early).forms(np.array([0]))[0]
    except (Unbounded, Overflow):
        return math.inf
    return max(system.mean_value(difference), 0.0)  # Only rounding can make the difference negative.


def best_response(problem: Problem, policy: LinearPolicy, system: System) -> Recursion:
    """The recursion of the adversary that does this policy the most harm, on the system with the policy attached."""
    system, gains = attached(system, fitting(problem, policy))
    try:
        game = under_policy(system.game, gains)._replace(gamma=1 / problem.penalty)
        return _back_up(problem, gains, game, system).tabulated
    except (Unbounded, Overflow):
        raise InputError(
            f"This policy has no best adversary: at penalty {problem.penalty:g} its worst-case cost is "
            "unbounded. Raise the penalty, or use a more robust policy."
        ) from None
