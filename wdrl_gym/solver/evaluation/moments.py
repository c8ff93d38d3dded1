"""Exact moments of the closed loop, stage by stage."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from ...arrays import Array
from ...errors import unknown
from ...problem import Problem, undelayed
from ...stage_tables import at_stages, require_capacity
from ..core.closed_loop import close_loop
from ..finite.recursion import Recursion
from ..finite.solution import optimum, solve
from ..policies.protocol import LinearPolicy, attached, fitting
from ..steady.steady_state import SteadyState
from .costs import best_response, gap_from
from .propagation import propagate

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
        cost: the expected total cost, minus what the adversary pays.
    """

    mean: Array
    covariance: Array
    adjoint: Array
    control: Array
    disturbance: Array
    cost: float


def moments(problem: Problem, policy: LinearPolicy | None = None, adversary: Opponent = "worst-case") -> Moments:
    """The moments of a linear policy, by default the optimal one, with no limit on its controls.

    `adversary` is the environment's ("worst-case"), the policy's own best ("best-response"), or the unmoved
    samples ("nominal").
    """
    return plant_part(game_moments(problem, policy, adversary)[0], problem.n_states)


def plant_part(whole: Moments, n: int) -> Moments:
    """The moments without the sensors' readings and the controllers' states."""
    return replace(whole, mean=whole.mean[:, :n], covariance=whole.covariance[:, :n, :n], adjoint=whole.adjoint[:, :n])


def game_moments(problem: Problem, policy: LinearPolicy | None, adversary: Opponent) -> tuple[Moments, Recursion]:
    """The moments of the game's whole state, and the optimum against that adversary, which a simulation needs too."""
    if adversary not in get_args(Opponent):
        raise unknown("adversary", adversary, get_args(Opponent))
    n, N = undelayed(problem).n_states, problem.horizon
    size = 2 * n * (n + 2) + problem.n_controls + problem.n_disturbances
    remedy = "Shorten the horizon: the moments between the two boundary layers are those of steady_state."
    require_capacity("All the moments", N + 1, size, remedy)
    best = optimum(problem.replace(penalty=np.inf) if adversary == "nominal" else problem).tabulated
    if policy is None and adversary != "nominal":
        game, gains, responder, cost = best.game, best.attainable, best, best.cost()
    else:
        policy = solve(problem).policy if policy is None else fitting(problem, policy)
        game, gains = attached(best.game, policy)
        if adversary == "best-response":
            responder = best_response(problem, policy, best.game)
            cost = responder.cost()
        else:
            responder, cost = best, best.cost() + gap_from(best, problem, policy, adapts=False)
    loop_moments = propagate(game, close_loop(game, gains, responder.responses))
    rows = np.searchsorted(loop_moments.stages, np.arange(N + 1), side="right") - 1
    mean = loop_moments.state.mean[rows]
    exact = Moments(
        mean,
        loop_moments.covariance[rows],
        best.full_state.adjoints(mean[:, :n]),
        loop_moments.control.mean[rows[:-1]],
        loop_moments.disturbance.mean[rows[:-1]],
        cost,
    )
    return exact, best


def reference_moments(steady: SteadyState, horizon: int) -> Moments:
    """The steady state's references at each stage of a horizon."""

    def over(count: int, rows: Array, axes: int = 1) -> Array:
        repeated: Array = at_stages(rows.reshape(-1, *rows.shape[-axes:]), np.arange(count))
        return repeated

    return Moments(
        mean=over(horizon + 1, steady.mean_state),
        covariance=over(horizon + 1, steady.covariance, axes=2),
        adjoint=over(horizon + 1, steady.mean_adjoint),
        control=over(horizon, steady.mean_control),
        disturbance=over(horizon, steady.mean_disturbance),
        cost=horizon * steady.cost_per_stage,
    )
