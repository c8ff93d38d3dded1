"""A disturbance that persists, as further states of the plant.

    w[t] - mean[t] = the sum over lags i of Phi[i] (w[t-i] - mean[t-i]) + innovation[t]

The mean is a cycle if the problem has a period. The game is then the usual one, with the innovations as its samples.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array
from ...errors import InputError
from ...problem import Problem, Samples, phases_of, rows_for, run_numbers, sensors_of, with_further_states
from ...stage_tables import at_stages
from ..regression import companion, poles_of, regress

ROWS_PER_COEFFICIENT = 5
# The variance of a measured disturbance's error, as a share of the innovation's. If the design trusted the model and
# all its inputs, it would ignore the plant's own sensors, and run open loop.
MEASUREMENT_ERROR = 0.5


@dataclass(frozen=True, eq=False)
class Autoregression:
    means: Array  # (1 or period, k)
    coefficients: Array  # (k, order * k): on the past disturbances, newest first
    innovations: Array  # (rows, k)
    past_cov: Array  # of the past disturbances about their means


def fit_autoregression(log: Samples, order: int, period: int | None) -> Autoregression:
    """By least squares, on the rows that have `order` rows before them with no gap."""
    k, phases = log.values.shape[1], phases_of(log, period or 1)
    if np.bincount(phases, minlength=period or 1).min() < 2:
        phases = 0 * phases
    counts = np.bincount(phases)
    means = np.column_stack([np.bincount(phases, column) / counts for column in log.values.T])
    deviations = log.values - means[phases]
    varies = np.abs(deviations).max(axis=0) > 1e-11 * np.abs(log.values).max(axis=0)
    deviations[:, ~varies] = 0  # What is left of a constant column is rounding.
    runs = run_numbers(log)
    rows = order + np.flatnonzero(runs[order:] == runs[:-order])
    if len(rows) < (needed := ROWS_PER_COEFFICIENT * order * k):
        raise InputError(
            f"AR order {order} needs {needed} design rows that follow others without a gap, and there are "
            f"{len(rows)}. Give a longer log, or a lower order (memory)."
        )
    past = np.hstack([deviations[rows - lag] for lag in range(1, order + 1)])
    coefficients = regress(past, deviations[rows], rcond=1e-7)[0].T
    if (growth := np.abs(poles_of(coefficients)).max()) >= 1 - 1e-9:
        raise InputError(
            f"At AR order {order}, the fitted disturbance never dies down: it grows by a factor of {growth:.6g} "
            "a stage. The log has a trend or a pure cycle. Give the problem that period, or give a longer log."
        )
    return Autoregression(means, coefficients, deviations[rows] - past @ coefficients.T, past.T @ past / len(rows))


def with_disturbance_memory(problem: Problem, model: Autoregression, is_measured: bool) -> Problem:
    """The problem on (x, w[t-1], w[t-2], ...). Unless those are measured, the controller must estimate them."""
    (k, size), n = model.coefficients.shape, problem.n_states
    lags, phases = range(1, size // k + 1), np.arange(len(model.means))
    past_means = np.hstack([at_stages(model.means, phases - lag) for lag in lags])
    intercepts = model.means - past_means @ model.coefficients.T
    changes = with_further_states(
        problem,
        [f"{name} at t-{lag}" for lag in lags for name in problem.disturbance_names],
        np.pad(companion(model.coefficients), ((0, 0), (n, 0))),
        Xi=np.eye(size, k),
        effect=problem.Xi @ model.coefficients,
        initial_mean=past_means[0],
    )
    known = np.pad(rows_for(problem, "known_input"), ((0, 0), (0, size)))
    stages = np.arange(max(len(intercepts), len(known)) if len(known) in (1, problem.period) else len(known))
    C, sensor_cov = sensors_of(problem)
    sensors: dict[str, Any] = {"C": np.pad(C, ((0, 0), (0, size))), "sensor_cov": sensor_cov}
    if is_measured:
        errors = np.diag(np.tile(MEASUREMENT_ERROR * model.innovations.var(axis=0), len(lags)))
        sensors = {"C": block_diag(C, np.eye(size)), "sensor_cov": block_diag(sensor_cov, errors)}
    changes |= {
        "samples": model.innovations,
        "initial_cov": block_diag(problem.initial_cov, model.past_cov),
        "known_input": at_stages(known, stages) + at_stages(intercepts, stages) @ changes["Xi"].T,
        "disturbance_names": [f"innovation of {name}" for name in problem.disturbance_names],
    }
    return problem.replace(**changes | ({} if is_measured and problem.C is None else sensors))
