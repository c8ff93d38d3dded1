"""Do simulated episodes have the moments that the theory gives?"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Array, diagonal, matvec
from ..compiled import one_blas_thread
from ..errors import InputError, LimitError
from ..problem import EmpiricalLaw, Problem, checks, undelayed
from ..simulation import (
    BestResponse,
    LinearLoop,
    MomentSums,
    Progress,
    Scenario,
    simulate_moments,
    under_gains,
)
from ..solver import Game, LinearPolicy, Moments, Opponent, game_moments, optimal_policy, plant_part, solve
from ..stage_tables import by_stage, stretched
from .episode_variances import cost_variance, product_variances

FALSE_ALARM = 1e-3
MIN_EPISODES = 1000  # Below this, the normal tail does not describe a sample variance.
ROUNDING = 1e-13
WITH_SENSORS = 1e-8  # in its place, since an estimator may magnify rounding


@dataclass(frozen=True, eq=False)
class Check:
    """One quantity at all its stages. `z` is (simulated - exact) / standard error, entry by entry.

    `detectable_error` is the smallest error that the run would notice in whichever entry it lay, as a share of
    that entry's size. A mean's size is its root mean square, and a covariance's the product of the two deviations.
    """

    comparisons: int
    largest_z: float
    passed: bool
    exact: Array = field(repr=False)
    simulated: Array = field(repr=False)
    z: Array = field(repr=False)
    detectable_error: float = math.inf


@dataclass(frozen=True, eq=False)
class Validation:
    """The verdict and its evidence.

    Attributes:
        threshold: the |z| that a right theory passes anywhere with a probability of about 0.1% at most.
        checks: for "mean", "covariance", "control", "disturbance" and "cost".
        detectable_error: the largest of the checks'.
    """

    passed: bool
    episodes: int
    comparisons: int
    largest_z: float
    threshold: float
    checks: dict[str, Check]
    detectable_error: float = math.inf


class _Evidence(NamedTuple):
    exact: Array
    simulated: Array
    error: Array
    standard_error: Array
    size: Array


def validate_moments(
    problem: Problem,
    episodes: int = 100_000,
    seed: int = 0,
    *,
    policy: LinearPolicy | None = None,
    adversary: Opponent = "worst-case",
    theory: Moments | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Compare episodes of the environment's own step with `moments(problem, policy, adversary)`.

    Each standard error is the larger of the simulated one and the one that the samples' moments predict. The first
    covers a run that meets a rare sample too often, and the second one that misses it.
    Like `moments`, it leaves out any limits on the controls.

    Args:
        theory: other moments to put to the same test.
        threads: all cores by default. The result does not depend on it.
        progress: called with the episodes done and their total.
    """
    count = checks.whole("episodes", episodes, MIN_EPISODES)
    seed = checks.whole("seed", seed, 0)
    threads = None if threads is None else checks.whole("threads", threads)
    with one_blas_thread():
        if policy is None and undelayed(problem).C is not None:
            policy = solve(problem).policy
        whole, best = game_moments(problem, policy, adversary)
    exact = plant_part(whole, problem.n_states)
    theory = exact if theory is None else theory
    if any(np.shape(getattr(theory, key, [])) != np.shape(value) for key, value in vars(exact).items()):
        raise InputError("theory must have the shapes of moments(problem). Start from that record.")
    if policy is None:
        policy = solve(problem).policy if adversary == "nominal" else optimal_policy(best)
    scenario = Scenario(
        problem, BestResponse(policy) if adversary == "best-response" else adversary, best, policy=policy
    )
    loop = under_gains(scenario.game, scenario.signals(), scenario.game.outward(scenario.gains), scenario.price)
    if whole.mean.shape != exact.mean.shape:
        theory = _in_place_of_the_plant(whole, theory)
    stretched_mean = matvec(stretched(loop.stretch, problem.horizon), by_stage(problem._law.mean, problem.horizon))
    centers = np.hstack([theory.mean, np.pad(stretched_mean, ((0, 1), (0, 0)))])
    sums = simulate_moments(scenario, loop, centers, theory.cost, count, seed, threads, progress)
    if not all(np.isfinite(each).all() for each in vars(sums).values()):
        raise LimitError("The simulation overflows: this loop is unstable. Shorten the horizon.")
    evidence = _evidence(scenario, loop, whole, theory, centers, sums, count)
    plant = slice(problem.n_states)
    evidence["mean"] = _Evidence(*(each[:, plant] for each in evidence["mean"]))
    evidence["covariance"] = _Evidence(*(each[:, plant, plant] for each in evidence["covariance"]))
    return _verdict(evidence, count)


def _in_place_of_the_plant(whole: Moments, theory: Moments) -> Moments:
    """The theory of the plant, with the exact moments of the sensors and of the controllers' states."""
    n, mean, covariance = theory.mean.shape[1], whole.mean.copy(), whole.covariance.copy()
    mean[:, :n], covariance[:, :n, :n] = theory.mean, theory.covariance
    return replace(theory, mean=mean, covariance=covariance)


def _verdict(evidence: dict[str, _Evidence], count: int) -> Validation:
    comparisons = {name: each.error.size for name, each in evidence.items()}
    stages, n, _ = evidence["covariance"].error.shape
    comparisons["covariance"] = stages * n * (n + 1) // 2
    total = sum(comparisons.values())
    threshold = -float(ndtri(FALSE_ALARM / total / 2))  # Bonferroni
    results = {}
    for name, each in evidence.items():
        z = each.error / np.maximum(each.standard_error, 1e-150)
        largest = float(np.abs(z).max())
        # An entry that is zero but for rounding has no size to take a share of.
        has_size = each.size > each.standard_error
        detectable = threshold * float((each.standard_error[has_size] / each.size[has_size]).max(initial=0))
        results[name] = Check(
            comparisons[name], largest, largest <= threshold, each.exact, each.simulated, z, detectable
        )
    largest = max(check.largest_z for check in results.values())
    detectable = max(check.detectable_error for check in results.values())
    return Validation(
        all(check.passed for check in results.values()), count, total, largest, threshold, results, detectable
    )


def _evidence(
    scenario: Scenario,
    loop: LinearLoop,
    exact: Moments,
    theory: Moments,
    centers: Array,
    sums: MomentSums,
    count: int,
) -> dict[str, _Evidence]:
    """Compare the sums with `theory`. The standard errors are predicted from `exact`."""
    n, N, law = exact.mean.shape[1], scenario.problem.horizon, scenario.problem._law
    rounding = ROUNDING if scenario.problem.C is None else WITH_SENSORS
    first, second = sums.vectors.swapaxes(0, 1) / count
    product, squared = (np.tril(p) + np.tril(p, -1).mT for p in sums.products.swapaxes(0, 1) / count)
    bias, simulated = first[:, :n], centers + first
    covariance = product - bias[:, :, None] * bias[:, None, :]
    mean_xh = np.pad(simulated[:-1, :n], ((0, 0), (0, 1)), constant_values=1)
    x_terms, u_terms, w_terms = _terms(scenario.game, loop, law, np.abs(theory.mean) + np.sqrt(second[:, :n]))

    def standard_error(seen: Array, predicted: Array | float, terms: Array) -> Array:
        # With no variance, only rounding separates the two, so rounding is the least standard error.
        variance = np.maximum(np.maximum(seen, predicted), 0)
        error: Array = np.maximum(np.sqrt(variance / (count - 1)), rounding * terms)
        return error

    def of_mean(expected: Array, found: Array, seen: Array, predicted: Array, terms: Array) -> _Evidence:
        size = np.sqrt(expected**2 + np.abs(predicted))
        return _Evidence(expected, found, found - expected, standard_error(seen, predicted, terms), size)

    def variances(table: Array) -> list[Array]:
        maps = stretched(table, N)[..., :-1]
        return [((maps @ X[:-1]) * maps).sum(axis=-1) for X in (covariance, exact.covariance)]

    stretch = stretched(loop.stretch, N)
    u_seen, u_predicted = variances(loop.control)
    w_seen, w_predicted = variances(loop.disturbance)
    w_seen += (second - first**2)[:-1, n:]
    w_predicted += ((stretch @ by_stage(law.cov, N)) * stretch).sum(axis=-1)
    u = matvec(stretched(loop.control, N), mean_xh)
    w = matvec(stretched(loop.disturbance, N), mean_xh) + simulated[:-1, n:]

    deviations = np.sqrt(np.abs(diagonal(exact.covariance)))
    blur = x_terms[:, None] * (np.sqrt(np.abs(diagonal(product))) + rounding * x_terms)[:, None, :]
    product_error = standard_error(squared - product**2, product_variances(loop, law, exact.covariance), blur + blur.mT)

    cost, cost_square = sums.cost[:, None] / count
    xh_terms = np.append(x_terms, 1)
    cost_terms = abs(theory.cost) + xh_terms @ np.abs(stretched(loop.cost, N)).sum(axis=0) @ xh_terms
    predicted = cost_variance(loop, law, scenario.terminal_cost, exact.mean, exact.covariance)
    cost_error = standard_error(cost_square - cost**2, predicted, cost_terms)
    total = np.array([theory.cost])
    return {
        "mean": of_mean(theory.mean, simulated[:, :n], diagonal(covariance), deviations**2, x_terms),
        # The test uses the products about the exact mean, which are independent from episode to episode.
        "covariance": _Evidence(
            theory.covariance,
            covariance * count / (count - 1),
            product - theory.covariance,
            product_error,
            deviations[:, :, None] * deviations[:, None, :],
        ),
        "control": of_mean(theory.control, u, u_seen, u_predicted, u_terms),
        "disturbance": of_mean(theory.disturbance, w, w_seen, w_predicted, w_terms),
        "cost": _Evidence(total, total + cost, cost, cost_error, np.abs(total)),
    }


def _terms(game: Game, loop: LinearLoop, law: EmpiricalLaw, state_sizes: Array) -> tuple[Array, Array, Array]:
    """The size of the terms that are summed to give each of x, u and w. Rounding moves it by a share of that."""
    xh = np.append(state_sizes.max(axis=0), 1)
    sample = (np.abs(law.mean) + np.sqrt(diagonal(law.cov))).max(axis=0)
    control, disturbance, stretch = (
        np.abs(table).max(axis=0) for table in (loop.control, loop.disturbance, loop.stretch)
    )
    u, w = control @ xh, disturbance @ xh + stretch @ sample
    A, B, Xi = (np.abs(table[:, :-1]).max(axis=0) for table in (game.drift, game.B, game.channel))
    x = xh[:-1] + A @ xh + B @ u + Xi @ w
    return x, u, w
