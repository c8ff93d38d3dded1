"""The forward recursion of a closed loop's mean and covariance (cov-recursion)."""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...arrays import Array, covariance_root, diagonal, symmetric, triangular_root
from ...errors import LimitError
from ...stage_tables import MAX_STAGES, stretched
from ..core.back_ups import back_up_stages
from ..core.closed_loop import ClosedLoop, close_loop
from ..core.game import Game
from ..core.orbits import WINDOW, ConvergenceMonitor
from ..finite.long_horizon import EarlyStages
from ..finite.recursion import Recursion

EXACT_STAGES = 8192  # of an outline
STRIDES = 16  # after those, to each doubling of the distance from the nearer end


@dataclass(frozen=True, eq=False)
class MeanAndDeviation:
    """The mean and standard deviation of each component, (stages, components)."""

    mean: Array
    deviation: Array

    def extremes(self, sigmas: float) -> tuple[Array, Array]:
        """Each component's lowest and highest mean +- sigmas * deviation."""
        return (self.mean - sigmas * self.deviation).min(axis=0), (self.mean + sigmas * self.deviation).max(axis=0)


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


def outline(best: Recursion) -> LoopMoments:
    """The optimal loop's moments at any horizon, for scales and pictures.

    They are exact unless they change over very many stages. Then the loop is held fixed over strides. A periodic
    loop is followed over its first stages only.
    """
    followed = max(EXACT_STAGES, 2 * best.game.period)
    if best.game.period > 1 and best.horizon > max(followed, len(best.gains)):
        best = best.window(0, followed, with_constant=False)
    if best.early:
        starts, loop = _sampled_loop(best, best.early)
        return propagate(best.game, loop, starts, EXACT_STAGES)
    loop = close_loop(best.game, best.attainable, best.responses)
    return propagate(best.game, loop, exact=max(EXACT_STAGES, 2 * len(best.gains)))


def _sampled_loop(best: Recursion, early: EarlyStages) -> tuple[list[int], ClosedLoop]:
    """The loop at a sample of the early stages and at every stored one, and the stage from which each row applies."""
    first_stored = best.horizon - len(best.gains)
    backs, values = early.samples()
    chosen = [*range(0, len(backs) - 1, 4), len(backs) - 1]
    chosen = [i for i in reversed(chosen) if backs[i] < first_stored]
    sampled = [back_up_stages(best.solved, values[i], 1) for i in chosen]
    gains = np.concatenate([*(stage.gains for stage in sampled), best.gains])
    responses = np.concatenate([*(stage.responses for stage in sampled), best.responses])
    starts = [0, *(first_stored - 1 - backs[i] for i in chosen[1:]), *range(first_stored, best.horizon)]
    return starts, close_loop(best.game, gains, responses)


def propagate(game: Game, loop: ClosedLoop, starts: Sequence[int] = (), exact: int = MAX_STAGES) -> LoopMoments:
    """Follow the moments from stage 0 to N, skipping the turnpike once they have settled on it.

    `starts` gives the first stage of each of the loop's rows, unless they are a plain table.
    """
    N = game.horizon
    if game.period > 1:
        loop, exact = ClosedLoop(*(stretched(table, N, game.period) for table in vars(loop).values())), N
    starts = starts or [0, *range(N - len(loop.gain) + 1, N)]
    with np.errstate(over="ignore", invalid="ignore"):
        steps = _walk_by_roots(game, loop) if game.seen.start else _walk(game, loop, starts, exact + 2)
        stages, packed = map(np.array, zip(*steps, strict=True))
    if not np.abs(packed).max() < 1e290:
        raise LimitError(
            f"The state's moments overflow within {stages[-1]:,} stages: the closed loop is unstable. "
            "Shorten the horizon, or use a policy that stabilises every mode."
        )
    mean, cov = packed[:, :, -1], symmetric(packed[:, :-1, :-1])

    def band(center: Array, variance: Array) -> MeanAndDeviation:
        return MeanAndDeviation(center, np.sqrt(np.maximum(variance, 0)))

    def through(table: Array, added: Array, origins: Array | float) -> MeanAndDeviation:
        rows = np.searchsorted(starts, stages[:-1], side="right") - 1
        maps, extra = table[rows], added[np.minimum(rows, len(added) - 1)]
        variance = ((maps[..., :-1] @ cov[:-1]) * maps[..., :-1]).sum(axis=-1) + extra
        return band(np.einsum("tij,tj->ti", maps, mean[:-1]) + origins, variance)

    return LoopMoments(
        stages,
        cov,
        band(mean[:, :-1] + game.origin(stages), diagonal(cov)),
        through(game.with_prefeedback(loop.gain), np.zeros((1, 1)), game.rows(game.control_origins, stages[:-1])),
        through(loop.disturbance, diagonal(loop.stretch @ loop.cov @ loop.stretch.mT), 0.0),
    )


def _walk(game: Game, loop: ClosedLoop, starts: Sequence[int], exact: int) -> Iterator[tuple[int, Array]]:
    """Yield stages with [[X, m], [0, 1]]: each of the first `exact` that differ, and then ever fewer."""
    n, N = len(game.start_mean), game.horizon
    # One product moves both moments: the right factor transposes the loop on X, and leaves m alone.
    right, noise = np.zeros_like(loop.transition), np.zeros_like(loop.transition)
    right[:, :n, :n] = loop.transition[:, :n, :n].mT
    right[:, n, n] = 1
    noise[:, :n, :n] = loop.noise

    @cache
    def power(i: int, doublings: int) -> tuple[Array, Array, Array]:
        if not doublings:
            return loop.transition[i], right[i], noise[i]
        left, after, added = power(i, doublings - 1)
        return left @ left, after @ after, left @ added @ after + added

    current = np.block([[game.start_root.T @ game.start_root, game.start_mean[:, None]], [np.zeros(n), 1]])
    monitor, layer = ConvergenceMonitor(), starts[1] if len(starts) > 1 else N
    stage, recent = 0, []
    while stage < N:
        yield stage, current
        exact -= 1
        i = bisect.bisect_right(starts, stage) - 1
        doublings = 0 if exact > 0 else max(min(stage, N - stage) // STRIDES, 1).bit_length() - 1
        left, after, added = power(i, doublings) if doublings else (loop.transition[i], right[i], noise[i])
        current = left @ current @ after + added
        stage += 2**doublings
        recent.append(current)
        if len(recent) == 2 * WINDOW:
            if not np.isfinite(current).all():
                break
            current[:n, :n] = symmetric(current[:n, :n])
            if stage < layer - 1 and monitor.reached(np.array(recent)):
                yield stage, current
                stage = layer - 1
            recent = []
    yield stage, current


def _walk_by_roots(game: Game, loop: ClosedLoop) -> Iterator[tuple[int, Array]]:
    """`_walk` for a game with sensors, whose estimator may magnify the rounding of a covariance but not of its root."""
    kicks = covariance_root(loop.cov) @ (loop.channel @ loop.stretch).mT
    noise_roots = np.concatenate([kicks, loop.sensor_noise.mT], axis=1)[..., :-1]
    mean, root = np.append(game.start_mean, 1), game.start_root
    for stage in range(game.horizon + 1):
        yield stage, np.column_stack([np.vstack([root.T @ root, 0 * mean[:-1]]), mean])
        if stage < game.horizon:
            transition = game.rows(loop.transition, stage)
            mean, root = (
                transition @ mean,
                triangular_root(root @ transition[:-1, :-1].T, game.rows(noise_roots, stage)),
            )
