"""What a problem has beyond the paper's game."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..stage_tables import at_stages
from .definition import Problem

STAGE_KEYS = ("state_reference", "control_reference", "known_input")
LIMIT_KEYS = ("control_min", "control_max", "control_rate_max")
PLANT_KEYS = ("S", "input_delay", "control_rate_max", "state_min", "state_max")  # from format version 3
EXTENSION_KEYS = ("period", *STAGE_KEYS, "control_min", "control_max", "C", "sensor_cov", *PLANT_KEYS)


def given_extensions(problem: Problem) -> list[str]:
    """The keys that it was given, of those that the paper's game lacks."""
    return [key for key in EXTENSION_KEYS if key not in problem._defaulted]


def has_limits(problem: Problem) -> bool:
    """Whether any control has a finite limit, on its value or on its rate."""
    return any(np.isfinite(getattr(problem, key)).any() for key in LIMIT_KEYS)


def has_rate_limits(problem: Problem) -> bool:
    return bool(np.isfinite(problem.control_rate_max).any())


def limited_states(problem: Problem) -> Any:
    """The positions of the states that have a limit."""
    return np.flatnonzero(np.isfinite(problem.state_min) | np.isfinite(problem.state_max))


def breaches(problem: Problem, states: Array) -> Array:
    """How far each state is beyond its limits."""
    return np.maximum(np.maximum(problem.state_min - states, states - problem.state_max), 0)


def first_control(problem: Problem) -> Array:
    """What was applied before stage 0."""
    control: Array = np.clip(rows_for(problem, "control_reference")[0], problem.control_min, problem.control_max)
    return control


def within_limits(problem: Problem, controls: Array, previous: Array | None) -> Array:
    """What the actuator makes of these controls, after the previous ones. The compiled step does the same."""
    if previous is not None:
        rate = problem.control_rate_max
        controls = np.minimum(np.maximum(controls, previous - rate), previous + rate)
    return np.minimum(np.maximum(controls, problem.control_min), problem.control_max)


def has_offsets(problem: Problem) -> bool:
    """Whether it has a reference or a known input other than zero."""
    return any(getattr(problem, key).any() for key in STAGE_KEYS)


def without_limits(problem: Problem) -> Problem:
    """The same problem with free controls."""
    return problem.replace(**dict.fromkeys(LIMIT_KEYS)) if has_limits(problem) else problem


def without_sensors(problem: Problem) -> Problem:
    """The same problem for a controller that sees the state."""
    return problem if problem.C is None else problem.replace(C=None, sensor_cov=None)


def rows_for(problem: Problem, key: str) -> Array:
    """One of the `STAGE_KEYS`, as rows for `at_stages`. The state's reference also serves stage N."""
    rows: Array = np.atleast_2d(getattr(problem, key))
    if (rows == rows[0]).all():
        return rows[:1]
    if key == "state_reference" and len(rows) == problem.horizon != problem.period:
        return np.vstack([rows, rows[-1]])
    return rows


def mean_sample(problem: Problem) -> Array:
    """Over all the stages."""
    mean: Array = problem._law.mean.mean(axis=0)
    return mean


def mean_drifts(problem: Problem, stages: Any) -> Array:
    """What the known input and the samples' mean add to the state at each of these stages."""
    known, means = at_stages(rows_for(problem, "known_input"), stages), at_stages(problem._law.mean, stages)
    drifts: Array = known + means @ problem.Xi.T
    return drifts


def is_cyclic(problem: Problem) -> bool:
    """Whether the samples' moments, the references and the known input are constant or repeat with the period."""
    lengths = {len(problem._law.mean), *(len(rows_for(problem, key)) for key in STAGE_KEYS)}
    return lengths <= {1, problem.period}


def sample_sets(problem: Problem) -> Array:
    """The samples as sets for `at_stages`. The copy is writable, so that one compilation serves all."""
    return problem._law.points.copy()


def mirrored(problem: Problem) -> Problem:
    """A cyclic problem with the same data over the horizon. Beyond each end, they are played backwards."""
    N = problem.horizon
    stages, states = np.r_[0:N, N - 1 : -1 : -1], np.r_[0:N, N:0:-1]
    data = {
        key: at_stages(rows_for(problem, key), states if key == "state_reference" else stages) for key in STAGE_KEYS
    }
    samples = at_stages(problem._law.points, stages) if problem._law.by_stage else problem.samples
    return problem.replace(period=2 * N, horizon=2 * N, samples=samples, **data)


def output_names(problem: Problem) -> tuple[str, ...]:
    """A sensor of one state has that state's name."""
    if problem.C is None:
        return problem.state_names
    return tuple(
        problem.state_names[row.argmax()] if np.count_nonzero(row) == row.sum() == 1 else f"y{i}"
        for i, row in enumerate(problem.C, 1)
    )


def sensors_of(problem: Problem) -> tuple[Array, Array]:
    """C and the covariance of the sensors' noise. With no sensors, the state is read exactly."""
    if problem.C is None or problem.sensor_cov is None:
        return np.eye(problem.n_states), np.zeros_like(problem.A)
    return problem.C, problem.sensor_cov


def is_off_center(problem: Problem) -> bool:
    """Whether references, a known input or limits may keep the loop far from zero."""
    return has_offsets(problem) or has_limits(problem)


def require_no_robot(problem: Problem, what: str) -> None:
    """Refuse what would silently take a robot's accelerations for its torques."""
    if problem._robot:
        raise InputError(
            f"{what} has no meaning for the robot {problem.name}, whose torques are not linear in its state. For its "
            "linear game in accelerations, use env.unwrapped.problem."
        )
