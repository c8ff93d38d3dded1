"""Estimator gains that leave the adversary bounded, if any do.

The adversary moves neither the sensors' noise nor the first state, so such gains exist exactly when an H-infinity
filter does for noise-free sensors. That is the limit of the filters for which the noise is the adversary's too, but
scaled by a factor that falls to zero. The first of those that exists is a start for the search for the best gains.

A filter's Riccati recursion is the Bellman back-up of the transposed plant, with time reversed.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import LimitError
from ...stage_tables import stretched
from ..core.back_ups import back_up_stages
from ..core.breakdowns import Unbounded, solved
from ..core.game import Game, homogeneous, uncontrolled
from .error_game import Attack, ErrorModel, cyclic_value

NOISE_FACTORS = np.append(10.0 ** -np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8]), 0)
FLOOR = 1e-10  # of the noise: the share at which a design can be run, and its cost confirmed, in floating point
SETTLING = 30  # stages, after which a steady filter is found by doubling


def first_attack(model: ErrorModel, factors: Array = NOISE_FACTORS) -> Attack:
    """The attack on the first gains that are found to be admissible. It raises `Unbounded` if none are."""
    # The factors are relative to the cost of Kalman's error or, where that is tiny, of an error the size of the noise.
    size = float((model.cost_root**2).sum(axis=(1, 2)).max()) * model.noise
    with suppress(Unbounded, LimitError):
        gains, priors = _filter(model, is_robust=False)
        size = max(size, float((model.cost_root @ priors * model.cost_root).sum(axis=(1, 2)).max()))
        attack = Attack(model, gains)
        if not model.gamma and model.start is not None:
            attack.kalman_priors = priors
        return attack
    identity = np.eye(model.cov.shape[1])
    for factor in factors / (size or 1) if model.gamma else ():
        shared = replace(
            model,
            cov=model.gamma * identity + factor * model.cov,
            sensor_cov=factor * model.sensor_cov,
            start=None if model.start is None else factor * model.start,
        )
        floored = replace(shared, floor=FLOOR * float(shared.process_cov.max() or 1))
        with suppress(Unbounded, LimitError):
            return Attack(model, _filter(floored, is_robust=True)[0])
    return trusting_attack(model)


def trusting_attack(model: ErrorModel) -> Attack:
    """That on the gains which take the readings for true. If they tell the whole state, nothing moves the error."""
    return Attack(model, stretched(np.linalg.pinv(model.C)[None], model.stages))


def is_admissible(model: ErrorModel) -> bool:
    """Whether `first_attack` finds gains. Close to the threshold only the least factors can serve."""
    try:
        first_attack(model.with_floor(FLOOR), NOISE_FACTORS[:-3:-1])
    except Unbounded:
        return False
    return True


def _filter(model: ErrorModel, is_robust: bool) -> tuple[Array, Array]:
    """The gains of Kalman's filter or of the H-infinity filter, and the covariances of its priors."""
    floor = model.floor * np.eye(len(model.units))
    process = model.process_cov + floor
    if model.start is not None:
        game = _transposed(model, process, model.stages, is_robust)
        first = homogeneous(model.start + floor)
    else:
        # Admissibility does not depend on the noise, so a cycle can start from the constant gain for its mean.
        game = _transposed(model, process.mean(axis=0)[None], 1, is_robust)
        with np.errstate(all="ignore"):
            first = cyclic_value(game, back_up_stages(game, game.terminal, SETTLING * game.period).values[0])
    stages = back_up_stages(game, first, game.period)
    step = 2 if is_robust else 1
    priors, innovations = stages.values[:0:-step, :-1, :-1], stages.hessians[::-step]
    gains = solved(innovations, model.C @ priors).mT
    return stretched(gains, model.stages), priors


def _transposed(model: ErrorModel, process: Array, count: int, is_robust: bool) -> Game:
    """The game whose values are the covariances of the filter's priors. Its controls are the sensors.

    A robust filter takes two of its stages for each of the plant's: it reads the sensors, and then meets the adversary.
    """
    n = len(model.units)
    drift, process, channel = model.transition[:count][::-1].mT, process[::-1], model.cost_root[:count][::-1].mT
    sensors = np.pad(model.C.T, ((0, 1), (0, 0)))[None]
    if is_robust:
        drift, sensors = _alternating(drift, np.eye(n)), _alternating(np.zeros((count, *sensors.shape[1:])), sensors)
        process, channel = _alternating(process, 0), _alternating(channel, 0)
    else:
        channel = np.zeros((1, n, 1))
    no_samples = np.zeros((1, channel.shape[2], channel.shape[2]))
    game = uncontrolled(drift, channel, process, no_samples, np.zeros((1, n, 0)), float(is_robust))
    stages = 2 * count if is_robust else count
    return game._replace(B=sensors, R=model.reading_cov, period=stages, horizon=stages)


def _alternating(rows: Array, between: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(rows, between), axis=1).reshape(-1, *rows.shape[1:])
