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
from ...problem import Problem, Samples, phases_of, rows_for, run_numbers, sensors_of
from ...stage_tables import at_stages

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

    @property
    def companion(self) -> Array:
        """What carries the past disturbances one stage on."""
        k, size = self.coefficients.shape
        return np.vstack([self.coefficients, np.eye(size - k, size)])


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
    used, coefficients = past.any(axis=0), np.zeros((k, order * k))
    units = np.linalg.norm(past[:, used], axis=0)
    coefficients[:, used] = np.linalg.lstsq(past[:, used] / units, deviations[rows], rcond=1e-7)[0].T / units
    model = Autoregression(means, coefficients, deviations[rows] - past @ coefficients.T, past.T @ past / len(rows))
    if (growth := np.abs(np.linalg.eigvals(model.companion)).max()) >= 1 - 1e-9:
        raise InputError(
            f"At AR order {order}, the fitted disturbance never dies down: it grows by a factor of {growth:.6g} "
            "a stage. The log has a trend or a pure cycle. Give the problem that period, or give a longer log."
        )
    return model


def with_disturbance_memory(problem: Problem, model: Autoregression, is_measured: bool) -> Problem:
    """The problem on (x, w[t-1], w[t-2], ...). Unless those are measured, the controller must estimate them."""
    (k, size), n = model.coefficients.shape, problem.n_states
    lags, known = range(1, size // k + 1), rows_for(problem, "known_input")
    stages = np.arange(max(len(model.means), len(known)) if len(known) in (1, problem.period) else len(known))
    past_means = np.hstack([at_stages(model.means, stages - lag) for lag in lags])
    intercepts = at_stages(model.means, stages) - past_means @ model.coefficients.T
    channel = np.vstack([problem.Xi, np.eye(size, k)])
    known_input = np.pad(at_stages(known, stages), ((0, 0), (0, size))) + intercepts @ channel.T
    C, sensor_cov = sensors_of(problem)
    sensors: dict[str, Any] = {"C": np.pad(C, ((0, 0), (0, size))), "sensor_cov": sensor_cov}
    if is_measured:
        errors = np.diag(np.tile(MEASUREMENT_ERROR * model.innovations.var(axis=0), len(lags)))
        sensors = {"C": block_diag(C, np.eye(size)), "sensor_cov": block_diag(sensor_cov, errors)}
    reference = problem.state_reference
    return problem.replace(
        A=np.block([[problem.A, problem.Xi @ model.coefficients], [np.zeros((size, n)), model.companion]]),
        B=np.pad(problem.B, ((0, size), (0, 0))),
        Xi=channel,
        Q=np.pad(problem.Q, (0, size)),
        Qf=np.pad(problem.Qf, (0, size)),
        samples=model.innovations,
        initial_mean=np.append(problem.initial_mean, past_means[0]),
        initial_cov=block_diag(problem.initial_cov, model.past_cov),
        state_reference=np.concatenate([reference, np.zeros((*reference.shape[:-1], size))], axis=-1),
        known_input=known_input,
        state_names=[
            *problem.state_names,
            *(f"{name} at t-{lag}" for lag in lags for name in problem.disturbance_names),
        ],
        disturbance_names=[f"innovation of {name}" for name in problem.disturbance_names],
        **({} if is_measured and problem.C is None else sensors),
    )
