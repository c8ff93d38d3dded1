"""Estimator gains that leave the adversary bounded, if any do.

The adversary moves neither the sensors' noise nor the first state, so such gains exist exactly when an H-infinity
filter does for noise-free sensors. That is the limit of the filters for which the noise is the adversary's too, but
scaled by a factor that falls to zero. The first of those that exists is also close to the best estimator.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from ...arrays import Array, diagonal, psd_root, symmetric
from ...compiled import compiled
from ..core.back_ups import Unbounded
from ..core.bellman import solve_definite
from .error_game import Attack, ErrorModel

NOISE_FACTORS = 10.0 ** -np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8, 11])
FLOOR = 1e-13  # the share that every direction gets of a covariance, so that exact sensors need no special case


def first_attack(model: ErrorModel, factors: Array = NOISE_FACTORS) -> Attack:
    """The attack on the first gains that are found to be admissible. It raises `Unbounded` if none are."""
    for gains in _candidates(model, factors):
        with suppress(Unbounded):
            return model.attack(gains)
    raise Unbounded


def is_admissible(model: ErrorModel) -> bool:
    """Whether `first_attack` finds gains. Close to the threshold only the least factors can serve."""
    try:
        first_attack(model, NOISE_FACTORS[:-3:-1])
    except Unbounded:
        return False
    return True


def _candidates(model: ErrorModel, factors: Array) -> Iterator[Array]:
    """Kalman's gains, and then ever more robust ones."""
    noise, moves = model.channel @ model.cov @ model.channel.mT, model.gamma * model.channel @ model.channel.mT
    size = 1.0
    if (kalman := _filter(model, noise, 1.0, 0 * model.cost)) is not None:
        yield kalman[0]
        size = float((kalman[1] * model.cost).sum(axis=(1, 2)).max()) or size
    for factor in factors / size if model.gamma else ():
        if (robust := _filter(model, moves + factor * noise, factor, model.cost)) is not None:
            yield robust[0]


def _filter(model: ErrorModel, process: Array, factor: float, cost: Array) -> tuple[Array, Array] | None:
    """The gains of an H-infinity filter and the bounds on its error, unless it does not exist."""
    count, n, _ = process.shape
    floor = FLOOR * (np.abs(process).max() or 1.0) * np.eye(n)
    sensor_cov = factor * model.sensor_cov
    if model.start is not None:
        gains, errors = np.empty((count, n, len(model.C))), np.empty((count, n, n))
        tables = (
            np.array(each, order="C")
            for each in (model.transition, process + floor, psd_root(cost), model.C, sensor_cov)
        )
        transition, process, cost_root, C, V = tables
        exists = _filter_pass(transition, process, cost_root, C, V, factor * model.start + floor, gains, errors)
        return (gains, errors) if exists else None
    # Admissibility does not depend on the noise, so a cycle can start from the constant gain for its mean.
    process = process.mean(axis=0) + floor
    sensor_cov = sensor_cov + FLOOR * np.diag(np.maximum(diagonal(model.C @ process @ model.C.T), ~model.C.any(axis=1)))
    scale = np.sqrt(diagonal(model.C @ process @ model.C.T + sensor_cov))
    size = np.abs(process).max()
    C = model.C / scale[:, None] * np.sqrt(size)
    V = sensor_cov / scale / scale[:, None]
    outputs = np.vstack([C, np.sqrt(size) * psd_root(cost[0])])
    try:
        with np.errstate(all="ignore"):
            X = scipy.linalg.solve_discrete_are(
                model.transition[0].T,
                outputs.T,
                symmetric(process) / size,
                scipy.linalg.block_diag(V, -np.eye(n)),
                balanced=False,
            )
            gain = np.linalg.solve(C @ X @ C.T + V, C @ X).T
    except (ValueError, np.linalg.LinAlgError):
        return None
    return np.tile(gain * np.sqrt(size) / scale, (count, 1, 1)), size * (X - gain @ C @ X)[None]


@compiled()
def _filter_pass(
    transition: Array, process: Array, cost_root: Array, C: Array, V: Array, prior: Array, gains: Array, errors: Array
) -> bool:
    """Fill the last two. With no cost, this is Kalman's filter."""
    identity = np.eye(len(prior))
    for t in range(len(gains)):
        gain = np.dot(C, prior)
        innovation = np.dot(gain, C.T) + V
        for i in range(len(C)):
            innovation[i, i] += FLOOR * innovation[i, i] if innovation[i, i] else 1.0
        if not solve_definite(innovation, gain):
            return False
        kept = identity - np.dot(gain.T, C)
        error = np.dot(np.dot(kept, prior), kept.T) + np.dot(np.dot(gain.T, V), gain)
        for i in range(len(prior)):
            for j in range(len(C)):
                gains[t, i, j] = gain[j, i]
            for j in range(len(prior)):
                errors[t, i, j] = error[i, j]
        exposed = np.dot(cost_root[t], error)
        growth = exposed.copy()
        if not solve_definite(identity - np.dot(exposed, cost_root[t]), growth):
            return False
        prior = np.dot(np.dot(transition[t], error + np.dot(exposed.T, growth)), transition[t].T) + process[t]
        prior = (prior + prior.T) / 2
    return True
