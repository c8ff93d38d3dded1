"""The least penalty at which the adversary's gain is bounded."""

import math
from collections.abc import Callable

from ..errors import NoSteadyStateError
from ..problem import Problem, checked
from .recursion import recurse_problem
from .riccati import exposure, is_admissible, is_always_admissible, least_root, stabilizing_root
from .stage_tables import MAX_STAGES


def critical_penalty(problem: Problem, stationary: bool = False) -> float:
    """The threshold that the penalty must exceed, for the problem's horizon or, if `stationary`, for all.

    The problem's own penalty plays no part.
    """
    lqg = checked(problem).replace(penalty=math.inf)
    least = least_root(lqg) if stationary or problem.horizon > MAX_STAGES else None
    # The threshold nears its limit as (time constant / N)^2, so after so many time constants the two agree.
    if stationary or (least and problem.horizon * (1 - least.spectral_radius) > 3e4):
        find = least_root if least else stabilizing_root
        root = find(lqg)
        if root is None:
            raise NoSteadyStateError(
                "The cost grows without bound even with no adversary: B cannot stabilise a mode of A that Q "
                "charges for. Add a control that reaches it, or use a finite horizon, which solve handles."
            )
        values = [root.P, recurse_problem(lqg, problem.n_states).values[:, :-1, :-1]]

        def has_root(penalty: float) -> bool:
            return find(problem.replace(penalty=penalty)) is not None

        def admits(penalty: float) -> bool:
            trial = problem.replace(penalty=penalty)
            found = find(trial)
            return found is not None and is_always_admissible(trial, found)

        # The second test runs a recursion that is slow near the first one's threshold, so it comes last.
        tests = [has_root, admits]

    else:
        values = [recurse_problem(lqg).values[1:, :-1, :-1]]

        def admits(penalty: float) -> bool:
            return is_admissible(problem.replace(penalty=penalty), problem.horizon)

        tests = [admits]

    # The game's P is at least LQG's, which gives a lower bound in the problem's own units.
    lower = max(exposure(problem, P) for P in values)
    if lower <= 0:
        return 0.0
    for test in tests:
        lower = lower if test(lower) else _threshold(test, lower)
    return lower


def _threshold(admits: Callable[[float], bool], lower: float) -> float:
    """The least value, to 12 digits, at which a monotone test passes. It fails at `lower`."""
    upper = 2 * lower
    while not admits(upper):
        lower, upper = upper, upper * min(upper / lower, 1e4) ** 2
    while upper - lower > 1e-12 * upper:
        middle = math.sqrt(lower) * math.sqrt(upper)
        lower, upper = (lower, middle) if admits(middle) else (middle, upper)
    return upper
