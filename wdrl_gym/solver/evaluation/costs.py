"""Exact costs of a linear policy, with no limit on its controls.

A cost that is unbounded, or beyond floating point, is `math.inf`.
"""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError, WDRLWarning
from ...problem import Problem, checked, checks, has_limits
from ...stage_tables import stretched
from ..core.breakdowns import Overflow, Unbounded, cholesky
from ..core.closed_loop import close_loop, under_policy, without_controls
from ..core.game import Game, game_of, sensed_game, widened, widened_form
from ..core.observability import observable_part
from ..estimation.output_feedback import DOUBTFUL, SensorOptimum
from ..finite.recursion import Recursion, recurse
from ..finite.solution import optimum
from ..policies.affine import OnDemandPolicy
from ..policies.protocol import LinearPolicy, attached, fitting

LIMITS_VOID = (
    "The limits on the controls void the guarantee: it is for a control that is never clipped. A backtest or "
    "evaluate obeys them."
)


def _back_up(problem: Problem, gains: Array, game: Game) -> Recursion:
    return recurse(observable_part(problem, game, gains))


def _cost(problem: Problem, gains: Array, game: Game) -> float:
    try:
        return _back_up(problem, gains, game).cost()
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
    game, gains = attached(sensed_game(problem), policy)
    return _cost(problem, gains, under_policy(game, gains))


def expected_cost(
    problem: Problem, policy: LinearPolicy, mean: ArrayLike | None = None, cov: ArrayLike | None = None
) -> float:
    """The plain cost under independent disturbances with this mean and covariance; by default the samples'."""
    game, gains = attached(sensed_game(checked(problem)), fitting(problem, policy))
    game = under_policy(game, gains)._replace(gamma=0.0)
    if mean is not None:
        game = game._replace(mean=checks.vector("mean", mean, problem.n_disturbances)[None].copy())
    if cov is not None:
        game = game._replace(cov=checks.weight("cov", cov, problem.n_disturbances)[None].copy())
    return _cost(problem, gains, game)


def cost_gap(problem: Problem, policy: LinearPolicy) -> float:
    """`worst_case_cost` minus J*, computed directly, so that it keeps its digits at any horizon."""
    return gap_from(optimum(problem), problem, policy)


def expected_regret(problem: Problem, policy: LinearPolicy) -> float:
    """The cost minus J* against the environment's adversary: the mean of an episode's summed regret."""
    return gap_from(optimum(problem), problem, policy, adapts=False)


def gap_from(best: Recursion, problem: Problem, policy: LinearPolicy, adapts: bool = True) -> float:
    """The policy's cost above `best`, against an adversary that adapts to the policy or does not."""
    if _is_optimal(fitting(problem, policy), problem):
        return 0.0
    if not isinstance(best, SensorOptimum):
        return _regret(best, problem, *attached(sensed_game(problem), policy), adapts)
    # Regret is measured from the full state's optimum, and even the best controller has some.
    if adapts:
        excess = gap_from(best.full_state, problem, policy) - best.design.attack.cost
    else:
        unavoidable = _regret(best, problem, best.game, best.attainable, adapts=False)
        excess = _regret(best, problem, *attached(best.game, policy), adapts=False) - unavoidable
    # Beyond rounding, a policy can beat only an estimator that was warned of.
    return excess if excess < -DOUBTFUL * best.cost() else max(excess, 0.0)


def regret_game(game: Game, gains: Array, best: Recursion) -> Game:
    """The game whose value is a policy's cost minus the optimum.

    By the proof of the paper's last proposition, a stage adds (u - u*)' H (u - u*) to the optimal value, minus
    e' (penalty I - Xi' P Xi) e if the adversary strays by e from its optimal response. That matrix is the
    penalty times the inverse of the loop's stretch, so the stretch's root gives e its usual price.
    """
    loop = close_loop(game, gains, best.responses)
    best_gains, hessians = (stretched(each, len(loop.gain), game.period) for each in (best.gains, best.hessians))
    error = loop.gain - widened(best_gains, game.size)
    root = cholesky(loop.stretch)
    return without_controls(game)._replace(
        drift=loop.transition,
        cost=error.mT @ hessians @ error,
        terminal=0 * game.terminal,
        channel=loop.channel @ root,
        mean=0 * game.mean[:1],
        cov=root.mT @ loop.cov @ root,
    )


def _regret(best: Recursion, problem: Problem, game: Game, gains: Array, adapts: bool) -> float:
    if best.early and adapts:
        return _long_gap(best, problem, game, gains)
    regrets = regret_game(game, gains, best.tabulated)
    return _cost(problem, gains, regrets if adapts else regrets._replace(gamma=0.0))


def _is_optimal(policy: LinearPolicy, problem: Problem) -> bool:
    """Whether this is an `OnDemandPolicy` that was solved for this problem's game."""
    if not isinstance(policy, OnDemandPolicy) or problem.C is not None or problem.input_delay:
        return False
    ours = game_of(problem)
    theirs = policy.recursion.game._replace(start_mean=ours.start_mean, start_root=ours.start_root)
    return all(map(np.array_equal, ours, theirs))  # type: ignore[arg-type]


def _long_gap(best: Recursion, problem: Problem, game: Game, gains: Array) -> float:
    """The gap when the optimal gains are too many to list.

    Over the stages in which either value still changes, it is the difference of the two. Over all the earlier
    ones, which would swamp that difference in rounding, it is the value of the game of regrets.
    """
    N, size = problem.horizon, game.size
    try:
        own = _back_up(problem, gains, under_policy(game, gains))
        split = N - min(max(best.distinct_stages, own.distinct_stages), N)
        difference = own.forms(np.array([split]))[0] - widened_form(best.forms(np.array([split]))[0], size)
        if split:
            start = max(split - game.period, 0)
            steady_gains = game.rows(gains, np.arange(start, split))
            cycle = regret_game(game.window(start, split), steady_gains, best.window(start, split, with_constant=False))
            early = cycle._replace(terminal=difference, horizon=split)
            difference = _back_up(problem, gains, early).forms(np.array([0]))[0]
    except (Unbounded, Overflow):
        return math.inf
    return max(game.mean_value(difference), 0.0)  # Only rounding can make the difference negative.


def best_response(problem: Problem, policy: LinearPolicy, game: Game) -> Recursion:
    """The recursion of the adversary that does this policy the most harm, in the game with the policy attached."""
    game, gains = attached(game, fitting(problem, policy))
    try:
        game = under_policy(game, gains)._replace(gamma=1 / problem.penalty)
        return _back_up(problem, gains, game).tabulated
    except (Unbounded, Overflow):
        raise InputError(
            f"This policy has no best adversary: at penalty {problem.penalty:g} its worst-case cost is "
            "unbounded. Raise the penalty, or use a more robust policy."
        ) from None
