"""Where the disturbances come from, besides the two that have names: "worst-case" and "nominal"."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, checks, log_for
from ..solver import AffinePolicy


@dataclass(frozen=True, eq=False)
class BestResponse:
    """The adversary that does one affine policy the most harm. It pays the penalty."""

    policy: AffinePolicy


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
    """

    series: ArrayLike

    def windows(self, problem: Problem) -> Array:
        """The series as (episodes, N, k)."""
        series, N = log_for(problem, self.series).values, problem.horizon
        if len(series) < N:
            raise InputError(
                f"series has {len(series)} rows, fewer than the horizon {N}. Shorten the horizon, or give "
                "a longer series."
            )
        return series[: len(series) // N * N].reshape(-1, N, problem.n_disturbances)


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
