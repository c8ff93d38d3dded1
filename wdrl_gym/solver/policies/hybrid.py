"""The quasi-turnpike policy: stationary gains, then the optimal ones for the last q stages."""

import bisect
from typing import cast

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...problem import Problem, checked, checks, undelayed
from ...stage_tables import at_stages, require_capacity, stretched
from ..core.game import game_of
from ..estimation.output_feedback import observer_controller
from ..evaluation.costs import gap_from
from ..finite.recursion import Recursion
from ..finite.solution import full_state_optimum, optimum, solve
from ..steady.steady_state import SteadyState, turnpike_of
from .affine import AffinePolicy
from .dynamic import LinearController


class HybridPolicy(AffinePolicy):
    """An affine policy that knows its `q`, the number of terminal stages with the optimal gains."""

    def __init__(self, problem: Problem, table: Array, q: int) -> None:
        super().__init__(table[..., :-1], table[..., -1], problem.horizon, problem.period)
        self.q = q


def hybrid_of(problem: Problem, steady: SteadyState, best: Recursion | None, q: int) -> HybridPolicy | LinearController:
    """`best` is the full state's recursion of the last q stages or more."""
    problem = undelayed(problem)
    N, game = problem.horizon, game_of(problem)
    if best is not None and q == N:
        if problem.C is not None:
            return cast(LinearController, solve(problem).policy)
        return HybridPolicy(problem, game.outward(best.tabulated.gains), q)
    require_capacity("The hybrid policy", q, steady._loop.gain[0].size, "Choose a smaller q, or use solve.")
    # A mirrored cycle is longer than the horizon, and then gives a row for each stage.
    stages = np.arange(max(N - q - len(steady._responses), 0), N)
    gains, responses = (at_stages(each, stages) for each in (steady._loop.gain, steady._responses))
    if best is not None and q:
        last = best.window(best.horizon - q, best.horizon) if best.early else best
        gains[-q:], responses[-q:] = (stretched(each, q, game.period) for each in (last.gains, last.responses))
    if steady.estimator_gain is None:
        return HybridPolicy(problem, game.outward(gains), q)
    estimator_gain = at_stages(steady.estimator_gain.reshape(-1, problem.n_states, problem.n_outputs), stages)
    return observer_controller(problem, game, gains, responses, estimator_gain)


def hybrid_policy(
    problem: Problem, q: int | None = None, *, tolerance: float | None = None
) -> HybridPolicy | LinearController:
    """The hybrid policy with this `q`, or with the least q whose absolute `cost_gap` is within `tolerance`.

    With `q`, it takes only the steady state and q Riccati steps, whatever the horizon. With sensors it is a
    `LinearController`, which keeps the steady estimator unless q is the whole horizon.
    """
    if (q is None) == (tolerance is None):
        raise InputError("Give either q, the number of terminal stages, or tolerance, the cost gap allowed.")
    if q is not None:
        q = checks.whole("q", q, 0, checked(problem).horizon)
        return hybrid_of(problem, turnpike_of(problem), full_state_optimum(problem, q) if q else None, q)
    allowed = checks.nonnegative("tolerance", tolerance)
    steady, best = turnpike_of(problem), optimum(problem)

    def suffices(count: int) -> bool:
        return gap_from(best, problem, hybrid_of(problem, steady, best.full_state, count)) <= allowed

    # The gap never rises with q. Beyond the stored layer the gains repeat, and only q = N removes the rest.
    layer, enough = best.full_state.distinct_stages, 1
    while enough < layer and not suffices(enough):
        enough *= 4
    least = bisect.bisect_left(range(min(enough, layer) + 1), True, key=suffices)
    return hybrid_of(problem, steady, best.full_state, least if least <= layer else problem.horizon)
