"""The finite-horizon optimum (Theorem 1), and the two policies that the paper compares it with."""

import math
import warnings
from dataclasses import dataclass, field

from ..errors import LimitError, WDRLWarning
from ..problem import Problem, checked
from .outcomes import Unbounded
from .policy import AffinePolicy, optimal_policy
from .recursion import Recursion, Value, recurse_problem
from .threshold import penalty_error


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a problem.

    Attributes:
        cost: J*, the game's value averaged over the initial state.
        policy: the optimal control policy.
        stored_stages: how many stages, counted from the end, differ by more than rounding.
    """

    cost: float
    policy: AffinePolicy
    stored_stages: int
    _recursion: Recursion = field(repr=False)

    def value(self, stage: int) -> Value:
        """The optimal cost-to-go at a stage from 0 to N."""
        return self._recursion.value(stage)


def optimum(problem: Problem, horizon: int | None = None) -> Recursion:
    """The recursion of the problem, or of its last `horizon` stages, or the error that names the penalty."""
    try:
        return recurse_problem(checked(problem), horizon)
    except Unbounded:
        raise penalty_error(problem) from None


def solve(problem: Problem) -> Solution:
    """Solve the game exactly. It needs only penalty * I - Xi' P Xi > 0 at each stage."""
    recursion = optimum(problem)
    cost = recursion.cost(problem)
    if not math.isfinite(cost):
        raise LimitError("The optimal cost overflows. Change the units of the states or of the weights.")
    if recursion.early and recursion.early.corner_error > 1e-6 * abs(cost):
        warnings.warn(
            f"J* is good only to about {recursion.early.corner_error:.1g}: the noise's cost oscillates over more "
            "stages than are summed one by one. The gains are not affected.",
            WDRLWarning,
            stacklevel=2,
        )
    return Solution(cost, optimal_policy(recursion), recursion.distinct_stages, recursion)


def lqg_policy(problem: Problem) -> AffinePolicy:
    """The policy that is optimal when the samples are the true law, and there is no adversary."""
    return solve(checked(problem).replace(penalty=math.inf)).policy


def centered_policy(problem: Problem) -> AffinePolicy:
    """The paper's comparison: the robust policy designed as if the samples had mean zero."""
    optimal = solve(problem).policy
    # The mean enters k linearly and K not at all.
    return AffinePolicy(optimal.K, horizon=problem.horizon)
