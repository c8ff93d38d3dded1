"""The paper's formulas in plain NumPy. They are the benchmarks' baselines, and the tests' references."""

import numpy as np
from scipy.optimize import minimize


def stage_moments(p):
    samples = np.broadcast_to(p.samples, (p.horizon, *p.samples.shape[-2:]))
    mean = samples.mean(axis=1)
    centered = samples - mean[:, None]
    return samples, mean, centered.mT @ centered / samples.shape[1]


def recursion(p, penalty=None):
    """Theorem 1, equation by equation. Returns J* and the lists P, s, z, K, k; or None if inadmissible."""
    lam, (samples, mean, _) = penalty or p.penalty, stage_moments(p)
    A, B, Xi, I = p.A, p.B, p.Xi, np.eye(p.n_states)
    RB = np.linalg.solve(p.R, B.T)
    W = B @ RB - Xi @ Xi.T / lam
    P, s, z, K, k = [p.Qf], [np.zeros(p.n_states)], [0.0], [], []
    for t in reversed(range(p.horizon)):
        margin = lam * np.eye(p.n_disturbances) - Xi.T @ P[-1] @ Xi
        try:
            np.linalg.cholesky(margin)
        except np.linalg.LinAlgError:
            return None
        inverse = np.linalg.inv(I + P[-1] @ W)
        linear, offset = inverse @ P[-1] @ A, inverse @ (P[-1] @ Xi @ mean[t] + s[-1])
        K.append(-RB @ linear)
        k.append(-RB @ offset)
        push = B @ k[-1]
        G = np.linalg.solve(margin, (lam * samples[t] + Xi.T @ (P[-1] @ push + s[-1])).T).T
        after = push + G @ Xi.T
        terms = (after @ P[-1] * after).sum() + 2 * (after @ s[-1]).sum() - lam * ((G - samples[t]) ** 2).sum()
        z.append(z[-1] + terms / len(G) + k[-1] @ p.R @ k[-1])
        P.append(p.Q + A.T @ linear)
        s.append(A.T @ offset)
    m = p.initial_mean
    cost = m @ P[-1] @ m + 2 * s[-1] @ m + z[-1] + np.trace(P[-1] @ p.initial_cov)
    return cost, P[::-1], s[::-1], z[::-1], K[::-1], k[::-1]


def penalty_for_radius(p, radius):
    """Bisection for the critical penalty, then Nelder-Mead on the bound."""
    low, high = 0.0, 1.0
    while recursion(p, high) is None:
        low, high = high, 2 * high
    while high - low > 1e-6 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if recursion(p, middle) is None else (low, middle)

    def bound(penalty):
        return np.inf if penalty[0] < high else penalty[0] * radius**2 + recursion(p, penalty[0])[0] / p.horizon

    return minimize(bound, [2 * high], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9}).x[0]


def monte_carlo(p, centers, episodes, block, seed=0):
    """The statistics of `validate_moments` for the optimal loop, in batched NumPy with the episode innermost.

    Returns the sums of d and d^2 for (x, u, w), of the state's d d' and its square, and of the cost and its square.
    """
    _, P, s, _, K, k = recursion(p)
    n, lam, rng = p.n_states, p.penalty, np.random.default_rng(seed)
    points, plant = np.ascontiguousarray(p.samples.T), np.hstack([p.A, p.B])
    inverses = [np.linalg.inv(lam * np.eye(p.n_disturbances) - p.Xi.T @ each @ p.Xi) for each in P[1:]]
    slopes = [M @ p.Xi.T @ each for M, each in zip(inverses, P[1:], strict=True)]
    spreads = [slope @ p.Xi for slope in slopes]
    offsets = [M @ p.Xi.T @ each + J @ p.sample_mean for M, each, J in zip(inverses, s[1:], spreads, strict=True)]
    scatter = sum(np.trace(J @ p.sample_cov @ J.T) for J in spreads)
    stretched = [points + J @ (points - p.sample_mean[:, None]) for J in spreads]
    values, vectors = np.linalg.eigh(p.initial_cov)
    root = vectors * np.sqrt(np.maximum(values, 0))
    sums, products, costs = np.zeros((p.horizon + 1, 2, centers.shape[1])), np.zeros((p.horizon + 1, 2, n, n)), 0

    def inner(a, b):
        return np.einsum("ie,ie->e", a, b)

    def gather(t, rows):
        d = rows - centers[t, : len(rows), None]
        squares = d * d
        sums[t, 0, : len(rows)] += d.sum(axis=1)
        sums[t, 1, : len(rows)] += squares.sum(axis=1)
        for power, factor in enumerate((d[:n], squares[:n])):
            # For a few rows, dot products beat the matrix product.
            products[t, power] += np.vecdot(factor[:, None], factor) if n < 8 else factor @ factor.T

    for first in range(0, episodes, block):
        count = min(block, episodes - first)
        rows, cost = np.empty((centers.shape[1], count)), np.full(count, -lam * scatter)
        x, u, w = np.split(rows, [n, n + p.n_controls])
        xu = rows[: n + p.n_controls]
        x[:] = p.initial_mean[:, None] + root @ rng.standard_normal((n, count))
        for t in range(p.horizon):
            np.add(K[t] @ x, k[t][:, None], out=u)
            y = plant @ xu
            move = slopes[t] @ y + offsets[t][:, None]
            np.add(stretched[t].take(rng.integers(points.shape[1], size=count), axis=1), move, out=w)
            cost += inner(p.Q @ x, x) + inner(p.R @ u, u) - lam * inner(move, move)
            gather(t, rows)
            np.add(y, p.Xi @ w, out=x)
        gather(p.horizon, x)
        cost += inner(p.Qf @ x, x)
        costs = costs + np.array([cost.sum(), cost @ cost])
    return sums, products, costs


def riccati_pair(p):
    """Textbook LQG: the control and filter recursions. Returns the lists of gains K and L."""
    A, B, C, W = p.A, p.B, p.C, p.Xi @ p.sample_cov @ p.Xi.T
    P, X, K, L = p.Qf, p.initial_cov, [], []
    for _ in range(p.horizon):
        BP = B.T @ P
        K.append(-np.linalg.solve(p.R + BP @ B, BP @ A))
        P = p.Q + A.T @ (P @ A + BP.T @ K[-1])
        P = (P + P.T) / 2
        CX = C @ X
        L.append(np.linalg.solve(CX @ C.T + p.sensor_cov, CX).T)
        X = A @ (X - L[-1] @ CX) @ A.T + W
        X = (X + X.T) / 2
    return K[::-1], L
