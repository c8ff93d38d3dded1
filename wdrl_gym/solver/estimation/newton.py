"""Newton's step for the estimator's gains, which allows for how the adversary answers a change of them.

Let X be a prior's covariance and W its weight in the cost-to-go, F the attacked loop, G what the adversary's move
adds to the next prior for each unit of its gradient, and Y = C' S^-1 C. Without the terms that vanish at the optimum,
a step changes them by

    dX[t+1] = F dX[t] F' + sym(G dW[t+1] X[t+1])
    dW[t]   = F' dW[t+1] F - sym(Y dX[t] W[t]) + sym(C' step' Z (I - L C))

where sym(M) = M + M', Z is the error's weight, and `step` is the gain minus Kalman's. Those are the optimality
conditions of a linear-quadratic problem whose state is a symmetric matrix, so one Riccati sweep solves them.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from ..core.breakdowns import solved
from .error_game import Attack, ErrorModel

MOST_FLOATS, MOST_WORK = 2e7, 4e9


def is_affordable(model: ErrorModel) -> bool:
    """Whether a step is quick enough. Its work grows with the sixth power of the number of states."""
    n, count = len(model.units), model.stages
    size = n * (n + 1) // 2
    return count * size**2 <= MOST_FLOATS and count * size**3 <= MOST_WORK


def newton_direction(attack: Attack, step: Array, inverses: Array) -> Array:
    """The change of the gains. `inverses` are those of the innovations' covariances."""
    model, X = attack.model, attack.priors
    kept, (i, j) = attack.corrected(np.eye(len(model.units))), np.triu_indices(len(model.units))
    lengths = np.where(i == j, 1.0, np.sqrt(2))  # so that the vector of a symmetric matrix keeps its inner products

    def sandwich(left: Array, right: Array) -> Array:
        """The matrix of M -> left M right' + right M left', on the vectors of symmetric matrices."""
        return _sandwich(np.array(left, order="C"), np.array(right, order="C"), i, j, lengths)

    weighted = attack.weights @ kept
    push = model.C.T @ step.mT @ weighted
    F = sandwich(attack.loops, attack.loops) / 2
    G = sandwich(model.gamma * attack.amplified(model.channel) @ model.channel.mT, np.roll(X, -1, axis=0))
    Y = sandwich(model.C.T @ inverses @ model.C, kept.mT @ weighted)
    change = np.empty_like(X)
    change[:, i, j] = change[:, j, i] = (
        _sweep(F, G, Y, (push + push.mT)[:, i, j] * lengths, model.start is None) / lengths
    )
    direction: Array = kept @ change @ model.C.T @ inverses - step
    return direction


@compiled()
def _sandwich(left: Array, right: Array, rows: Any, columns: Any, lengths: Array) -> Array:
    matrices = np.empty((len(left), len(rows), len(rows)))
    for t in range(len(left)):
        L, R = left[t], right[t]
        for a in range(len(rows)):
            for b in range(len(rows)):
                i, j, k, l = rows[a], columns[a], rows[b], columns[b]
                products = L[i, k] * R[j, l] + R[i, k] * L[j, l] + L[i, l] * R[j, k] + R[i, l] * L[j, k]
                matrices[t, a, b] = products * lengths[a] * lengths[b] / 2
    return matrices


def _sweep(F: Array, G: Array, Y: Array, push: Array, is_cyclic: bool) -> Array:
    """The x of x[t+1] = F x[t] + G w[t+1] and w[t] = F' w[t+1] - Y x[t] + push.

    The first x and the last w are zero or, in a cycle, unknown. Everything is carried as a map of those two, and 1.
    """
    size = push.shape[1]
    ends = np.eye(2 * size, 2 * size + 1) if is_cyclic else np.zeros((2 * size, 1))
    first_x, w = np.split(ends, 2)
    identity, P, steps = np.eye(size), np.zeros((size, size)), []  # w[t] = w - P x[t]
    for t in reversed(range(len(F))):
        steps.append(solved(identity + G[t] @ P, np.concatenate([F[t], G[t] @ w], axis=1)))
        moved = P @ steps[-1]
        P, w = Y[t] + F[t].T @ moved[:, :size], F[t].T @ (w - moved[:, size:])
        w[:, -1] += push[t]
    path = [first_x]
    for step in reversed(steps):
        path.append(step[:, :size] @ path[-1] + step[:, size:])
    mismatch = np.vstack([path[-1], w - P @ first_x]) - ends
    unknowns = np.append(-solved(mismatch[:, :-1], mismatch[:, -1]) if is_cyclic else [], 1)
    changes: Array = np.array(path[:-1]) @ unknowns
    return changes
