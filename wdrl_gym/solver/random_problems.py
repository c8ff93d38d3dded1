"""Seeded plants, to test a learner on problems that it was not tuned on."""

import math

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, checks
from .evaluation.threshold import critical_penalty


def random_problem(
    seed: int,
    *,
    n_states: int | None = None,
    n_controls: int | None = None,
    n_disturbances: int | None = None,
    spectral_radius: float | None = None,
    penalty_multiple: float = 2.0,
    horizon: int = 80,
) -> Problem:
    """The problem that the name "random:SEED" stands for. What is left as None is drawn.

    The draws are the raw output of PCG64, which NumPy keeps stable, and every number is rounded. So a seed gives
    the same problem on every machine and in every release.

    Args:
        n_states: from 2 to 6 if drawn.
        n_controls: from half the states to all of them.
        n_disturbances: from 1 to the states.
        spectral_radius: of A; from 0.8 to 1.2, so half the plants are unstable.
        penalty_multiple: the penalty over the critical one, to seven digits. `inf` gives plain LQG.
    """
    seed = checks.whole("seed", seed, 0)
    multiple = checks.penalty(penalty_multiple, "penalty_multiple")
    if multiple < 1.00001:
        raise InputError(f"penalty_multiple must be at least 1.00001, got {multiple!r}: at 1 the game has no value.")
    bits = np.random.PCG64(seed)

    def uniform(low: float, high: float, *shape: int) -> Array:
        shares = (bits.random_raw(shape) >> np.uint64(11)) * 2.0**-53
        return np.round(low + (high - low) * shares, 4)

    def size(name: str, given: int | None, least: int, most: int) -> int:
        drawn = least + bits.random_raw() % (most - least + 1)
        return drawn if given is None else checks.whole(name, given)

    n = size("n_states", n_states, 2, 6)
    m = size("n_controls", n_controls, (n + 1) // 2, n)
    k = size("n_disturbances", n_disturbances, 1, n)
    radius = uniform(0.8, 1.2, 1).item()
    if spectral_radius is not None:
        radius = checks.nonnegative("spectral_radius", spectral_radius)
    A = uniform(-1, 1, n, n)
    entry = math.sqrt(3 / n)  # gives each column of B and Xi a length of about 1
    problem = Problem(
        name=f"random:{seed}",
        A=np.round(A * radius / np.abs(np.linalg.eigvals(A)).max(), 8),
        B=uniform(-entry, entry, n, m),
        Xi=uniform(-entry, entry, n, k),
        Q=uniform(0.5, 2, n),
        R=uniform(0.5, 2, m),
        penalty=math.inf,
        horizon=horizon,
        samples=uniform(-0.1, 0.1, k) + uniform(-0.2, 0.2, 20, k),
        initial_mean=uniform(-2, 2, n),
        initial_cov=uniform(0.1, 0.3, n),
    )
    return problem.replace(penalty=float(f"{multiple * critical_penalty(problem):.7g}"))
