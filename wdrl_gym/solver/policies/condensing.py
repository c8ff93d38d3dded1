"""The quadratic programme of MPC, with the states eliminated. It is built at every step, so it is compiled."""

import numpy as np

from ...arrays import Array
from ...compiled import compiled

FAR = 1e30  # DAQP's infinity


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
def constraints(plan: Array, effects: Array, limits: Array) -> tuple[Array, Array, Array, float]:
    """Rows of length 1 and their bounds, in a unit that makes the worst breach 1. It is zero if there is none.

    The solver's tolerances then do not depend on the plant's units.
    """
    size, m = len(plan), limits.shape[1]
    rows, lower, upper, unit = np.empty_like(effects), np.empty(size), np.empty(size), 0.0
    for i in range(size):
        length = 0.0
        for j in range(size):
            length += effects[i, j] ** 2
        length = np.sqrt(length)
        for j in range(size):
            rows[i, j] = effects[i, j] / length
        lower[i], upper[i] = (limits[0, i % m] - plan[i]) / length, (limits[1, i % m] - plan[i]) / length
        unit = max(unit, lower[i], -upper[i])
    for i in range(size if unit else 0):
        lower[i], upper[i] = max(lower[i] / unit, -FAR), min(upper[i] / unit, FAR)
    return rows, lower, upper, unit
