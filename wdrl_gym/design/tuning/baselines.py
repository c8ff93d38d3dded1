"""The simple alternatives that robustness has to beat: LQG with another R, and a PI controller."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...arrays import Array
from ...errors import InputError
from ...problem import Problem, rows_for, sensors_of, steady_target
from ...solver import LinearController, held_outputs
from ...stage_tables import at_stages

DECADES = range(-3, 4)  # of the factor on R
HALVINGS = 4  # of the step, about the best so far
RESPONSE = 10  # stages of the step response that pair the controls with the outputs


def best_R_factor(cost_of: Callable[[float], float]) -> float:
    """A search over decades, and then ever closer about the best. Among equals, the factor nearest to 1 wins."""

    @cache
    def rank(exponent: float) -> tuple[float, float]:
        return cost_of(float(f"{10**exponent:.2g}")), abs(exponent)

    best: float = min(DECADES, key=rank)
    for step in 0.5 ** np.arange(1, HALVINGS + 1):
        best = min(best, best - step, best + step, key=rank)
    return float(f"{10**best:.2g}")


def tuned_pi(
    problem: Problem, cost_of: Callable[[LinearController], float], slowest: float = math.inf
) -> LinearController | None:
    """A PI for each control, unless some control has no output of its own to hold.

    A pattern search finds the gain, the integral time, and how early a changing set point is given to it.
    The integral time is at most `slowest` stages.
    """
    try:
        outputs = held_outputs(problem)[0]
    except InputError:
        return None
    if len(outputs) != problem.n_controls:
        return None
    C = sensors_of(problem)[0][outputs]
    response = _early_response(problem, C)
    rows, controls = linear_sum_assignment(response * np.linalg.pinv(response).T, maximize=True)  # relative gains
    if not response[rows, controls].all():
        return None
    gain = np.zeros_like(response.T)
    gain[controls, rows] = 1 / response[rows, controls]

    def controller(point: tuple[float, ...]) -> LinearController:
        return _pi(problem, outputs, 2 ** point[0] * gain, min(2 ** point[1], slowest), round(point[2]))

    cost = cache(lambda point: cost_of(controller(point)))
    time = math.log2(RESPONSE + 2 * problem.input_delay)
    best = min(((size, time, 0.0) for size in (-4.0, -2.0, 0.0, 2.0)), key=cost)
    has_changes = len(rows_for(problem, "state_reference")) > 1
    for step in (1.0, 0.5, 0.25):
        moves = np.diag([step, 2 * step, float(has_changes)])
        for _ in range(12):
            nearby = [tuple(np.add(best, move).tolist()) for move in (*moves, *-moves)]
            if best is (best := min(best, *nearby, key=cost)):
                break
    return controller(best)


def _early_response(problem: Problem, C: Array) -> Array:
    """To a step in each control, some stages after it first shows."""
    moved, response, ages = problem.B, 0 * C @ problem.B, np.zeros(problem.n_controls)
    for _ in range(problem.n_states + RESPONSE):
        response = response + C @ moved
        ages += response.any(axis=0)
        moved = problem.A @ moved * (ages < RESPONSE)
    return response


def _pi(problem: Problem, outputs: Any, gain: Array, integral_time: float, lead: int) -> LinearController:
    """Its integral starts at the control that would hold the set point, and is reset at a limit."""
    C, references, m = sensors_of(problem)[0][outputs], rows_for(problem, "state_reference"), problem.n_controls
    is_endless = len(references) in (1, problem.period)
    stages = np.arange(len(references) if is_endless else problem.horizon) + lead
    set_points = at_stages(references, stages if is_endless else stages.clip(0, problem.horizon)) @ C.T
    offsets, on_readings = set_points @ gain.T, -gain @ np.eye(problem.n_outputs)[outputs]
    resting = steady_target(problem, C, 0, set_points[:1])[1][0]
    return LinearController(
        np.eye(m),
        on_readings / integral_time,
        np.eye(m),
        on_readings,
        state_offset=offsets / integral_time,
        control_offset=offsets,
        anti_windup=np.eye(m),
        initial_state=np.clip(resting, problem.control_min, problem.control_max),
        period=problem.period if is_endless and len(references) > 1 else None,
    )
