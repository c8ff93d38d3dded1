"""A cost, a set point and sensors that are given as outputs, y = C x + D u + E w + offset.

What a problem cannot say of an output directly, a further state holds for one stage.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import checks
from .definition import Problem, from_dict
from .features import mean_sample, rows_for
from .stage_data import stage_lengths, stage_vectors
from .transformations import cheapest_control, steady_target, with_further_states

OUTPUT_KEYS = ("Cz", "Dz", "Qz", "z_reference", "z_offset", "y_offset")


class Outputs(NamedTuple):
    """Their blocks: on the state, on the control, and on the disturbance."""

    C: Array
    D: Array
    E: Array


def problem_with_outputs(
    values: Mapping[str, Any], performance: Outputs | None = None, measured: Outputs | None = None
) -> Problem:
    """The problem of these arguments, which may have the `OUTPUT_KEYS`."""
    keys = {key: value for key, value in values.items() if key in OUTPUT_KEYS and value is not None}
    values = {key: value for key, value in values.items() if key not in OUTPUT_KEYS}
    if performance is None and keys.keys() <= {"y_offset"}:
        problem = from_dict(values)
    else:
        problem = from_dict({"Q": 0, "R": 0, **values})
        problem = _with_cost(problem, performance or _stated(problem, keys), keys)
    if "y_offset" in keys:
        if problem.C is None:
            raise InputError("y_offset is added to the sensors' readings. Give C too.")
        offset = stage_vectors("y_offset", keys["y_offset"], problem.n_outputs, {})
        problem = _held_in_readings(problem, np.arange(problem.n_outputs), "offset of y", offset=offset)
    return problem if measured is None else _with_feedthrough(problem, measured)


def _stated(problem: Problem, keys: Mapping[str, Any]) -> Outputs:
    """The sensors' outputs, unless others are given."""
    if "Cz" not in keys and problem.C is None:
        raise InputError(f"{', '.join(keys)} need the outputs that they speak of. Give Cz, or sensors C.")
    C = checks.sensors(keys.get("Cz", problem.C), problem.n_states, "Cz")
    D = checks.channel("Dz", keys["Dz"], len(C), "output") if "Dz" in keys else np.zeros((len(C), problem.n_controls))
    if D.shape[1] != problem.n_controls:
        raise InputError(f"Dz must have {problem.n_controls} columns, one for each control, got shape {D.shape}.")
    return Outputs(C, D, np.zeros((len(C), problem.n_disturbances)))


def _with_cost(problem: Problem, outputs: Outputs, keys: Mapping[str, Any]) -> Problem:
    """Add (z - z_reference)' Qz (z - z_reference) to each stage's cost."""
    size, n = len(outputs.C), problem.n_states
    weight = checks.weight("Qz", keys.get("Qz", 1), size)
    is_measured = "Cz" not in keys and problem.C is not None and np.array_equal(problem.C, outputs.C)
    offset = keys.get("z_offset", keys.get("y_offset", 0) if is_measured else 0)
    lengths = stage_lengths(problem.period, problem.horizon)
    wanted = np.atleast_2d(stage_vectors("z_reference", keys.get("z_reference"), size, lengths))
    wanted = wanted - stage_vectors("z_offset", offset, size, {})
    if wanted.any():
        problem = problem.replace(**_references(problem, outputs, wanted - outputs.E @ mean_sample(problem)))
    joint = np.hstack(outputs[:2]).T @ weight @ np.hstack(outputs[:2])
    # The disturbance comes after the control, and so does a delayed control's effect. The next stage pays for those.
    if outputs.E.any() or (problem.input_delay and joint[:n, n:].any()):
        rows, level = np.pad(outputs.C, ((0, 0), (0, size))), wanted[0]
        names, start = [f"z{i + 1} at t-1" for i in range(size)], {"initial_mean": level, "reference": level}
        changes = with_further_states(
            problem, names, rows, B=outputs.D, Xi=outputs.E, known_input=level - wanted, **start
        )
        changes |= {key: changes[key] + np.pad(weight, (n, 0)) for key in ("Q", "Qf")}
        return problem.replace(**changes)
    Q, S, R = problem.Q + joint[:n, :n], problem.S + joint[:n, n:], problem.R + joint[n:, n:]
    # A last stage has no control, so by default it costs the least that a control could make it.
    terminal = {"Qf": cheapest_control(Q, S, R)[0]} if "Qf" in problem._defaulted else {}
    return problem.replace(Q=Q, R=R, **({"S": S, **terminal} if S.any() else {}))


def _references(problem: Problem, outputs: Outputs, wanted: Array) -> dict[str, Any]:
    for key in {"state_reference", "control_reference"} - problem._defaulted:
        raise InputError(
            f"The problem has a {key}, and z_reference and the offsets would set it too. Give one or the other. "
            "A problem that was loaded or saved keeps only the references, so change z_reference in its first file."
        )
    states, controls = steady_target(problem, outputs.C, outputs.D, wanted)
    if not np.allclose(states @ outputs.C.T + controls @ outputs.D.T, wanted, atol=1e-8 * np.abs(wanted).max()):
        raise InputError("No state gives all the outputs their set points, since some repeat others. Leave those out.")
    return {"state_reference": states, "control_reference": controls}


def _with_feedthrough(problem: Problem, outputs: Outputs) -> Problem:
    """A reading with a stage's disturbance in it arrives at the next stage. Any other has the previous control."""
    is_late: Any = outputs.E.any(axis=1)
    rows = np.flatnonzero(is_late | outputs.D.any(axis=1))
    if not rows.size:
        return problem
    late = np.pad(outputs.C * is_late[:, None], ((0, 0), (0, problem.n_states - outputs.C.shape[1])))
    C, plant = problem.C - late, np.hstack([problem.A, problem.B, problem.Xi])
    is_plain = ~rows_for(problem, "known_input").any(axis=0)
    for i in np.flatnonzero(is_late):  # A performance output's state may hold this very reading.
        for j in np.flatnonzero(
            is_plain & (plant == np.concatenate([late[i], outputs.D[i], outputs.E[i]])).all(axis=1)
        )[:1]:
            C[i, j], rows = 1, rows[rows != i]
    problem = problem.replace(C=C)
    if not rows.size:
        return problem
    return _held_in_readings(problem, rows, "direct part of y", late[rows], B=outputs.D[rows], Xi=outputs.E[rows])


def _held_in_readings(
    problem: Problem, rows: Any, label: str, on_state: Any = 0.0, offset: Any = 0.0, **inputs: Array
) -> Problem:
    """With a further state that is added to each of these sensors' readings."""
    A = np.zeros((len(rows), problem.n_states + len(rows)))
    A[:, : problem.n_states] = on_state
    names = [f"{label}{i + 1}" for i in rows]
    means = {"B": rows_for(problem, "control_reference").mean(axis=0), "Xi": mean_sample(problem)}
    at_rest = (
        problem.state_reference @ A[:, : problem.n_states].T + offset + sum(inputs[key] @ means[key] for key in inputs)
    )
    changes = with_further_states(
        problem, names, A, known_input=offset, initial_mean=offset, reference=at_rest, **inputs
    )
    changes["C"][rows, problem.n_states :] = np.eye(len(rows))
    return problem.replace(**changes)
