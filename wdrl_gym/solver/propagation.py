"""The forward recursion of a closed loop's mean and covariance (cov-recursion)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, diagonal, symmetric
from ..errors import LimitError
from ..problem import Problem
from .closed_loop import ClosedLoop
from .stage_tables import WINDOW, ConvergenceMonitor, row


@dataclass(frozen=True, eq=False)
class MeanAndDeviation:
    """The mean and standard deviation of each component, (stages, components)."""

    mean: Array
    deviation: Array

    def reach(self, sigmas: float) -> Array:
        """Each component's largest |mean| + sigmas * deviation."""
        largest: Array = (np.abs(self.mean) + sigmas * self.deviation).max(axis=0)
        return largest


@dataclass(frozen=True, eq=False)
class LoopMoments:
    """A loop's moments at `stages`. Each stage that is left out repeats the one before it.

    Control and disturbance have no row for the last stage, N.
    """

    stages: Array
    covariance: Array
    state: MeanAndDeviation
    control: MeanAndDeviation
    disturbance: MeanAndDeviation


def propagate(problem: Problem, loop: ClosedLoop) -> LoopMoments:
    """Follow the moments from stage 0 to N, jumping over the turnpike once they have settled on it."""
    with np.errstate(over="ignore", invalid="ignore"):
        stages, packed = map(np.array, zip(*_walk(problem, loop), strict=True))
    if not np.abs(packed).max() < 1e290:
        raise LimitError(
            f"The state's moments overflow within {stages[-1]:,} stages: the closed loop is unstable. "
            "Shorten the horizon, or use a policy that stabilises every mode."
        )
    mean, cov = packed[:, :, -1], symmetric(packed[:, :-1, :-1])

    def band(center: Array, variance: Array) -> MeanAndDeviation:
        return MeanAndDeviation(center, np.sqrt(np.maximum(variance, 0)))

    def through(table: Array, added: Array) -> MeanAndDeviation:
        maps, extra = (row(t, stages[:-1], problem.horizon) for t in (table, added))
        variance = ((maps[..., :-1] @ cov[:-1]) * maps[..., :-1]).sum(axis=-1) + extra
        return band(np.einsum("tij,tj->ti", maps, mean[:-1]), variance)

    return LoopMoments(
        stages,
        cov,
        band(mean[:, :-1], diagonal(cov)),
        through(loop.gain, np.zeros((1, 1))),
        through(loop.disturbance, diagonal(loop.stretch @ loop.cov @ loop.stretch.mT)),
    )


def _walk(problem: Problem, loop: ClosedLoop) -> Iterator[tuple[int, Array]]:
    """Yield each stage with [[X, m], [0, 1]]."""
    n, N = problem.n_states, problem.horizon
    layer = N - len(loop.transition)
    # One product moves both moments: the right factor transposes the loop on X, and leaves m alone.
    right, noise = np.zeros_like(loop.transition), np.zeros_like(loop.transition)
    right[:, :n, :n] = loop.transition[:, :n, :n].mT
    right[:, n, n] = 1
    noise[:, :n, :n] = loop.noise
    current = np.block([[problem.initial_cov, problem.initial_mean[:, None]], [np.zeros(n), 1]])
    # Python holds each stage as an array of its own, at the cost of about 100 more floats.
    settling = ConvergenceMonitor("The closed loop's mean and covariance", N, 2 * current.size + 100)
    stage, recent = 0, []
    while stage < N:
        yield stage, current
        i = max(stage - layer, 0)
        current = loop.transition[i] @ current @ right[i] + noise[i]
        stage += 1
        recent.append(current)
        if len(recent) == 2 * WINDOW:
            if not np.isfinite(current).all():
                break
            current[:n, :n] = symmetric(current[:n, :n])
            if stage < layer and settling.reached(np.array(recent), stage):
                yield stage, current
                stage = layer
            recent = []
    yield stage, current
