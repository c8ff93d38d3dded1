"""Runs of back-ups.

Some values are small sums of huge terms: where a few controls hold many unstable modes, or where an estimator would
magnify an error that never occurs. `BackwardPass` notices that and goes on with square roots, so that other plants
never pay for it.
"""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ...arrays import Array, diagonal
from ...compiled import one_blas_thread
from ...stage_tables import at_stages
from .bellman import DONE, UNBOUNDED, back_up, workspace
from .breakdowns import Singular, Unbounded, require_finite
from .game import Game
from .square_root import ValueRoot, back_up_root

THREADED = 48  # states, from which BLAS uses its threads
CANCELLATION = 1e3  # the size of the terms over that of their sum, from which square roots are used
GROWTH = 1e5  # of a state's weight in the value, from which they are used too


class Stages(NamedTuple):
    """Consecutive stages, in order. `values` has one more row; see `back_up` for their constant terms."""

    values: Array
    gains: Array
    hessians: Array
    responses: Array


def back_up_stages(game: Game, last: Array, count: int, done: int = 0) -> Stages:
    """`count` back-ups from the value `last`, behind which `done` stages remain."""
    stages, status = attempted_stages(game, last, count, done)
    require_success(stages, status, done)
    return stages


def _empty_stages(game: Game, last: Array, count: int) -> Stages:
    (_, n1, m), k = game.B.shape, game.mean.shape[1]
    stages = Stages(np.empty((count + 1, n1, n1)), *(np.empty((count, *s)) for s in ((m, n1), (m, m), (k, n1))))
    stages.values[-1] = last
    return stages


def attempted_stages(game: Game, last: Array, count: int, done: int) -> tuple[Stages, int]:
    """Those of the back-ups that succeed, and the kernel's status."""
    (_, n1, m), k, stages = game.B.shape, game.mean.shape[1], _empty_stages(game, last, count)
    with one_blas_thread() if count == 1 and n1 > THREADED else nullcontext():
        status, reached = back_up(
            tuple(map(np.ascontiguousarray, game.tables.values())),  # so that one compilation serves all
            game.R,
            game.gamma,
            game.period,
            done,
            *stages,
            workspace(n1, m, k, game.noise.shape[2]),
        )
    return stages if status == DONE else Stages(*(table[reached + 1 :] for table in stages)), status


def require_success(stages: Stages, status: int, done: int) -> None:
    """Raise what stopped these back-ups, if anything did."""
    done += len(stages.gains)
    require_finite(stages.values[0], done)
    if status == UNBOUNDED:
        raise Unbounded
    if status != DONE:
        raise singular_hessian(done + 1)


def singular_hessian(from_end: int) -> Singular:
    return Singular(
        f"R + B'PB is singular to working precision {from_end:,} stages from the end: some control costs nothing and "
        "changes no later cost. Raise R or Qf, or remove controls that duplicate others."
    )


def joined(runs: list[Stages]) -> Stages:
    """Runs of stages as one. The last run comes first."""
    runs = [runs[0], *(run._replace(values=run.values[:-1]) for run in runs[1:])]
    return Stages(*(np.concatenate(tables[::-1]) if len(runs) > 1 else tables[0] for tables in zip(*runs, strict=True)))


class BackwardPass:
    """Runs of back-ups from the value `last`, behind which `done` stages remain.

    Attributes:
        root: that of the latest value, with its whole constant term, once square roots are used.
    """

    def __init__(self, game: Game, last: Array, done: int = 0, uses_roots: bool = False) -> None:
        self.done, self.root = done, ValueRoot.of(last) if uses_roots else None
        self._game, self._value, self._constant = game, last, float(last[-1, -1])
        self._first_sizes = np.zeros(game.size - 1)

    def run(self, count: int) -> Stages:
        """The next `count` stages."""
        if self.root is None:
            stages, status = attempted_stages(self._game, self._value, count, self.done)
            if self._cancels(stages) or self._has_grown(stages):
                whole = self._value.copy()
                whole[-1, -1] = self._constant
                self.root = ValueRoot.of(whole)
            else:
                require_success(stages, status, self.done)
                self._constant += stages.values[:-1, -1, -1].sum()
        if self.root is not None:
            stages = _empty_stages(self._game, self._value, count)
            self.root = back_up_root(self._game, self.root, self.done, stages)
        self.done, self._value = self.done + count, stages.values[0]
        return stages

    def _cancels(self, stages: Stages) -> bool:
        """Whether the earliest value is a far smaller sum than its terms."""
        if not len(stages.gains):
            return False
        game = self._game
        drift, B = (at_stages(table, 0, self.done + len(stages.gains), game.period) for table in (game.drift, game.B))
        before, after = np.abs(stages.values[:2, :-1, :-1])
        with np.errstate(all="ignore"):
            loop = np.abs(drift + B @ stages.gains[0])[:-1, :-1]
            terms = ((after @ loop) * loop).sum(axis=0)
            return bool((terms > CANCELLATION * before.diagonal()).any() and before.max() < 1e100)

    def _has_grown(self, stages: Stages) -> bool:
        """Whether a controller's state has become costly beyond all proportion, which hides the rest of the value."""
        if not self._game.has_controller_state:
            return False
        sizes = np.vstack([self._first_sizes, np.abs(diagonal(stages.values)[::-1, :-1])])
        self._first_sizes = sizes[(sizes > 0).argmax(axis=0), np.arange(sizes.shape[1])]
        return bool((sizes / GROWTH > self._first_sizes).any())
