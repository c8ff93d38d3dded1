"""The quasi-turnpike policy: stationary gains, then the optimal ones for the last q stages."""

import bisect

import numpy as np

from ..errors import InputError
from ..problem import Problem, checked, checks
from .costs import gap_from
from .finite_horizon import optimum
from .infinite_horizon import steady_state
from .policy import AffinePolicy, gain_table
from .recursion import Recursion
from .stage_tables import require_capacity, row


class HybridPolicy(AffinePolicy):
    """An affine policy that knows its `q`, the number of terminal stages with the optimal gains."""

    def __init__(self, problem: Problem, stationary: AffinePolicy, best: Recursion | None, q: int) -> None:
        table = gain_table(problem, stationary)
        if best is not None and q == problem.horizon:
            table = best.tabulated.gains
        elif best is not None:
            require_capacity("The hybrid policy", q, table.size, "Choose a smaller q, or use solve.")
            last = best.window(best.horizon - q, best.horizon) if best.early else best
            table = np.concatenate([table, row(last.gains, np.arange(-q, 0), 0)])
        super().__init__(table[..., :-1], table[..., -1], problem.horizon)
        self.q = q


def hybrid_policy(problem: Problem, q: int | None = None, *, tolerance: float | None = None) -> HybridPolicy:
    """The hybrid policy with this `q`, or with the least q whose absolute `cost_gap` is within `tolerance`.

    With `q`, it takes only the steady state and q Riccati steps, whatever the horizon.
    """
    if (q is None) == (tolerance is None):
        raise InputError("Give either q, the number of terminal stages, or tolerance, the cost gap allowed.")
    if q is not None:
        q = checks.whole("q", q, 0, checked(problem).horizon)
        return HybridPolicy(problem, steady_state(problem).policy, optimum(problem, q) if q else None, q)
    allowed = checks.nonnegative("tolerance", tolerance)
    stationary, best = steady_state(problem).policy, optimum(problem)

    def suffices(count: int) -> bool:
        return gap_from(best, problem, HybridPolicy(problem, stationary, best, count)) <= allowed

    # The gap never rises with q. Beyond the stored layer the gains repeat, and only q = N removes the rest.
    layer, enough = best.distinct_stages, 1
    while enough < layer and not suffices(enough):
        enough *= 4
    least = bisect.bisect_left(range(min(enough, layer) + 1), True, key=suffices)
    return HybridPolicy(problem, stationary, best, least if least <= layer else problem.horizon)
