"""The optimum for a controller that sees only the sensors: the full state's gains, on an estimate."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, frozen, matvec
from ..errors import LimitError
from ..problem import Problem, at_stages, sensors_of
from .algebraic_riccati import Root
from .closed_loop import close_loop, under_policy
from .controller import LinearController
from .estimation_error import ErrorModel, error_model, require_detectable
from .estimator import best_attack
from .feedback import LinearPolicy, attached
from .games import back_up_stages, game_of, linear_part, observable_part, widened
from .policy import full_state_policy
from .recursion import Recursion, recurse, recurse_problem
from .stage_tables import stretched
from .systems import System, sensed_system

LONGEST = 20_000  # stages, since the gains of all stages are optimised together


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorOptimum(Recursion):
    """The adversary's best response to the optimal controller, whose estimate is a part of the system's state.

    `gains` and `curvatures` are still the full state's, from which regret is measured.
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
    controller = observer_controller(problem, plant.system, plant.gains, plant.responses, gain)
    system, gains = attached(sensed_system(problem), controller)
    response = recurse(observable_part(problem, under_policy(system.game, gains), gains), system).tabulated
    length = len(response.gains)
    return SensorOptimum(
        system=system,
        values=response.values,
        gains=widened(stretched(plant.gains, length, system.period), system.game.size),
        curvatures=stretched(plant.curvatures, length, system.period),
        responses=response.responses,
        offsets=response.offsets,
        game=response.game,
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
    problem: Problem, system: System, gains: Array, responses: Array, estimator_gain: Array, is_cycle: bool = False
) -> LinearController:
    """The controller that applies gains on the plant's `system` to an estimate. All three arrays are tables.

    Its state is the prediction of x, for which it expects the mean disturbance after the adversary's response.
    """
    n, game, stages = problem.n_states, system.game, system.last_stages(gains, responses, estimator_gain)
    feedback, L, response = (system.rows(each, stages) for each in (system.outward(gains), estimator_gain, responses))
    loop = close_loop(game, system.rows(gains, stages), response)
    F, K = loop.transition[:, :n, :n], feedback[..., :n]
    offset = loop.transition[:, :n, n] + system.origin(stages + 1) - matvec(F, system.origin(stages))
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
        horizon=None if is_cycle else system.horizon,
        period=problem.period,
        stage_duration=problem.stage_duration,
    )


def optimal_policy(best: Recursion) -> LinearPolicy:
    """The policy of an optimum."""
    return best.controller if isinstance(best, SensorOptimum) else full_state_policy(best)


def cycle_model(problem: Problem, root: Root, period: int) -> ErrorModel:
    """The error's game in the steady state, over a cycle. A cycle of one has the mean of the covariances."""
    k, T = problem.n_disturbances, root.frame.T
    stage = back_up_stages(root.frame.game(linear_part(game_of(problem))), root.value, 1)
    stage = stage._replace(gains=stage.gains @ T, responses=stage.responses @ T)
    cov = problem.sample_cov.reshape(-1, k, k)
    return error_model(problem, stage, cov if len(cov) == period else cov.mean(axis=0)[None], is_cyclic=True)
