"""The best estimator gains: those that are Kalman's against their own worst attack.

The value's gradient in a gain L is 2 Z (L S - X C'), with Z the error's weight, X the prior's covariance and S the
innovation's. So the step to Kalman's gain X C' S^-1 descends, and it serves as the preconditioner of L-BFGS. SciPy's
takes none, and cannot step back from gains at which the value is infinite.

The value rises to infinity at the edge of the admissible gains only if the noise excites the worst attack. With few
samples or nearly exact sensors it hardly does, and the search jams at that edge. Noise that is added in every
direction, and then withdrawn, keeps it inside.
"""

import warnings
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import EPS, Array, diagonal
from ...errors import WDRLWarning
from ..core.back_ups import Unbounded
from .error_game import Attack, ErrorModel
from .hinf_filter import first_attack

HISTORY = 30
QUICK, PATIENT = 100, 400  # iterations
TOLERANCE = 1e-15  # of the cost, for the fall that a further step promises
SETTLED = 1e-10  # from which that is good enough
DOUBTFUL = 1e-5  # from which it is worth a warning
ROUNDS = 12  # of added noise, each a tenth of the last


def best_attack(model: ErrorModel, other_cost: float) -> Attack:
    """The saddle point of the error's game. `other_cost` is the rest of the cost, for the tolerance."""
    start = first_attack(model)
    floor = 1e-3 * other_cost + 1e-12 * start.value
    attack, doubt = _descend(model, start, QUICK, TOLERANCE, floor)
    if min(doubt, attack.value) > SETTLED * (attack.value + floor) and model.gamma:
        attack, doubt = _from_inside(model, start, floor)
    doubt = min(doubt, attack.value)
    if doubt > DOUBTFUL * (attack.value + other_cost):
        warnings.warn(
            f"The estimator's cost, {attack.value:.8g}, is exact for its gains, but better gains might save about "
            f"{doubt:.1g}. The penalty is very close to the critical one, or too little of the "
            "plant is noisy.",
            WDRLWarning,
            stacklevel=2,
        )
    return attack


def _from_inside(model: ErrorModel, attack: Attack, floor: float) -> tuple[Attack, float]:
    """The best gains for ever less added noise, and an estimate of what they leave to be saved."""
    identity = np.eye(model.cov.shape[1])
    added = 0.1 * model.gamma * attack.value / len(model.cov)
    for _ in range(ROUNDS):
        noisy = replace(model, cov=model.cov + added * identity)
        inside, doubt = _descend(noisy, noisy.attack(attack.gains), PATIENT, 1e-9, floor)
        attack = model.attack(inside.gains)
        doubt += inside.value - attack.value
        if doubt <= DOUBTFUL / 10 * (attack.value + floor):
            break
        added /= 10
    # An optimum that lies inside is now near, and can be found to the last digits.
    polished, rest = _descend(model, attack, PATIENT, TOLERANCE, floor)
    return (polished, rest) if rest <= SETTLED * (polished.value + floor) else (attack, doubt)


def _descend(
    model: ErrorModel, attack: Attack, iterations: int, tolerance: float, floor: float
) -> tuple[Attack, float]:
    """The attack on the best gains found, and the fall that a further step promises."""
    gradient, step = _slopes(model, attack)
    history: deque[tuple[Array, Array, Array, float]] = deque(maxlen=HISTORY)
    for _ in range(iterations):
        if np.vdot(gradient, step) <= tolerance * (attack.value + floor):
            break
        direction = _direction(gradient, step, history)
        better = _line_search(model, attack, direction, float(np.vdot(gradient, direction)))
        if better is None and not history:
            break
        if better is None:
            history.clear()
            continue
        new_gradient, new_step = _slopes(model, better)
        moved, change = better.gains - attack.gains, new_gradient - gradient
        if (curvature := float(np.vdot(moved, change))) > 0:
            history.append((moved, change, new_step - step, curvature))
        attack, gradient, step = better, new_gradient, new_step
    return attack, float(np.vdot(gradient, step)) / 2


def _slopes(model: ErrorModel, attack: Attack) -> tuple[Array, Array]:
    """The value's gradient, and the gains minus Kalman's. An innovation that never occurs keeps its gain."""
    cross = attack.priors @ model.C.T
    innovations = model.C @ cross + model.sensor_cov
    residual = attack.gains @ innovations - cross
    scale = np.sqrt(np.abs(diagonal(innovations)))[:, None]
    scale[scale == 0] = 1
    inverse = np.linalg.pinv(innovations / scale / scale.mT, rtol=1e-12, hermitian=True) / scale / scale.mT
    return 2 * attack.weights @ residual, residual @ inverse


def _direction(gradient: Array, step: Array, history: Sequence[tuple[Array, Array, Array, float]]) -> Array:
    """The two loops of L-BFGS. The changes of `step` stand for the preconditioned changes of the gradient."""
    shares = []
    for moved, change, step_change, curvature in reversed(history):
        shares.append(np.vdot(moved, gradient) / curvature)
        gradient, step = gradient - shares[-1] * change, step - shares[-1] * step_change
    for moved, change, _, curvature in history:
        step = step + (shares.pop() - np.vdot(change, step) / curvature) * moved
    return -step


def _line_search(model: ErrorModel, attack: Attack, direction: Array, slope: float) -> Attack | None:
    """The attack on gains further along the direction that are enough of an improvement, if there are any."""
    length = 1.0
    while -slope * length > EPS * attack.value and length > 1e-12:
        with suppress(Unbounded):
            trial = model.attack(attack.gains + length * direction)
            if trial.value < attack.value + 1e-4 * length * slope:
                return trial
        length /= 3
    return None
