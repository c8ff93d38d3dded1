"""The quadratic programme of MPC, with the states eliminated, and its solution.

The plan is `plan + effects @ steps`, and the programme is to find the shortest steps that keep it within its bounds.
`effects` is block triangular and regular, so every plan can be reached, and the programme is never infeasible.
"""

import warnings

import daqp
import numpy as np

from ...arrays import Array
from ...compiled import compiled
from ...errors import WDRLWarning

FAR = 1e30  # DAQP's infinity
# DAQP takes an active set for singular once a pivot is below sing_tol, and then reports the programme as infeasible.
# The pivots are squared sines of the angles between rows, and an unstable plant at its limits makes them tiny.
DAQP_SETTINGS = {"primal_tol": 1e-10, "sing_tol": 1e-15, "zero_tol": 1e-15}
RUNAWAY = 1e10  # a plan's cost, in the units of `_constraints`. DAQP's error is about rounding times that.


def within_bounds(plan: Array, effects: Array, low: Array, high: Array, m: int) -> Array:
    """The first m controls of the best plan within these bounds."""
    rows, lower, upper, unit = _constraints(plan, effects, low, high)
    if not unit:
        return plan[:m]
    steps, cost, status, _ = daqp.solve(np.eye(len(plan)), np.zeros(len(plan)), rows, upper, lower, **DAQP_SETTINGS)
    if status == 1 and cost < RUNAWAY:
        return np.asarray(plan[:m] + unit * (effects[:m] @ steps))
    warnings.warn(
        "The plant runs away whatever MPC does within the limits, or all but does. MPC plans over fewer stages, since "
        "the later ones are beyond floating point. Widen the limits, or keep a margin.",
        WDRLWarning,
        stacklevel=2,
    )
    half = len(plan) // m // 2 * m
    if not half:
        return np.clip(plan, low, high)
    return within_bounds(plan[:half], effects[:half, :half].copy(), low[:half], high[:half], m)


@compiled()
def condense(x: Array, plant: Array, gains: Array, drifts: Array, roots: Array) -> tuple[Array, Array]:
    """The plan with no limits, and what each step adds to each of its controls. `plant` is [A B]."""
    count, m, n = len(gains), gains.shape[1], len(x)
    plan, effects = np.empty(count * m), np.zeros((count * m, count * m))
    # Row 0 is the mean path's (x, u), and the others are what each step adds to it.
    paths, following = np.zeros((1 + count * m, n + m)), np.empty(n)
    for i in range(n):
        paths[0, i] = x[i]
    for t in range(count):
        for path in range(1 + (t + 1) * m):
            for i in range(m):
                u = gains[t, i, n] if path == 0 else roots[t, i, path - 1 - t * m] if path > t * m else 0.0
                for j in range(n):
                    u += gains[t, i, j] * paths[path, j]
                paths[path, n + i] = u
                if path == 0:
                    plan[t * m + i] = u
                else:
                    effects[t * m + i, path - 1] = u
            for i in range(n):
                following[i] = drifts[t, i] if path == 0 else 0.0
                for j in range(n + m):
                    following[i] += plant[i, j] * paths[path, j]
            for i in range(n):
                paths[path, i] = following[i]
    return plan, effects


@compiled()
def _constraints(plan: Array, effects: Array, low: Array, high: Array) -> tuple[Array, Array, Array, float]:
    """Rows of length 1 and their bounds, in a unit that makes the worst breach 1. It is zero if there is none.

    The solver's tolerances then do not depend on the plant's units.
    """
    size = len(plan)
    rows, lower, upper, unit = np.empty_like(effects), np.empty(size), np.empty(size), 0.0
    for i in range(size):
        length = 0.0
        for j in range(size):
            length += effects[i, j] ** 2
        length = np.sqrt(length)
        for j in range(size):
            rows[i, j] = effects[i, j] / length
        lower[i], upper[i] = (low[i] - plan[i]) / length, (high[i] - plan[i]) / length
        unit = max(unit, lower[i], -upper[i])
    for i in range(size if unit else 0):
        lower[i], upper[i] = max(lower[i] / unit, -FAR), min(upper[i] / unit, FAR)
    return rows, lower, upper, unit
