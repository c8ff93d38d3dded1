"""From a Wasserstein radius to a penalty.

For any admissible penalty, the optimal policy's plain cost per stage is at most penalty * radius^2 + J* / N
under all disturbance laws whose W2^2 from the samples averages at most radius^2 over the stages (Kim and
Yang, "Distributional robustness in minimax linear quadratic control with Wasserstein distance").
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from ..errors import InputError
from ..problem import Problem, checked, checks
from .finite_horizon import optimum, solve
from .recursion import Overflow, Singular, Unbounded, game_of, homogeneous, observable_part, recurse


def guaranteed_cost(problem: Problem, radius: float) -> float:
    """The bound on the cost per stage, at the problem's own penalty."""
    return bound_per_stage(problem, solve(problem).cost, radius)


def bound_per_stage(problem: Problem, worst_case_cost: float, radius: float) -> float:
    """The same bound for any policy, from its worst-case cost."""
    theta = checks.nonnegative("radius", radius)
    return (problem.penalty * theta * theta if theta else 0.0) + worst_case_cost / problem.horizon


def penalty_for_radius(problem: Problem, radius: float) -> float:
    """The penalty with the least `guaranteed_cost`. The problem's own penalty plays no part."""
    theta = checks.nonnegative("radius", radius)
    if theta == 0:
        return math.inf
    if not 1e-100 < theta < 1e100:
        raise InputError(f"radius must be 0 or between 1e-100 and 1e100, got {theta:g}. Change the samples' units.")
    lqg = optimum(checked(problem).replace(penalty=math.inf))
    game = observable_part(problem, game_of(problem))
    terminal = homogeneous(problem.Qf)
    floor = lqg.cost(problem) / problem.horizon

    def excess(penalty: float) -> float:
        """The bound above LQG's cost, which is convex in the penalty."""
        try:
            cost = recurse(game._replace(gamma=1 / penalty), terminal, problem.horizon).cost(problem)
        except (Unbounded, Overflow, Singular):
            return math.inf
        return penalty * theta**2 + max(cost / problem.horizon - floor, 0)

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
    return lower * math.exp(best.x) if best.fun <= -1 else trial
