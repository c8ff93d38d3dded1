"""A problem as the back-up takes it, and runs of back-ups."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import one_blas_thread
from ..problem import STAGE_KEYS, Problem, at_stages, rows_for
from .bellman import DONE, UNBOUNDED, Game, back_up
from .observability import without_unobservable
from .outcomes import Overflow, Singular, Unbounded
from .stage_tables import row, table_of

THREADED = 48  # states, from which BLAS uses its threads


def homogeneous(matrix: Array, corner: float = 0.0) -> Array:
    """A square matrix, or each of a stack, in homogeneous coordinates."""
    n = matrix.shape[-1]
    result = np.zeros((*matrix.shape[:-2], n + 1, n + 1))
    result[..., :n, :n], result[..., n, n] = matrix, corner
    return result


def game_of(problem: Problem, horizon: int | None = None) -> Game:
    """The problem as the kernel takes it: on the distances from the references, and with the state in view.

    The copies are writable, so that one compilation serves all.
    """
    n, k, N = problem.n_states, problem.n_disturbances, horizon or problem.horizon
    r, v, c = (rows_for(problem, key) for key in STAGE_KEYS)
    stages = np.arange(max(N - max(map(len, (r, v, c))), 0), N)
    drift = np.tile(homogeneous(problem.A, 1), (len(stages), 1, 1))
    at_reference = at_stages(r, stages) @ problem.A.T + at_stages(v, stages) @ problem.B.T + at_stages(c, stages)
    drift[:, :n, n] = at_reference - at_stages(r, stages + 1)
    return Game(
        drift=drift,
        B=np.vstack([problem.B, np.zeros(problem.n_controls)])[None],
        channel=np.vstack([problem.Xi, np.zeros(k)])[None],
        cost=homogeneous(problem.Q)[None],
        R=problem.R.copy(),
        mean=table_of(problem.sample_mean.reshape(-1, k), N),
        cov=table_of(problem.sample_cov.reshape(-1, k, k), N),
        noise=np.zeros((1, n + 1, 0)),
        gamma=1 / problem.penalty,
        period=problem.period or 1,
    )


def uncontrolled(
    drift: Array, channel: Array, cost: Array, cov: Array, noise: Array, gamma: float, period: int
) -> Game:
    """A game with no controls and samples of mean zero, from tables that are not homogeneous."""
    channel, noise = (np.pad(table, ((0, 0), (0, 1), (0, 0))) for table in (channel, noise))
    B, R, mean = np.zeros((1, channel.shape[1], 0)), np.zeros((0, 0)), np.zeros((1, cov.shape[-1]))
    return Game(homogeneous(drift, 1), B, channel, homogeneous(cost), R, mean, cov.copy(), noise, gamma, period)


def observable_part(problem: Problem, game: Game, gains: Array | None = None) -> Game:
    """The game without the plant's directions that no weight, sensor or fixed policy sees."""
    weight, n = problem.Q + problem.Qf, problem.n_states
    if (readers := game.drift[:, n:-1, :n]).any():
        readers = readers.reshape(-1, n)[readers.any(axis=-1).ravel()]
        readers = readers / np.abs(readers).max(axis=1, keepdims=True)
        weight = weight + (np.abs(weight).max() or 1) * readers.T @ readers / len(readers)
    if gains is not None:
        K = gains[..., :n]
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
    (_, n1, m), k = game.B.shape, game.mean.shape[1]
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


def linear_part(game: Game) -> Game:
    """The game with no samples, references or known input. P, the gains K and admissibility stay the same."""
    drift = homogeneous(game.drift[:1, :-1, :-1], 1)
    return game._replace(drift=drift, mean=0 * game.mean[:1], cov=0 * game.cov[:1], period=1)


def stages_of_game(game: Game, start: int, stop: int, horizon: int) -> Game:
    """The game from stage `start` up to `stop`, as a horizon of its own."""
    stages = np.arange(start, stop)
    varying = {key: table for key, table in game.tables.items() if len(table) > 1}
    return game._replace(**{key: row(table, stages, horizon, game.period) for key, table in varying.items()})


def widened(table: Array, size: int) -> Array:
    """Maps of (x, 1) as maps of a longer homogeneous state, of this size, that begins with x."""
    spare = size - table.shape[-1]
    return np.insert(table, [-1] * spare, 0, axis=-1) if spare else table


def widened_form(forms: Array, size: int) -> Array:
    """`widened` for symmetric forms."""
    return np.ascontiguousarray(widened(widened(forms, size).mT, size))
