"""Dead times, cross terms, offsets and disturbance models are all the plain game, on a larger or another state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..arrays import Array, covariance_root, is_definite, symmetric, unit_diagonal
from ..stage_tables import at_stages
from .definition import Problem, checked
from .features import first_control, mean_sample, rows_for, sensors_of

TRACE = 1e-10  # of a weight: enough to break a tie, and too little to show in a cost


def with_further_states(
    problem: Problem,
    names: Sequence[str],
    A: Array,
    *,
    B: Any = 0.0,
    Xi: Any = 0.0,
    known_input: Any = 0.0,
    effect: Any = 0.0,
    weight: Any = 0.0,
    initial_mean: Any = 0.0,
    reference: Any = 0.0,
) -> dict[str, Any]:
    """The changes that put these states after the problem's own. Any sensors do not read them.

    Args:
        A, B, Xi, known_input: their rows of the plant. `A` has a column for every state, old and new.
        effect: their columns of A, in the old states' rows.
        weight: their diagonal of Q and Qf.
        reference: one vector, or a row for each of the problem's own.
    """
    n, size = problem.n_states, len(names)

    def below(matrix: Array, rows: Any) -> Array:
        return np.vstack([matrix, np.broadcast_to(rows, (size, matrix.shape[1]))])

    def beside(values: Array, further: Any) -> Array:
        return np.concatenate([values, np.broadcast_to(further, (*values.shape[:-1], size))], axis=-1)

    def weighted(matrix: Array) -> Array:
        return np.pad(matrix, (0, size)) + np.diag(beside(np.zeros(n), weight))

    own, further = rows_for(problem, "known_input"), np.atleast_2d(known_input)
    is_cyclic = {len(own), len(further)} <= {1, problem.period}
    stages = np.arange(max(len(own), len(further)) if is_cyclic else problem.horizon)
    changes = {
        "A": below(beside(problem.A, effect), A),
        "B": below(problem.B, B),
        "Xi": below(problem.Xi, Xi),
        "Q": weighted(problem.Q),
        "Qf": weighted(problem.Qf),
        "initial_mean": beside(problem.initial_mean, initial_mean),
        "initial_cov": np.pad(problem.initial_cov, (0, size)),
        "state_names": [*problem.state_names, *names],
    }
    optional = {
        "S": below(problem.S, 0),
        "state_reference": beside(problem.state_reference, reference),
        "state_min": beside(problem.state_min, -np.inf),
        "state_max": beside(problem.state_max, np.inf),
    }
    if own.any() or further.any():
        changes["known_input"] = beside(at_stages(own, stages), at_stages(further, stages))
    absent = problem._defaulted - ({"state_reference"} if np.any(reference) else set())
    changes |= {key: value for key, value in optional.items() if key not in absent}
    return {"known_input": None, **changes} | ({} if problem.C is None else {"C": beside(problem.C, 0)})


def undelayed(problem: Problem) -> Problem:
    """The problem whose last states are the controls that have not acted yet, newest first. No sensor reads those."""
    if not checked(problem).input_delay:
        return problem
    n, m, delay = problem.n_states, problem.n_controls, problem.input_delay
    names = [f"{name} at t-{lag}" for lag in range(1, delay + 1) for name in problem.control_names]
    changes = with_further_states(
        problem,
        names,
        np.pad(np.eye(len(names), k=-m), ((0, 0), (n, 0))),
        effect=np.pad(problem.B, ((0, 0), (len(names) - m, 0))),
        initial_mean=np.tile(first_control(problem), delay),
    )
    if has_singular_R(problem):  # The last controls never act. Where they are free too, a trace of cost picks zero.
        units = np.sqrt(control_weights(problem.R, problem.B, problem.Q + problem.Qf))
        free = null_space(problem.R / units / units[:, None], 1e-13).T * units
        changes["Qf"][n:, n:] = np.kron(np.eye(delay), TRACE * free.T @ free)
    C, sensor_cov = sensors_of(problem)
    sensors = {"C": np.pad(C, ((0, 0), (0, len(names)))), "sensor_cov": sensor_cov}
    return problem.replace(**changes | sensors | {"B": np.eye(n + len(names), m, -n), "input_delay": None})


class Decoupled(NamedTuple):
    """With u = F x + a new control, the cost has no cross term, and these are the plant and the weight on the state."""

    A: Array
    Q: Array
    F: Array


def decoupled(problem: Problem) -> Decoupled:
    if not problem.S.any():
        return Decoupled(problem.A, problem.Q, np.zeros_like(problem.B.T))
    Q, F = cheapest_control(problem.Q, problem.S, problem.R)
    return Decoupled(problem.A + problem.B @ F, Q, F)


def cheapest_control(Q: Array, S: Array, R: Array) -> tuple[Array, Array]:
    """The least cost of a stage, as a weight on the state, and the gain that attains it.

    It works on a root, so that a cost which the control can cancel comes out as exactly zero.
    """
    on_state, on_control = np.hsplit(covariance_root(np.block([[Q, S], [S.T, R]])), [len(Q)])
    units = unit_diagonal(R)[1]
    F = -np.linalg.lstsq(on_control / units, on_state, rcond=1e-7)[0] / units[:, None]
    rest, scale = on_state + on_control @ F, unit_diagonal(Q)[1]
    _, sizes, directions = np.linalg.svd(rest / scale, full_matrices=False)
    root = (sizes[:, None] * directions * scale)[sizes > 1e-7]
    root[:, np.abs(root).max(axis=0, initial=0) < 1e-7 * scale] = 0
    return symmetric(root.T @ root), F


def has_singular_R(problem: Problem) -> bool:
    return not is_definite(unit_diagonal(problem.R)[0] - 1e-14 * np.eye(problem.n_controls))


def control_weights(R: Array, B: Array, weight: Array) -> Array:
    """A positive size for each control's cost, to set its units by. A free control takes that of its effect."""
    effects = (np.abs(weight) @ np.abs(B) * np.abs(B)).sum(axis=0)
    return np.where(R.diagonal() > 0, R.diagonal(), np.where(effects > 0, effects, 1.0))


def steady_target(problem: Problem, outputs: Array, feedthrough: Any, set_points: Array) -> tuple[Array, Array]:
    """Rows of states and controls at which the outputs equal these rows of set points.

    Where there is one, it is a point at which the plant would rest under its mean known input and disturbance.
    """
    n, m = problem.n_states, problem.n_controls
    reading = np.hstack([outputs, np.broadcast_to(feedthrough, (len(outputs), m))])
    drift = rows_for(problem, "known_input").mean(axis=0) + problem.Xi @ mean_sample(problem)
    at_rest = np.hstack([problem.A - np.eye(n), problem.B])
    wanted = np.hstack([np.tile(-drift, (len(set_points), 1)), set_points])
    points = wanted @ np.linalg.pinv(np.vstack([at_rest, reading]), rtol=1e-12).T
    points += (set_points - points @ reading.T) @ np.linalg.pinv(reading, rtol=1e-12).T
    return points[:, :n], points[:, n:]
