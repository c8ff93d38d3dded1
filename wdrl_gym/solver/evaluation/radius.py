"""From a Wasserstein radius to a penalty, and to a bound on the cost.

For any admissible penalty, a policy's expected plain cost per stage is at most penalty * radius^2 + its worst-case
cost / N (Kim and Yang, "Distributional robustness in minimax linear quadratic control with Wasserstein distance").
The radius limits each stage's law given the past: its W2^2 from the samples averages at most radius^2, over the
stages and the episodes. A disturbance that persists is far from the samples in that sense, whatever its histogram.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from ...errors import InputError, WDRLWarning
from ...problem import Problem, checks, has_limits, persistence, phases_of, undelayed
from ...stage_tables import at_stages
from ..core.breakdowns import Overflow, Singular, Unbounded, Undecidable
from ..core.game import game_of
from ..core.observability import observable_part
from ..estimation.output_feedback import horizon_design
from ..finite.recursion import recurse
from ..finite.solution import full_state_optimum, solve
from ..policies.protocol import LinearPolicy
from .costs import LIMITS_VOID, worst_case_cost


def guaranteed_cost(problem: Problem, radius: float) -> float:
    """The bound on the optimal policy's expected cost per stage, if each stage's law given the past is within `radius`.

    It warns if the samples are an autocorrelated log, for which that does not hold.
    """
    solution = solve(problem)
    bound = bound_per_stage(problem, solution.policy, solution.cost, radius)
    if caveat := guarantee_caveat(problem):
        warnings.warn(caveat, WDRLWarning, stacklevel=2)
    return bound


def guarantee_caveat(problem: Problem) -> str:
    """Why the problem's own log would not keep to the guarantee, or nothing."""
    rows = problem.samples
    if (log := problem._law.log) is not None and rows.ndim == 3:
        rows = log.values - at_stages(rows.mean(axis=1), phases_of(log, len(rows)))
    correlations = zip(problem.disturbance_names, persistence(rows), strict=True)
    listed = ", ".join(f"{name}: {rho:.2f}" for name, rho in correlations if rho)
    return listed and (
        f"The guarantee does not cover a log like this one, which is autocorrelated from row to row ({listed}). "
        "Given the past, its disturbances are far from the samples, and the real cost can be higher. Trust a "
        "backtest instead: wdrl tune runs one, and --memory auto models the persistence."
    )


def require_unlimited(problem: Problem) -> None:
    """Refuse to bound the cost of a problem with limits."""
    if has_limits(problem):
        raise InputError(f"{LIMITS_VOID} For the bound with free controls, remove them.")


def bound_per_stage(problem: Problem, policy: LinearPolicy, worst_case: float, radius: float) -> float:
    """The bound for any policy, from its worst-case cost. At penalty inf, it is the best that any penalty gives."""
    theta = _checked_radius(radius)
    require_unlimited(problem)
    if theta and math.isinf(problem.penalty) and math.isfinite(worst_case):
        return _least_bound(problem, lambda penalty: worst_case_cost(problem.replace(penalty=penalty), policy), theta)[
            1
        ]
    return (problem.penalty * theta * theta if theta else 0.0) + worst_case / problem.horizon


def penalty_for_radius(problem: Problem, radius: float) -> float:
    """The penalty with the least `guaranteed_cost`. The problem's own penalty plays no part."""
    theta = _checked_radius(radius)
    game = observable_part(problem := undelayed(problem), game_of(problem))

    def optimal_cost(penalty: float) -> float:
        try:
            if problem.C is not None:
                plant, design = horizon_design(problem.replace(penalty=penalty))
                return plant.cost() + design.attack.cost
            return recurse(game._replace(gamma=1 / penalty)).cost()
        except (Unbounded, Overflow, Singular, Undecidable):
            return math.inf

    return _least_bound(problem, optimal_cost, theta)[0] if theta else math.inf


def _checked_radius(radius: float) -> float:
    theta = checks.nonnegative("radius", radius)
    if theta and not 1e-100 < theta < 1e100:
        raise InputError(f"radius must be 0 or between 1e-100 and 1e100, got {theta:g}. Change the samples' units.")
    return theta


def _least_bound(problem: Problem, cost_at: Callable[[float], float], theta: float) -> tuple[float, float]:
    """The penalty at which a worst-case cost gives the least bound, and that bound."""
    problem = undelayed(problem)
    lqg = full_state_optimum(problem.replace(penalty=math.inf))
    floor = cost_at(math.inf) / problem.horizon

    def excess(penalty: float) -> float:
        """The bound above the cost with no adversary. It is convex in the penalty."""
        return penalty * theta**2 + max(cost_at(penalty) / problem.horizon - floor, 0)

    # No penalty below a diagonal entry of Xi' P Xi is admissible. If all vanish, the adversary is harmless.
    reach = np.einsum("tik,ik->tk", lqg.values[1:, :-1, :-1] @ problem.Xi, problem.Xi).max()
    lower = float(reach) if reach > 0 else math.ulp(1) * float(np.abs(problem.R).max())
    trial = 2 * lower
    while math.isinf(bound := excess(trial)):
        lower, trial = trial, 4 * trial

    def objective(log_ratio: float) -> float:
        # The reciprocal stays finite at the threshold, and the inadmissible side slopes down towards it.
        value = excess(lower * math.exp(log_ratio))
        return math.exp(-log_ratio) if math.isinf(value) else -bound / value

    bounds = 0, math.log(bound / theta**2 / lower)
    best = minimize_scalar(objective, bounds=bounds, method="bounded", options={"xatol": 1e-8})
    return (lower * math.exp(best.x), floor - bound / best.fun) if best.fun <= -1 else (trial, floor + bound)
