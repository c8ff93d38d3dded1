"""The optimum for a controller that sees only the sensors: the full state's gains, on an estimate.

No design is returned unless its cost is confirmed. If it is not, the design is made again with a higher floor of noise.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import EPS, Array, composed, frozen, matvec
from ...errors import LimitError
from ...problem import Problem, sensors_of
from ...stage_tables import at_stages, stretched
from ..core.back_ups import back_up_stages
from ..core.breakdowns import Unbounded, Undecidable
from ..core.closed_loop import close_loop, under_policy
from ..core.game import Game, game_of, linear_part, sensed_game, widened
from ..core.observability import observable_part
from ..finite.recursion import Recursion, recurse, recurse_problem
from ..policies.affine import full_state_policy
from ..policies.dynamic import LinearController
from ..policies.protocol import LinearPolicy, attached
from ..steady.riccati import Root
from .error_game import Attack, ErrorModel, error_model, require_detectable
from .estimator import best_attack
from .hinf_filter import FLOOR, first_attack, trusting_attack

LONGEST = 20_000  # stages, since the gains of all stages are optimised together


FLOORS = (1e-13, FLOOR, 1e-8, 1e-6, 1e-4)  # as shares of the problem's noise
NEGLIGIBLE = 1e-6  # of the cost
DOUBTFUL = 1e-5  # of the cost, from which a search that has not settled is worth a warning
CONFIRMED, USABLE = 1e-7, 1e-3  # of the cost, for the difference between its two routes
CLOSED_LOOP_STATES = 30  # above this, closing the loop would take several times as long as the design
FLOORED = (
    "The best estimator of exact arithmetic cannot be run: it would magnify rounding errors without bound. Exact "
    "sensors, a known start, or an unstable mode that no disturbance reaches can cause that. This estimator allows "
    "for a noise of {share:.0e} of the problem's own variance in every state and reading. The cost is what it achieves "
    "without that noise. To choose the trade yourself, give sensor_cov and initial_cov the noise that they really have."
)
ROUGH = (
    "Rounding limits this result: two independent computations of the cost differ by {discrepancy:.0e} of it. The "
    "penalty is very close to the critical one, or the sensors are exact. Raise the penalty, or give them some noise."
)
DIVERGES = (
    "The optimum lets the state diverge in a direction that costs nothing, and rounding then swamps the estimator. "
    "Give every state some weight in Q, or use steady_state, which holds them all."
)
UNSETTLED = (
    "The cost is exact for this estimator, but better gains might save about {doubt:.1g}. The penalty is very close "
    "to the critical one, or too little of the plant is noisy."
)


@dataclass(frozen=True, eq=False)
class Design:
    """An estimator whose cost was confirmed, and the controller that applies the full state's gains to it."""

    attack: Attack
    controller: LinearController
    notes: tuple[str, ...]

    @property
    def gain(self) -> Array:
        """In the user's units."""
        return frozen(self.attack.gains / self.attack.model.units[:, None])

    @property
    def corrections(self) -> Array:
        """The covariance of what the readings add to the estimate at the end of each stage, in the user's units."""
        attack, units = self.attack, self.attack.model.units
        return np.roll(attack.priors - attack.errors, -1, axis=0) / units / units[:, None]


def confirmed_design(
    model: ErrorModel,
    other_cost: float,
    controller_for: Callable[[Array], LinearController],
    closed_loop_cost: Callable[[LinearController], float],
) -> Design:
    """The design for the lowest floor that passes. It raises `Unbounded` if the penalty is too small.

    Args:
        other_cost: the full state's cost over the model's stages.
        controller_for: from the estimator's gains.
        closed_loop_cost: the worst-case cost of a controller over those stages, computed with no use of the model.
    """
    if exact := _errorless(model, other_cost):
        design = Design(exact, controller_for(exact.gains / model.units[:, None]), ())
        if _discrepancy(design, other_cost, None) <= CONFIRMED:
            return design
    # One floor decides whether the penalty is admissible, here and in `critical_penalty`.
    admissible = first_attack(model.with_floor(FLOOR)).gains if model.gamma else None
    unconfirmed: list[tuple[float, Design]] = []
    for share in FLOORS:
        with suppress(Unbounded, LimitError):
            floored = model.with_floor(share)
            start = first_attack(floored) if admissible is None else Attack(floored, admissible)
            if found := _search(start, other_cost, share):
                design = Design(found[0], controller_for(found[0].gains / model.units[:, None]), found[1])
                discrepancy = _discrepancy(design, other_cost, closed_loop_cost)
                if discrepancy <= CONFIRMED:
                    return design
                unconfirmed.append((discrepancy, design))
    for discrepancy, design in unconfirmed:
        if discrepancy <= USABLE:
            return replace(design, notes=(*design.notes, ROUGH.format(discrepancy=discrepancy)))
    raise Undecidable(
        "No estimator was found whose cost survives rounding. The penalty may be very close to the critical one, or a "
        "mode all but hidden from the sensors. Raise the penalty, or add a sensor."
    )


def _errorless(model: ErrorModel, other_cost: float) -> Attack | None:
    """Exact readings may leave nothing to estimate, as where the only hidden states are past controls."""
    if model.sensor_cov.any():
        return None
    with suppress(Unbounded, LimitError):
        attack = trusting_attack(model.with_floor(FLOORS[0]))
        if attack.value <= 1e-10 * (other_cost + _scale(model)):
            return attack
    return None


def _search(start: Attack, other_cost: float, share: float) -> tuple[Attack, tuple[str, ...]] | None:
    """The best gains for this floor, and what to say of them. None if they depend on a floor that is too low to run."""
    attack, doubt = best_attack(start, other_cost)
    total = attack.cost + other_cost
    floor_matters = attack.value - attack.cost > NEGLIGIBLE * total
    if floor_matters and share < FLOOR:
        return None
    if floor_matters and attack.model.start is not None:
        attack = Attack(attack.model, attack.gains, uses_roots=True)
    notes = (
        [FLOORED.format(share=share)]
        if floor_matters and attack.cost > NEGLIGIBLE * (total + _scale(attack.model))
        else []
    )
    notes += (
        [UNSETTLED.format(doubt=doubt)] if min(doubt, attack.cost) > DOUBTFUL * (total + _scale(attack.model)) else []
    )
    return attack, tuple(notes)


def _scale(model: ErrorModel) -> float:
    """A small cost in the problem's units. It stands in for a total that is zero."""
    return 1e-6 * float((model.cost_root**2).sum()) * max(model.noise, model.reach**2) + 1e-300


def _discrepancy(
    design: Design, other_cost: float, closed_loop_cost: Callable[[LinearController], float] | None
) -> float:
    """The relative difference between the design's cost and the same cost by an independent route."""
    attack = design.attack
    total = attack.value + other_cost + _scale(attack.model)
    if closed_loop_cost is None or len(attack.model.units) > CLOSED_LOOP_STATES:
        return abs(attack.forward_value() - attack.value) / total
    return abs(closed_loop_cost(design.controller) - attack.cost - other_cost) / total


def horizon_design(problem: Problem) -> tuple[Recursion, Design]:
    """The full state's optimum, and the best estimator for it. It raises `Unbounded` if the penalty is too small."""
    if problem.horizon > LONGEST:
        raise LimitError(
            f"With sensors or an input delay, the optimum is found for up to {LONGEST:,} stages, and the horizon is "
            f"{problem.horizon:,}. steady_state, hybrid_policy(problem, q) and worst_case_cost serve any horizon."
        )
    require_detectable(problem)
    plant = recurse_problem(problem).tabulated
    try:
        return plant, confirmed_design(
            horizon_model(problem, plant),
            plant.cost(),
            partial(observer_controller, problem, plant.game, plant.gains, plant.responses),
            lambda controller: _answer(problem, controller)[1].cost(),
        )
    except Undecidable:
        if _diverges(plant):
            raise Undecidable(DIVERGES) from None
        raise


def _diverges(plant: Recursion) -> bool:
    """Whether the optimal loop magnifies a state so much that its square swamps any cost."""
    loops = close_loop(plant.game, plant.gains, plant.responses).transition[:, :-1, :-1]
    loops = stretched(loops, plant.horizon, plant.game.period)
    with np.errstate(all="ignore"):
        return not np.abs(np.trace(composed(loops, 0 * loops)[0])) < EPS**-0.5


def steady_design(problem: Problem, root: Root, gains: Array, responses: Array, cost_per_stage: float) -> Design:
    """The best steady estimator, given a cycle of the full state's gains and responses, and its cost."""
    game = game_of(problem, problem.period or 1)
    model = cycle_model(problem, root, game.period)

    def controller_for(estimator_gain: Array) -> LinearController:
        return observer_controller(problem, game, gains, responses, stretched(estimator_gain, game.period), True)

    def closed_loop_cost(controller: LinearController) -> float:
        stages = game.period * 2 ** (44 - game.period.bit_length())
        answer = _answer(problem, controller, 2 * stages)[1]
        first, middle = answer.forms(np.array([0, stages]))[:, -1, -1]
        return float(first - middle) / int(stages) * model.stages

    return confirmed_design(model, cost_per_stage * model.stages, controller_for, closed_loop_cost)


def _answer(problem: Problem, controller: LinearController, horizon: int | None = None) -> tuple[Array, Recursion]:
    """The controller as gains on the whole loop's state, and the adversary's best response to them.

    Another `horizon` has no terminal cost.
    """
    game = sensed_game(problem, horizon)
    game, gains = attached(game._replace(terminal=0 * game.terminal) if horizon else game, controller)
    return gains, recurse(observable_part(problem, under_policy(game, gains), gains), game, stores_little=bool(horizon))


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorOptimum(Recursion):
    """The adversary's best response to the optimal controller, whose estimate is a part of the game's state.

    `gains` and `hessians` are still the full state's, from which regret is measured.
    """

    plant: Recursion
    design: Design
    controller_gains: Array

    @property
    def full_state(self) -> Recursion:
        return self.plant

    @property
    def attainable(self) -> Array:
        return self.controller_gains

    def cost(self) -> float:
        return self.plant.cost() + self.design.attack.cost


def sensor_optimum(problem: Problem, plant: Recursion, design: Design) -> SensorOptimum:
    """The loop that a design closes, with its adversary."""
    gains, answer = _answer(problem, design.controller)
    answer, game = answer.tabulated, answer.game
    length = len(answer.gains)
    regret_tables: dict[str, Any] = {
        "gains": widened(stretched(plant.gains, length, game.period), game.size),
        "hessians": stretched(plant.hessians, length, game.period),
    }
    inherited = {each.name: getattr(answer, each.name) for each in fields(answer)}
    return SensorOptimum(**inherited | regret_tables, plant=plant, design=design, controller_gains=gains)


def optimal_policy(best: Recursion) -> LinearPolicy:
    """The policy of an optimum."""
    return best.design.controller if isinstance(best, SensorOptimum) else full_state_policy(best)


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
    loop = close_loop(game, stretched(gains, len(stages), game.period), response)
    F, K = loop.transition[:, :n, :n], feedback[..., :n]
    offset = loop.transition[:, :n, n] + game.origin(stages + 1) - matvec(F, game.origin(stages))
    C, FL, KL = sensors_of(problem)[0], F @ L, K @ L
    return LinearController(
        A=F - FL @ C,
        B=FL,
        C=K - KL @ C,
        D=KL,
        state_offset=offset,
        control_offset=feedback[..., n],
        anti_windup=problem.B + problem.Xi @ (response[..., :n] @ problem.B),
        initial_state=problem.initial_mean,
        sensors=C,
        horizon=None if is_cycle else game.horizon,
        period=problem.period,
        stage_duration=problem.stage_duration,
    )


def cycle_model(problem: Problem, root: Root, period: int) -> ErrorModel:
    """The error's game in the steady state, over a cycle. A cycle of one has the mean of the covariances."""
    k, T = problem.n_disturbances, root.coordinates.T
    stage = back_up_stages(root.coordinates.game(linear_part(game_of(problem))), root.value, 1)
    stage = stage._replace(gains=stage.gains @ T, responses=stage.responses @ T)
    cov = problem.sample_cov.reshape(-1, k, k)
    return error_model(problem, stage, cov if len(cov) == period else cov.mean(axis=0)[None], is_cyclic=True)
