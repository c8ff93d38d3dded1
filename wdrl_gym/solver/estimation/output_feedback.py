"""The optimum for a controller that sees only the sensors: the full state's gains, on an estimate."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, frozen, matvec
from ...errors import LimitError
from ...problem import Problem, sensors_of
from ...stage_tables import at_stages, stretched
from ..core.back_ups import back_up_stages
from ..core.closed_loop import close_loop, under_policy
from ..core.game import Game, game_of, linear_part, sensed_game, widened
from ..core.observability import observable_part
from ..finite.recursion import Recursion, recurse, recurse_problem
from ..policies.affine import full_state_policy
from ..policies.dynamic import LinearController
from ..policies.protocol import LinearPolicy, attached
from ..steady.riccati import Root
from .error_game import ErrorModel, error_model, require_detectable
from .estimator import best_attack

LONGEST = 20_000  # stages, since the gains of all stages are optimised together


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorOptimum(Recursion):
    """The adversary's best response to the optimal controller, whose estimate is a part of the game's state.

    `gains` and `hessians` are still the full state's, from which regret is measured.
    """

    plant: Recursion
    controller: LinearController
    controller_gains: Array
    estimator_gain: Array
    sensing_cost: float

    @property
    def full_state(self) -> Recursion:
        return self.plant

    @property
    def attainable(self) -> Array:
        return self.controller_gains

    def cost(self) -> float:
        return self.plant.cost() + self.sensing_cost


def saddle_point(problem: Problem) -> Recursion:
    """The problem's optimum. It raises `Unbounded` if the penalty is too small."""
    if problem.C is None:
        return recurse_problem(problem)
    if problem.horizon > LONGEST:
        raise LimitError(
            f"With sensors, the optimum is found for up to {LONGEST:,} stages, and the horizon is {problem.horizon:,}. "
            "steady_state, hybrid_policy(problem, q) and worst_case_cost serve any horizon."
        )
    require_detectable(problem)
    plant = recurse_problem(problem).tabulated
    model = horizon_model(problem, plant)
    attack = best_attack(model, plant.cost())
    gain = frozen(attack.gains / model.units[:, None])
    controller = observer_controller(problem, plant.game, plant.gains, plant.responses, gain)
    game, gains = attached(sensed_game(problem), controller)
    response = recurse(observable_part(problem, under_policy(game, gains), gains)).tabulated
    length = len(response.gains)
    return SensorOptimum(
        game=game,
        solved=response.solved,
        values=response.values,
        gains=widened(stretched(plant.gains, length, game.period), game.size),
        hessians=stretched(plant.hessians, length, game.period),
        responses=response.responses,
        offsets=response.offsets,
        plant=plant,
        controller=controller,
        controller_gains=gains,
        estimator_gain=gain,
        sensing_cost=attack.value,
    )


def horizon_model(problem: Problem, plant: Recursion) -> ErrorModel:
    """The error's game over the horizon, from the full state's recursion."""
    k = problem.n_disturbances
    return error_model(problem, plant, at_stages(problem.sample_cov.reshape(-1, k, k), np.arange(problem.horizon)))


def observer_controller(
    problem: Problem, game: Game, gains: Array, responses: Array, estimator_gain: Array, is_cycle: bool = False
) -> LinearController:
    """The controller that applies gains on the plant's `game` to an estimate. All three arrays are tables.

    Its state is the prediction of x, for which it expects the mean disturbance after the adversary's response.
    """
    n, stages = problem.n_states, game.last_stages(gains, responses, estimator_gain)
    feedback, L, response = (game.rows(each, stages) for each in (game.outward(gains), estimator_gain, responses))
    loop = close_loop(game, game.rows(gains, stages), response)
    F, K = loop.transition[:, :n, :n], feedback[..., :n]
    offset = loop.transition[:, :n, n] + game.origin(stages + 1) - matvec(F, game.origin(stages))
    kept = np.eye(n) - L @ sensors_of(problem)[0]
    return LinearController(
        A=F @ kept,
        B=F @ L,
        C=K @ kept,
        D=K @ L,
        state_offset=offset,
        control_offset=feedback[..., n],
        anti_windup=problem.B + problem.Xi @ response[..., :n] @ problem.B,
        initial_state=problem.initial_mean,
        horizon=None if is_cycle else game.horizon,
        period=problem.period,
        stage_duration=problem.stage_duration,
    )


def optimal_policy(best: Recursion) -> LinearPolicy:
    """The policy of an optimum."""
    return best.controller if isinstance(best, SensorOptimum) else full_state_policy(best)


def cycle_model(problem: Problem, root: Root, period: int) -> ErrorModel:
    """The error's game in the steady state, over a cycle. A cycle of one has the mean of the covariances."""
    k, T = problem.n_disturbances, root.coordinates.T
    stage = back_up_stages(root.coordinates.game(linear_part(game_of(problem))), root.value, 1)
    stage = stage._replace(gains=stage.gains @ T, responses=stage.responses @ T)
    cov = problem.sample_cov.reshape(-1, k, k)
    return error_model(problem, stage, cov if len(cov) == period else cov.mean(axis=0)[None], is_cyclic=True)
