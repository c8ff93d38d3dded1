"""Where the disturbances come from, besides the two that have names: "worst-case" and "nominal"."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, checks, log_for, window_starts
from ..solver import LinearPolicy


@dataclass(frozen=True, eq=False)
class BestResponse:
    """The adversary that does one linear policy the most harm. It pays the penalty."""

    policy: LinearPolicy


@dataclass(frozen=True, eq=False)
class Shifted:
    """Draws a sample, scales it about the samples' mean, and adds `shift`. Nothing is paid."""

    shift: ArrayLike | None = None
    scale: float = 1.0

    def samples(self, problem: Problem) -> Array:
        """The problem's samples, moved."""
        k, mean = problem.n_disturbances, problem.sample_mean[..., None, :]
        shift = 0 if self.shift is None else checks.vector("shift", self.shift, k)
        return mean + shift + checks.nonnegative("scale", self.scale) * (problem.samples - mean)


@dataclass(frozen=True, eq=False)
class Replay:
    """Plays a recorded (T, k) series in time order, one window of N rows an episode. Nothing is paid.

    The windows do not overlap. After the last whole one, and at a seeded reset, it starts again.
    With a period, each window begins at phase 0 and has no gap. A series of shape (episodes, N, k) is its own windows.
    """

    series: ArrayLike

    def windows(self, problem: Problem) -> Array:
        """The series as (episodes, N, k)."""
        N, k = problem.horizon, problem.n_disturbances
        if isinstance(self.series, np.ndarray) and self.series.shape[1:] == (N, k):
            return checks.numeric("series", self.series)
        log = log_for(problem, self.series)
        if len(log.values) < N:
            raise InputError(
                f"series has {len(log.values)} rows, fewer than the horizon {N}. Shorten the horizon, or give "
                "a longer series."
            )
        starts = window_starts(log, N, problem.period)
        if not starts:
            raise InputError(
                f"series has no {N} rows in a row that begin at phase 0 of the period {problem.period}. Shorten the "
                "horizon, or give a longer series."
            )
        windows: Array = log.values[np.array(starts)[:, None] + np.arange(N)]
        return windows


@dataclass(frozen=True, eq=False)
class Sampler:
    """Calls `function(rng, stage)` for each disturbance. Draw from `rng`, so that seeds repeat.

    The function may remember earlier stages of its episode: in a batch, each episode is drawn whole when it starts.
    """

    function: Callable[[np.random.Generator, int], ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Sampler needs a function of (rng, stage), got {self.function!r:.60}.")


@dataclass(frozen=True)
class Randomized:
    """Domain randomisation: each episode draws a shift and a scale of the samples, and a plant. Nothing is paid.

    Args:
        shift: each component is shifted by up to this many of its standard deviations, either way.
        scale: the spread about the mean is multiplied or divided by up to this, evenly in the logarithm.
        plant: each entry of A and B is off by up to this share of itself.
    """

    shift: float = 1.0
    scale: float = 2.0
    plant: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checks.nonnegative(name, value)
        if self.scale < 1:
            raise InputError(f"scale is a factor either way, so it must be at least 1, got {self.scale}.")


class Attacker(Protocol):
    """Any policy for `AttackEnv`. It pays the penalty for moving each sample."""

    def predict(self, observation: Any) -> Any: ...


Adversary = str | BestResponse | Shifted | Replay | Sampler | Randomized | Attacker | Callable[[Array], Any]


def require_finite_penalty(problem: Problem) -> None:
    """Refuse an adversary that plays by itself, if it cannot pay for any move."""
    if math.isinf(problem.penalty):
        raise InputError("The game needs a finite penalty: at inf the adversary cannot move. Set one.")
