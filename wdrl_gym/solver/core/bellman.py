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

from typing import Any

import numpy as np

from ...arrays import Array
from ...compiled import compiled, compiled_row_index, helper, never_inline, optimize_for_size, product

DONE, UNBOUNDED, SINGULAR = 0, 1, 2


@helper()
def _row(length: int, back: int, period: int) -> int:
    """A table's row at the stage that is `back` from the end."""
    index: int = compiled_row_index(length - back, min(length, period))
    return index


@helper(fastmath={"contract"})
def solve_definite(M: Array, X: Array) -> bool:
    """Overwrite X with M^-1 X, destroying M. False unless M is positive definite, which the pivots tell."""
    never_inline()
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


@helper()
def _scale(out: Array, factor: float, X: Array) -> None:
    never_inline()
    target, source = out.flat, X.flat
    for i in range(X.size):
        target[i] = factor * source[i]


@helper()
def _add(out: Array, X: Array) -> None:
    never_inline()
    target, source = out.flat, X.flat
    for i in range(X.size):
        target[i] += source[i]


@helper()
def _inner(X: Array, Y: Array) -> float:
    """tr(X' Y)."""
    optimize_for_size()
    left, right, total = X.flat, Y.flat, 0.0
    for i in range(X.size):
        total += float(left[i] * right[i])
    return total


def workspace(n1: int, m: int, k: int, p: int) -> tuple[Array, ...]:
    """The scratch arrays of `back_up`. A function that allocates nothing compiles much sooner."""
    return tuple(map(np.empty, [(k, n1), (k, k), (n1, p), (m, n1), (m, m), *[(n1, n1)] * 4]))


@compiled(_nrt=False)
def back_up(
    tables: Any,
    R: Array,
    gamma: float,
    period: int,
    after: int,
    values: Array,
    gains: Array,
    hessians: Array,
    responses: Array,
    work: Any,
) -> tuple[int, int]:
    """Fill the four outputs backwards from `values[-1]`, behind which `after` stages remain.

    `tables` are those of a `Game`. The constant term of each value holds only what that stage adds to z.
    Returns a status and the row reached.
    """
    optimize_for_size()
    drifts, Bs, channels, costs, means, covs, noises = tables
    _, n1, m = Bs.shape
    n, k = n1 - 1, means.shape[1]
    U, M, VN, BV, H, Vt, F, T, S = work
    for t in range(len(gains) - 1, -1, -1):
        back = after + len(gains) - t
        drift = drifts[_row(len(drifts), back, period)]
        B = Bs[_row(len(Bs), back, period)]
        channel = channels[_row(len(channels), back, period)]
        cost = costs[_row(len(costs), back, period)]
        mean = means[_row(len(means), back, period)]
        cov = covs[_row(len(covs), back, period)]
        noise = noises[_row(len(noises), back, period)]
        V, gain, response = values[t + 1], gains[t], responses[t]

        product(channel.T, V, U)
        product(U, channel, M)
        _scale(response, 1.0, U)
        if gamma:
            _scale(M, -gamma, M)
            for i in range(k):
                M[i, i] += 1
            if not solve_definite(M, response):
                return UNBOUNDED, t
            product(response, channel, M)
        product(V, noise, VN)
        spread = _inner(M, cov) + _inner(noise, VN)
        _scale(response, gamma, response)
        if gamma:
            product(U.T, response, Vt)
        else:
            _scale(Vt, 0.0, V)
        from_move = Vt[n, n]
        _add(Vt, V)
        Vt[n, n] = from_move

        _scale(F, 1.0, drift)
        for i in range(n):
            for j in range(k):
                F[i, n] += channel[i, j] * mean[j]
        if m > 0:
            product(B.T, Vt, BV)
            product(BV, B, H)
            _add(H, R)
            _scale(hessians[t], 1.0, H)
            product(BV, F, gain)
            _scale(gain, -1.0, gain)
            if not solve_definite(H, gain):
                return SINGULAR, t
            product(B, gain, T)
            _add(F, T)

        product(Vt, F, T)
        product(F.T, T, S)
        if m > 0:
            product(R, gain, BV)
            product(gain.T, BV, T)
            _add(S, T)
        S[n, n] += spread
        for i in range(n1):
            for j in range(n1):
                # Symmetrise: rounding drifts over long horizons.
                values[t, i, j] = cost[i, j] + (S[i, j] + S[j, i]) / 2
    return DONE, 0
