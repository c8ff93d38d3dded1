"""The best estimator gains: those that are Kalman's against their own worst attack.

The value's gradient in a gain L is 2 Z (L S - X C'), with Z the error's weight, X the prior's covariance and S the
innovation's. So the step to Kalman's gain X C' S^-1 descends, and it serves as the preconditioner of L-BFGS. SciPy's
takes none, and cannot step back from gains at which the value is infinite. Where L-BFGS is slow, Newton's method
takes over.

The value rises to infinity at the edge of the admissible gains only if the noise excites the worst attack. With few
samples or nearly exact sensors it hardly does, and the search jams at that edge. Noise that is added in every
direction, and then withdrawn, keeps it inside.
"""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import EPS, Array, unit_diagonal
from ..core.breakdowns import Unbounded
from .error_game import Attack
from .newton import is_affordable, newton_direction

HISTORY = 30
QUICK, PATIENT = 25, 400  # iterations of L-BFGS
NEWTON, POLISH = 40, 6  # iterations of Newton's method
PRECISION = 1e-15  # of the cost, for the fall that a further step promises
SETTLED = 1e-10  # from which that is good enough
NEAR_EDGE = 1e-6  # of the error's cost: what is given up to stay inside
ROUNDS = 16  # of added noise


def best_attack(start: Attack, other_cost: float) -> tuple[Attack, float]:
    """The saddle point of the error's game, and an estimate of what better gains could still save.

    `other_cost` is the rest of the problem's cost, for the tolerances.
    """
    if start.kalman_priors is not None:
        return start, 0.0
    attack, doubt = _descend(start, QUICK, PRECISION, other_cost)
    if doubt > SETTLED * (attack.value + other_cost) and start.model.gamma:
        return _from_inside(attack, other_cost)
    return attack, doubt


def _from_inside(attack: Attack, other_cost: float) -> tuple[Attack, float]:
    """The best gains for ever less added noise."""
    model = attack.model
    uses_newton = is_affordable(model)
    descend = partial(_descend, other_cost=other_cost, uses_newton=uses_newton)
    added, excess = 0.1 * model.gamma * attack.value / model.stages, attack.value
    for _ in range(ROUNDS):
        noisy = replace(model, cov=model.cov + added * np.eye(model.cov.shape[1]))
        start = Attack(noisy, attack.gains)
        inside, doubt = descend(start, NEWTON if uses_newton else PATIENT, 1e-2 * (1 - attack.value / start.value))
        attack = Attack(model, inside.gains)
        barrier = inside.value - attack.value
        excess = min(excess, doubt + barrier)  # about how far the value still is above the optimum
        if excess <= NEAR_EDGE * (attack.value + 1e-3 * other_cost):
            break
        added /= 10
    # An optimum that lies inside is now near, and can be found to the last digits. One on the edge is left alone.
    polished, rest = descend(attack, POLISH if uses_newton else PATIENT, PRECISION)
    is_inside = Attack(noisy, polished.gains).value - polished.value <= 2 * barrier
    return (polished, min(rest, excess)) if is_inside else (attack, excess)


def _descend(
    attack: Attack, iterations: int, precision: float, other_cost: float, uses_newton: bool = False
) -> tuple[Attack, float]:
    """The attack on the best gains found, and the fall that Kalman's gains promise from there."""
    gradient, step, inverses = _slopes(attack)
    history: deque[tuple[Array, Array, Array, float]] = deque(maxlen=0 if uses_newton else HISTORY)
    for _ in range(iterations):
        if np.vdot(gradient, step) <= precision * (attack.value + 1e-3 * other_cost):
            break
        direction = newton_direction(attack, step, inverses) if uses_newton else _direction(gradient, step, history)
        better = _line_search(attack, direction, gradient)
        if better is None and (history or uses_newton):
            history.clear()
            better = _line_search(attack, -step, gradient)
        if better is None:
            break
        new_gradient, new_step, inverses = _slopes(better)
        moved, change = better.gains - attack.gains, new_gradient - gradient
        if (curvature := float(np.vdot(moved, change))) > 0:
            history.append((moved, change, new_step - step, curvature))
        attack, gradient, step = better, new_gradient, new_step
    return attack, min(abs(float(np.vdot(gradient, step))) / 2, attack.value)


def _slopes(attack: Attack) -> tuple[Array, Array, Array]:
    """The value's gradient, the gains minus Kalman's, and the inverses of the innovations' covariances."""
    cross = attack.priors @ attack.model.C.T
    innovations = attack.model.C @ cross + attack.model.reading_cov
    residual = attack.gains @ innovations - cross
    correlations, scale = unit_diagonal(innovations)
    inverses = np.linalg.pinv(correlations, rtol=1e-14, hermitian=True) / scale[:, None] / scale[..., None]
    return 2 * attack.weights @ residual, residual @ inverses, inverses


def _direction(gradient: Array, step: Array, history: Sequence[tuple[Array, Array, Array, float]]) -> Array:
    """The two loops of L-BFGS. The changes of `step` stand for the preconditioned changes of the gradient."""
    shares = []
    for moved, change, step_change, curvature in reversed(history):
        shares.append(np.vdot(moved, gradient) / curvature)
        gradient, step = gradient - shares[-1] * change, step - shares[-1] * step_change
    for moved, change, _, curvature in history:
        step = step + (shares.pop() - np.vdot(change, step) / curvature) * moved
    return -step


def _line_search(attack: Attack, direction: Array, gradient: Array) -> Attack | None:
    """The attack on gains further along the direction that are enough of an improvement, if there are any."""
    length, slope = 1.0, float(np.vdot(gradient, direction))
    while -slope * length > EPS * attack.value and length > 1e-12:
        with suppress(Unbounded):
            trial = Attack(attack.model, attack.gains + length * direction)
            if 0 <= trial.value < attack.value + 1e-4 * length * slope and np.abs(trial.priors).max() < 1e250:
                return trial
        length /= 3
    return None
