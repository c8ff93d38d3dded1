"""Wasserstein distances of the state from its stationary law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, psd_root
from ..errors import InputError
from ..problem import Problem, checks, undelayed
from ..solver import close_loop, moments, optimum, reference_moments, steady_state


def gaussian_w2(mean: ArrayLike, cov: ArrayLike, other_mean: ArrayLike, other_cov: ArrayLike) -> float:
    """W2 between two Gaussian laws, accurate down to rounding. Singular covariances are fine."""
    n = np.size(mean)
    shift = checks.vector("mean", mean, n) - checks.vector("other_mean", other_mean, n)
    return float(surrogate_w2(shift, checks.weight("cov", cov, n), checks.weight("other_cov", other_cov, n)))


def surrogate_w2(shift: Array, cov: Array, other_cov: Array) -> Any:
    """`gaussian_w2` for stacks. It is the least |X^1/2 - Y^1/2 U| over rotations U.

    The usual trace formula expands this square, and loses half the digits to cancellation.
    """
    root, other = psd_root(cov), psd_root(other_cov)
    left, _, right = np.linalg.svd(other @ root)
    difference = root - other @ left @ right
    return np.sqrt((shift**2).sum(axis=-1) + (difference**2).sum(axis=(-2, -1)))


@dataclass(frozen=True, eq=False)
class W2Bounds:
    """For each stage from 0 to N, bounds on W2 between the state's true law and its stationary law."""

    lower: Array
    upper: Array


def state_w2_bounds(problem: Problem) -> W2Bounds:
    """Bracket the distance for the actual, non-Gaussian law, when the samples are the same in each period.

    The lower bound is the Gaussian surrogates' distance (Gelbrich). The upper one couples the optimal loop x
    and the stationary loop y: independent starts, then the same sample at each stage.
    """
    if undelayed(problem).C is not None:
        raise InputError("The bounds are for a controller that sees the state. Remove C and sensor_cov.")
    exact, steady, n = moments(problem), steady_state(problem), problem.n_states
    points = problem.samples.reshape(-1, *problem.samples.shape[-2:])
    ordered = [stage[np.lexsort(stage.T)] for stage in points]
    if len(points) != problem.period and not all(np.array_equal(stage, ordered[0]) for stage in ordered):
        raise InputError(
            "The bounds need the same samples at every stage: equal moments do not give a stationary law. "
            "Pool the samples into one (M, k) set."
        )
    best, N = optimum(problem).tabulated, problem.horizon
    loop, limit = close_loop(best.game, best.gains, best.responses), steady._loop
    F, G = limit.transition[0, :n, :n], problem.Xi @ limit.stretch[0]
    # Following (x - y, y), and not (x, y), keeps a small difference from cancelling.
    reference = reference_moments(steady, N)
    X = reference.covariance[0]
    joint = np.block([[problem.initial_cov + X, -X], [-X, X]])
    spread = [np.trace(joint[:n, :n])]
    for t in range(N):
        F_t, G_t = best.game.rows(loop.transition, t)[:n, :n], problem.Xi @ best.game.rows(loop.stretch, t)
        transition, inputs = np.block([[F_t, F_t - F], [0 * F, F]]), np.vstack([G_t - G, G])
        joint = transition @ joint @ transition.T + inputs @ best.game.rows(loop.cov, t) @ inputs.T
        spread.append(np.trace(joint[:n, :n]))
    shift = exact.mean - reference.mean
    upper = np.sqrt((shift**2).sum(axis=1) + np.maximum(spread, 0))
    return W2Bounds(surrogate_w2(shift, exact.covariance, reference.covariance), upper)
