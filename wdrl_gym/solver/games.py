"""A problem as the back-up takes it, and runs of back-ups."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import one_blas_thread
from ..problem import Problem
from .bellman import DONE, UNBOUNDED, Game, back_up
from .observability import without_unobservable
from .outcomes import Overflow, Singular, Unbounded

THREADED = 48  # states, from which BLAS uses its threads


def homogeneous(matrix: Array, corner: float = 0.0) -> Array:
    """A square matrix, or each of a stack, in homogeneous coordinates."""
    n = matrix.shape[-1]
    result = np.zeros((*matrix.shape[:-2], n + 1, n + 1))
    result[..., :n, :n], result[..., n, n] = matrix, corner
    return result


def game_of(problem: Problem) -> Game:
    """The problem as the kernel takes it. The copies are writable, so that one compilation serves all."""
    k = problem.n_disturbances
    return Game(
        drift=homogeneous(problem.A, 1)[None],
        B=np.vstack([problem.B, np.zeros(problem.n_controls)]),
        channel=np.vstack([problem.Xi, np.zeros(k)])[None],
        cost=homogeneous(problem.Q)[None],
        R=problem.R.copy(),
        mean=problem.sample_mean.reshape(-1, k).copy(),
        cov=problem.sample_cov.reshape(-1, k, k).copy(),
        gamma=1 / problem.penalty,
    )


def observable_part(problem: Problem, game: Game, gains: Array | None = None) -> Game:
    """The game without the directions that neither the problem's weights nor a fixed policy's gains see."""
    weight = problem.Q + problem.Qf
    if gains is not None:
        K = gains[..., :-1].reshape(-1, problem.n_controls, problem.n_states)
        weight = weight + (K.mT @ problem.R @ K).mean(axis=0)
    if not np.isfinite(weight).all():
        raise Overflow("The weights overflow. Change their units.")
    return game._replace(drift=without_unobservable(problem.A, weight, game.drift))


class Stages(NamedTuple):
    """Consecutive stages, in order. `values` has one more row; see `back_up` for their corners."""

    values: Array
    gains: Array
    curvatures: Array
    responses: Array


def back_up_stages(game: Game, last: Array, count: int, done: int = 0) -> Stages:
    """`count` back-ups from the value `last`, behind which `done` stages remain."""
    stages, status = attempted_stages(game, last, count, done)
    require_success(stages, status, done)
    return stages


def attempted_stages(game: Game, last: Array, count: int, done: int) -> tuple[Stages, int]:
    """Those of the back-ups that succeed, and the kernel's status."""
    (n1, m), k = game.B.shape, game.mean.shape[1]
    stages = Stages(np.empty((count + 1, n1, n1)), *(np.empty((count, *s)) for s in ((m, n1), (m, m), (k, n1))))
    stages.values[-1] = last
    with one_blas_thread() if count == 1 and n1 > THREADED else nullcontext():
        status, reached = back_up(game, done, *stages)
    return stages if status == DONE else Stages(*(table[reached + 1 :] for table in stages)), status


def require_success(stages: Stages, status: int, done: int) -> None:
    """Raise what stopped these back-ups, if anything did."""
    done += len(stages.gains)
    require_finite(stages.values[0], done)
    if status == UNBOUNDED:
        raise Unbounded
    if status != DONE:
        raise Singular(
            f"R + B'PB is singular to working precision {done + 1:,} stages from the end. "
            "Raise R, or remove controls that duplicate others."
        )


def joined(runs: list[Stages]) -> Stages:
    """Runs of stages as one. The last run comes first."""
    runs = [runs[0], *(run._replace(values=run.values[:-1]) for run in runs[1:])]
    return Stages(*(np.concatenate(tables[::-1]) if len(runs) > 1 else tables[0] for tables in zip(*runs, strict=True)))


def require_finite(value: Array, stages: int) -> None:
    """Refuse a value that is about to overflow."""
    if not np.abs(value).max() < 1e290:
        raise Overflow(
            f"The cost-to-go overflows within {stages:,} stages of the end. Shorten the horizon; steady_state "
            "tells whether B leaves a costly mode unstable."
        )


def without_samples(game: Game) -> Game:
    """The game for samples that are all zero. P, the gains K and admissibility stay the same."""
    return game._replace(mean=0 * game.mean[:1], cov=0 * game.cov[:1])


def first_stage(game: Game) -> Game:
    """The game whose tables are cut to the row that stands for all early stages."""
    return game._replace(**{key: getattr(game, key)[:1] for key in ("drift", "channel", "cost", "mean", "cov")})
