"""Do simulated episodes have the moments that the theory gives?"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, diagonal
from ..errors import InputError, LimitError
from ..problem import Problem, checks
from ..simulation import BestResponse, MomentSums, Progress, Scenario, simulate_moments
from ..solver import AffinePolicy, Moments, Opponent, gain_table, moments_and_optimum, policy_of, solve

FALSE_ALARM = 1e-3
MIN_EPISODES = 1000  # Below this, the normal tail does not describe a sample variance.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Check:
    """One quantity at all its stages. `z` is (simulated - exact) / standard error, entry by entry."""

    comparisons: int
    largest_z: float
    passed: bool
    exact: Array = field(repr=False)
    simulated: Array = field(repr=False)
    z: Array = field(repr=False)


@dataclass(frozen=True, eq=False)
class Validation:
    """The verdict and its evidence.

    Attributes:
        threshold: the |z| that a right theory passes anywhere with a probability of about 0.1% at most.
        checks: for "mean", "covariance", "control", "disturbance" and "cost".
    """

    passed: bool
    episodes: int
    comparisons: int
    largest_z: float
    threshold: float
    checks: dict[str, Check]


def validate_moments(
    problem: Problem,
    episodes: int = 100_000,
    seed: int = 0,
    *,
    policy: AffinePolicy | None = None,
    adversary: Opponent = "worst-case",
    theory: Moments | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Compare episodes of the environment's own step with `moments(problem, policy, adversary)`.

    Standard errors come from the simulated second and fourth moments, so they assume no Gaussian law.

    Args:
        theory: other moments to put to the same test.
        threads: all cores by default. The result does not depend on it.
        progress: called with the episodes done and their total.
    """
    count = checks.whole("episodes", episodes, MIN_EPISODES)
    threads = None if threads is None else checks.whole("threads", threads)
    exact, best = moments_and_optimum(problem, policy, adversary)
    if theory is not None:
        if any(np.shape(getattr(theory, key, [])) != np.shape(value) for key, value in vars(exact).items()):
            raise InputError("theory must have the shapes of moments(problem). Start from that record.")
        exact = theory
    if policy is None:
        policy = solve(problem).policy if adversary == "nominal" else policy_of(best.gains, problem.horizon)
    gains = gain_table(problem, policy)
    scenario = Scenario(problem, BestResponse(policy) if adversary == "best-response" else adversary, best)
    centers = np.hstack([exact.mean, np.pad(np.hstack([exact.control, exact.disturbance]), ((0, 1), (0, 0)))])
    sums = simulate_moments(scenario, gains, centers, exact.cost, count, seed, threads, progress)
    if not all(np.isfinite(each).all() for each in vars(sums).values()):
        raise LimitError("The simulation overflows: this loop is unstable. Shorten the horizon.")

    evidence = _evidence(scenario, gains, exact, centers, sums, count)
    sizes = {name: scores.size for name, (_, _, scores) in evidence.items()}
    sizes["covariance"] = len(centers) * problem.n_states * (problem.n_states + 1) // 2
    threshold = -float(ndtri(FALSE_ALARM / sum(sizes.values()) / 2))  # Bonferroni
    results = {}
    for name, (expected, simulated, scores) in evidence.items():
        largest = float(np.abs(scores).max())
        results[name] = Check(sizes[name], largest, largest <= threshold, expected, simulated, scores)
    largest = max(check.largest_z for check in results.values())
    passed = all(check.passed for check in results.values())
    return Validation(passed, count, sum(sizes.values()), largest, threshold, results)


def _evidence(
    scenario: Scenario, gains: Array, exact: Moments, centers: Array, sums: MomentSums, count: int
) -> dict[str, tuple[Array, Array, Array]]:
    """For each quantity, the exact values, the simulated ones, and their z."""
    problem = scenario.problem
    n, m = problem.n_states, problem.n_controls
    first, second = sums.vectors.swapaxes(0, 1) / count
    product, squared = (np.tril(p) + np.tril(p, -1).mT for p in sums.products.swapaxes(0, 1) / count)
    size = np.abs(centers) + np.sqrt(second)
    noise = _rounding(scenario, gains, size)
    x_noise, deviation = noise[:, :n, None], np.sqrt(np.abs(diagonal(product)))[:, None, :]
    blur = x_noise * (deviation + x_noise.mT)
    bias = first[:, :n]
    x_size, u_size = size[:, :n], size[:, n : n + m]
    cost_size = (
        abs(exact.cost) + np.vdot(x_size @ np.abs(problem.Q), x_size) + np.vdot(u_size @ np.abs(problem.R), u_size)
    )

    def score(error: Array, variance: Array, floor: Array | float) -> Array:
        # With no variance, only rounding separates the two, so rounding is the least standard error.
        standard = np.maximum(np.sqrt(np.maximum(variance, 0) / (count - 1)), floor)
        z: Array = error / np.maximum(standard, 1e-150)
        return z

    z = score(first, second - first**2, noise)
    cost = sums.cost[:, None] / count
    return {
        "mean": (exact.mean, exact.mean + bias, z[:, :n]),
        # The test uses the products about the exact mean, which are independent from episode to episode.
        "covariance": (
            exact.covariance,
            (product - bias[:, :, None] * bias[:, None, :]) * count / (count - 1),
            score(product - exact.covariance, squared - product**2, blur + blur.mT),
        ),
        "control": (exact.control, exact.control + first[:-1, n : n + m], z[:-1, n : n + m]),
        "disturbance": (exact.disturbance, exact.disturbance + first[:-1, n + m :], z[:-1, n + m :]),
        "cost": (
            np.array([exact.cost]),
            exact.cost + cost[0],
            score(cost[0], cost[1] - cost[0] ** 2, 10 * ROUNDING * cost_size),
        ),
    }


def _rounding(scenario: Scenario, gains: Array, size: Array) -> Array:
    """How much rounding may move each of (x, u, w): a share of the terms that were summed to give it."""
    problem = scenario.problem
    x, u, w = np.split(size.max(axis=0), [problem.n_states, problem.n_states + problem.n_controls])
    u = u + np.abs(gains).max(axis=0) @ np.append(x, 1)
    w = np.abs(scenario.signals().disturbance).max(axis=0) @ np.concatenate([[1], x, u, w])
    x = x + np.abs(problem.A) @ x + np.abs(problem.B) @ u + np.abs(problem.Xi) @ w
    return np.broadcast_to(ROUNDING * np.concatenate([x, u, w]), size.shape)
