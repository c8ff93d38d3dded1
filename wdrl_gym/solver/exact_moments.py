"""Exact moments of the closed loop, stage by stage."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from ..arrays import Array
from ..errors import unknown
from ..problem import Problem, checked
from .closed_loop import close_loop
from .costs import best_response, gap_from
from .finite_horizon import optimum
from .policy import AffinePolicy, gain_table, policy_of
from .propagation import propagate
from .recursion import Recursion
from .stage_tables import require_capacity

Opponent = Literal["worst-case", "best-response", "nominal"]


@dataclass(frozen=True, eq=False)
class Moments:
    """Exact moments. The paper's symbols are in brackets.

    Attributes:
        mean: of the state, (N + 1, n) [m_t].
        covariance: of the state, (N + 1, n, n) [X_t].
        adjoint: half the gradient of the optimal cost-to-go at the mean, (N + 1, n) [p_t].
        control: its mean, (N, m) [bar u_t].
        disturbance: its mean, (N, k) [bar w_t].
        cost: the expected total cost, less what the adversary pays.
    """

    mean: Array
    covariance: Array
    adjoint: Array
    control: Array
    disturbance: Array
    cost: float


def moments(problem: Problem, policy: AffinePolicy | None = None, adversary: Opponent = "worst-case") -> Moments:
    """The moments of an affine policy, by default the optimal one.

    `adversary` is the environment's ("worst-case"), the policy's own best ("best-response"), or the unmoved
    samples ("nominal").
    """
    return moments_and_optimum(problem, policy, adversary)[0]


def moments_and_optimum(
    problem: Problem, policy: AffinePolicy | None, adversary: Opponent
) -> tuple[Moments, Recursion]:
    """`moments`, and the optimum against that adversary, which a simulation needs too."""
    if adversary not in get_args(Opponent):
        raise unknown("adversary", adversary, get_args(Opponent))
    n, N = checked(problem).n_states, problem.horizon
    size = 2 * n * (n + 2) + problem.n_controls + problem.n_disturbances
    remedy = "Shorten the horizon: the moments between the two boundary layers are those of steady_state."
    require_capacity("All the moments", N + 1, size, remedy)
    best = optimum(problem.replace(penalty=np.inf) if adversary == "nominal" else problem).tabulated
    is_best = policy is None and adversary != "nominal"
    if policy is None:
        policy = policy_of((best if is_best else optimum(problem).tabulated).gains, N)
    if is_best:
        responder, cost = best, best.cost(problem)
    elif adversary == "best-response":
        responder = best_response(problem, policy)
        cost = responder.cost(problem)
    else:
        responder = best
        cost = best.cost(problem) + gap_from(best, problem, policy, adapts=False)
    loop_moments = propagate(problem, close_loop(problem, gain_table(problem, policy), responder.responses))
    rows = np.searchsorted(loop_moments.stages, np.arange(N + 1), side="right") - 1
    mean = loop_moments.state.mean[rows]
    exact = Moments(
        mean,
        loop_moments.covariance[rows],
        best.adjoints(mean),
        loop_moments.control.mean[rows[:-1]],
        loop_moments.disturbance.mean[rows[:-1]],
        cost,
    )
    return exact, best
