"""The one Bellman back-up, compiled. It serves the optimum, the cost of a fixed policy and its cost gap.

One stage of a game, in homogeneous coordinates (n1 = n + 1), with a sample w of moments (mean, cov):

    next = drift xh + B u + channel (w + move) + noise v,      cost = xh' cost xh + u' R u - |move|^2 / gamma

The standard normal v is the sensors' noise, which the adversary neither sees nor moves.
Given the next value V, and M = I - gamma channel' V channel, which must be positive definite:

    move   = response (drift xh + B u + channel w),  response = gamma M^-1 channel' V     (wstar-affine-xu)
    Vt     = V + V channel response                  the value before the move
    H      = R + B' Vt B                             the paper's calligraphic R_t
    gain   = -H^-1 B' Vt (drift + channel mean)      (K-affine, k-affine)
    V_prev = cost + gain' R gain + F' Vt F + tr(channel' Vt channel cov) + tr(noise' V noise)

F is the loop closed by the gain. This is Theorem 1 without W. It is a sum of semidefinite terms, so nothing cancels.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import compiled, helper

DONE, UNBOUNDED, SINGULAR = 0, 1, 2


class Game(NamedTuple):
    """The arrays but R are tables over the stages. A fixed policy is a game with no controls."""

    drift: Array  # (., n1, n1)
    B: Array  # (., n1, m)
    channel: Array  # (., n1, k)
    cost: Array  # (., n1, n1)
    R: Array  # (m, m)
    mean: Array  # (., k)
    cov: Array  # (., k, k)
    noise: Array  # (., n1, p)
    gamma: float
    period: int

    @property
    def size(self) -> int:
        """n1."""
        return int(self.drift.shape[-1])

    @property
    def tables(self) -> dict[str, Array]:
        return {key: getattr(self, key) for key in ("drift", "B", "channel", "cost", "mean", "cov", "noise")}


@helper()
def _index(length: int, back: int, period: int) -> int:
    """A table's row at the stage that is `back` from the end."""
    index = length - back
    return index if index >= 0 else 0 if min(length, period) == 1 else index % period


@helper(fastmath={"contract"})
def solve_definite(M: Array, X: Array) -> bool:
    """Overwrite X with M^-1 X, destroying M. False unless M is positive definite, which the pivots tell."""
    size, width = X.shape
    for i in range(size):
        if not M[i, i] > 0:
            return False
        inverse = 1 / M[i, i]
        for r in range(i + 1, size):
            factor = M[i, r] * inverse
            for c in range(r, size):
                M[r, c] -= factor * M[i, c]
            for c in range(width):
                X[r, c] -= factor * X[i, c]
    for i in range(size - 1, -1, -1):
        inverse = 1 / M[i, i]
        for c in range(width):
            X[i, c] *= inverse
        for r in range(i):
            factor = M[r, i]
            for c in range(width):
                X[r, c] -= factor * X[i, c]
    return True


@compiled()
def back_up(
    game: Game, after: int, values: Array, gains: Array, curvatures: Array, responses: Array
) -> tuple[int, int]:
    """Fill the four outputs backwards from `values[-1]`, behind which `after` stages remain.

    The corner of each value holds that stage's increment of z alone. Returns a status and the row reached.
    """
    R, gamma = game.R, game.gamma
    _, n1, m = game.B.shape
    n, k = n1 - 1, game.mean.shape[1]
    U, M, KK = np.empty((k, n1)), np.empty((k, k)), np.empty((k, k))
    BV, RK, H = np.empty((m, n1)), np.empty((m, n1)), np.empty((m, m))
    Vt, F, T, S = np.empty((n1, n1)), np.empty((n1, n1)), np.empty((n1, n1)), np.empty((n1, n1))
    for t in range(len(gains) - 1, -1, -1):
        back = after + len(gains) - t
        drift = game.drift[_index(len(game.drift), back, game.period)]
        B = game.B[_index(len(game.B), back, game.period)]
        channel = game.channel[_index(len(game.channel), back, game.period)]
        cost = game.cost[_index(len(game.cost), back, game.period)]
        mean = game.mean[_index(len(game.mean), back, game.period)]
        cov = game.cov[_index(len(game.cov), back, game.period)]
        noise = game.noise[_index(len(game.noise), back, game.period)]
        V, gain, response = values[t + 1], gains[t], responses[t]

        np.dot(channel.T, V, U)
        np.dot(U, channel, M)
        for i in range(k):
            for j in range(k):
                M[i, j] = (i == j) - gamma * M[i, j]
            for j in range(n1):
                response[i, j] = U[i, j]
        if not solve_definite(M, response):
            return UNBOUNDED, t
        np.dot(response, channel, KK)
        spread = 0.0
        for c in range(noise.shape[1]):
            for i in range(n):
                for j in range(n):
                    spread += noise[i, c] * V[i, j] * noise[j, c]
        for i in range(k):
            for j in range(k):
                spread += KK[i, j] * cov[i, j]
            for j in range(n1):
                response[i, j] *= gamma
        np.dot(U.T, response, Vt)
        corner = Vt[n, n]
        for i in range(n1):
            for j in range(n1):
                Vt[i, j] += V[i, j]
                F[i, j] = drift[i, j]
            for j in range(k):
                F[i, n] += channel[i, j] * mean[j]
        Vt[n, n] = corner

        if m > 0:
            np.dot(B.T, Vt, BV)
            np.dot(BV, B, H)
            np.dot(BV, F, gain)
            for i in range(m):
                for j in range(m):
                    H[i, j] += R[i, j]
                    curvatures[t, i, j] = H[i, j]
                for j in range(n1):
                    gain[i, j] = -gain[i, j]
            if not solve_definite(H, gain):
                return SINGULAR, t
            np.dot(B, gain, T)
            for i in range(n1):
                for j in range(n1):
                    F[i, j] += T[i, j]

        np.dot(Vt, F, T)
        np.dot(F.T, T, S)
        if m > 0:
            np.dot(R, gain, RK)
            np.dot(gain.T, RK, T)
            for i in range(n1):
                for j in range(n1):
                    S[i, j] += T[i, j]
        S[n, n] += spread
        for i in range(n1):
            for j in range(n1):
                # Symmetrise: rounding drifts over long horizons.
                values[t, i, j] = cost[i, j] + (S[i, j] + S[j, i]) / 2
    return DONE, 0
