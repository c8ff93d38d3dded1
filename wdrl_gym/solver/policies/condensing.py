"""The quadratic programme of MPC, with the states eliminated, and its solution.

The plan is `plan + effects @ steps`, and the programme is to find the shortest steps that keep it within its bounds.
Each stage has rows for its controls, for any limited rates, and for any limited states. Every sequence of controls can
be reached, and each row of a state has a dear step of its own, so the programme is never infeasible.
"""

import warnings
from typing import Any

import daqp
import numpy as np

from ...arrays import Array
from ...compiled import compiled, helper
from ...errors import WDRLWarning

FAR = 1e30  # DAQP's infinity
# DAQP takes an active set for singular once a pivot is below sing_tol, and then reports the programme as infeasible.
# The pivots are squared sines of the angles between rows, and an unstable plant at its limits makes them tiny.
# Rows of a value and of its rate can really be dependent, though, and rounding may then need the looser settings.
DAQP_SETTINGS = ({"primal_tol": 1e-10, "sing_tol": 1e-15, "zero_tol": 1e-15}, {"primal_tol": 1e-8})
RUNAWAY = 1e10  # a plan's cost, in the units of `_constraints`. DAQP's error is about rounding times that.


def within_bounds(plan: Array, effects: Array, low: Array, high: Array, m: int, height: int) -> Array:
    """The first m controls of the best plan within these bounds. Each stage has `height` rows."""
    rows, lower, upper, unit = _constraints(plan, effects, low, high)
    if not unit:
        return plan[:m]
    size = effects.shape[1]
    for settings in DAQP_SETTINGS:
        steps, cost, status, _ = daqp.solve(np.eye(size), np.zeros(size), rows, upper, lower, **settings)
        if status == 1 and cost < RUNAWAY:
            return np.asarray(plan[:m] + unit * (effects[:m] @ steps))
    warnings.warn(
        "The plant runs away whatever MPC does within the limits, or all but does. MPC plans over fewer stages, since "
        "the later ones are beyond floating point. Widen the limits, or keep a margin.",
        WDRLWarning,
        stacklevel=2,
    )
    half = len(plan) // height // 2 * height
    if not half:
        return plan[:m]
    return within_bounds(plan[:half], effects[:half], low[:half], high[:half], m, height)


@compiled()
def condense(x: Array, plant: Array, watched: Any, gains: Array, drifts: Array, roots: Array) -> tuple[Array, Array]:
    """The plan with no limits, and what each step adds to it: each stage's controls, then its next `watched` states.

    `plant` is [A B].
    """
    count, m, n = len(gains), gains.shape[1], len(x)
    height = m + len(watched)
    plan, effects = np.empty(count * height), np.zeros((count * height, count * m))
    # Column 0 is the mean path's (x, u), and the others are what each step adds to it.
    paths, following = np.zeros((n + m, 1 + count * m)), np.zeros((n + m, 1 + count * m))
    for i in range(n):
        paths[i, 0] = x[i]
    for t in range(count):
        used = 1 + (t + 1) * m
        for i in range(m):
            _combine(paths[n + i], gains[t, i, :n], paths, used)
            paths[n + i, 0] += gains[t, i, n]
            for j in range(m):
                paths[n + i, used - m + j] = roots[t, i, j]
        for i in range(n):
            _combine(following[i], plant[i], paths, used)
            following[i, 0] += drifts[t, i]
        for i in range(height):
            signal = paths[n + i] if i < m else following[watched[i - m]]
            plan[t * height + i] = signal[0]
            for path in range(1, used):
                effects[t * height + i, path - 1] = signal[path]
        paths, following = following, paths
    return plan, effects


@helper(inline="always")
def _combine(out: Array, weights: Array, rows: Array, used: int) -> None:
    """The weighted sum of the first rows, in the columns that are in use."""
    for column in range(used):
        out[column] = 0.0
    for row in range(len(weights)):
        for column in range(used):
            out[column] += weights[row] * rows[row, column]


@compiled()
def _constraints(plan: Array, effects: Array, low: Array, high: Array) -> tuple[Array, Array, Array, float]:
    """Rows of length 1 and their bounds, in a unit that makes the worst breach 1. It is zero if there is none.

    The solver's tolerances then do not depend on the plant's units.
    """
    size = len(plan)
    rows, lower, upper, unit = np.empty_like(effects), np.empty(size), np.empty(size), 0.0
    for i in range(size):
        length = 0.0
        for j in range(effects.shape[1]):
            length += effects[i, j] ** 2
        length = np.sqrt(length)
        for j in range(effects.shape[1]):
            rows[i, j] = effects[i, j] / length
        lower[i], upper[i] = (low[i] - plan[i]) / length, (high[i] - plan[i]) / length
        unit = max(unit, lower[i], -upper[i])
    for i in range(size if unit else 0):
        lower[i], upper[i] = max(lower[i] / unit, -FAR), min(upper[i] / unit, FAR)
    return rows, lower, upper, unit
