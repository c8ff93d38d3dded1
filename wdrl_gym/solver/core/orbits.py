"""Linear recursions forwards in time, their periodic solutions, and telling when a recursion has settled."""

import numpy as np

from ...arrays import EPS, Array, composed, diagonal, stein_sum
from ...compiled import compiled
from .breakdowns import solved

WINDOW = 16  # stages over which convergence is judged


@compiled()
def _covariances(F: Array, added: Array, first: Array) -> Array:
    X = np.empty((len(F) + 1, *first.shape))
    for i in range(len(first)):
        for j in range(len(first)):
            X[0, i, j] = first[i, j]
    carried = np.empty_like(first)
    for t in range(len(F)):
        np.dot(F[t], X[t], carried)
        np.dot(carried, F[t].T, X[t + 1])
        for i in range(len(first)):
            for j in range(i + 1):
                X[t + 1, i, j] = X[t + 1, j, i] = (X[t + 1, i, j] + X[t + 1, j, i]) / 2 + added[t, i, j]
    return X


def covariances(F: Array, added: Array, first: Array) -> Array:
    """X[t+1] = F[t] X[t] F[t]' + added[t], from the first to the last."""
    return _covariances(*(np.require(each, requirements=["C", "W"]) for each in (F, added, first)))


def covariance_orbit(F: Array, added: Array) -> Array:
    """The solution of that recursion that repeats with its data."""
    with np.errstate(over="ignore", invalid="ignore"):
        first = stein_sum(*composed(F, added))
    return covariances(F[:-1], added[:-1], first) if len(F) > 1 and first.size else np.tile(first, (len(F), 1, 1))


def mean_orbit(F: Array, offsets: Array) -> Array:
    """The solution of x[t+1] = F x[t] + offsets[t] that repeats with the offsets."""
    period, x = len(offsets), np.zeros(len(F))
    for offset in offsets:
        x = F @ x + offset
    orbit = [solved(np.eye(len(F)) - np.linalg.matrix_power(F, period), x)]
    for offset in offsets[:-1]:
        orbit.append(F @ orbit[-1] + offset)
    return np.array(orbit)


class ConvergenceMonitor:
    """Watches a recursion on homogeneous matrices for the point where only rounding changes it."""

    def __init__(self) -> None:
        self._peak: Array | float = 0.0
        self._change = np.inf

    def reached(self, recent: Array) -> bool:
        """Whether the matrices, newest last, have stopped changing. It only saves work: no result needs it."""
        if len(recent) <= WINDOW:
            return False
        ends = recent[[0, -1]]
        roots = np.sqrt(np.abs(diagonal(ends)))
        sizes = np.maximum(np.abs(ends), roots[:, :, None] * roots[:, None, :])[:, :-1]
        # Each entry is judged in its own units. One that decays to zero is judged against its past.
        self._peak = np.maximum(self._peak, sizes.max(axis=0))
        scale = np.maximum(sizes[1], 1e-10 * self._peak) + np.finfo(float).tiny
        with np.errstate(over="ignore"):
            step, change = (float((np.abs(recent[-1] - recent[-1 - lag])[:-1] / scale).max()) for lag in (1, WINDOW))
        before, self._change = self._change, change
        # Rounding noise neither shrinks nor adds up over the window. Slow convergence does both.
        is_noise = before / 2 <= change <= 4 * step <= 1e-11
        return max(step, change) <= 8 * EPS or is_noise
