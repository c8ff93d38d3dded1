"""Runs of back-ups, and the ways in which they stop short.

When a few controls hold many unstable modes, the gains are large and F'VF is a small sum of huge terms. In
coordinates where P is the identity, F is a contraction and nothing cancels. `BackwardPass` changes to those when it
must, so other plants never pay for it.
"""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import one_blas_thread
from ...errors import LimitError
from ...stage_tables import at_stages
from .bellman import DONE, UNBOUNDED, back_up, workspace
from .coordinates import Coordinates, whitening_coordinates
from .game import Game

THREADED = 48  # states, from which BLAS uses its threads
CANCELLATION = 1e3  # the size of the terms over that of their sum, from which the coordinates are changed


class Unbounded(Exception):
    """At some stage, penalty * I - Xi' P Xi is not positive definite."""


class Singular(LimitError):
    """Rounding has swamped R in the control Hessian."""


class Overflow(LimitError):
    """The values pass the largest floating-point number."""


class Undecidable(LimitError):
    """Rounding hides whether the game has a value."""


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


def attempted_stages(game: Game, last: Array, count: int, done: int) -> tuple[Stages, int]:
    """Those of the back-ups that succeed, and the kernel's status."""
    (_, n1, m), k = game.B.shape, game.mean.shape[1]
    stages = Stages(np.empty((count + 1, n1, n1)), *(np.empty((count, *s)) for s in ((m, n1), (m, m), (k, n1))))
    stages.values[-1] = last
    with one_blas_thread() if count == 1 and n1 > THREADED else nullcontext():
        status, reached = back_up(
            tuple(game.tables.values()),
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


class BackwardPass:
    """Runs of back-ups from the value `last`, behind which `done` stages remain.

    Attributes:
        recent: the latest run's values, in the coordinates in which they were computed.
    """

    def __init__(self, game: Game, last: Array, done: int = 0) -> None:
        self.done, self.recent = done, last[None]
        self._game = game
        self._coordinates: Coordinates | None = None

    def run(self, count: int) -> Stages:
        """The next `count` stages, in the game's own coordinates."""
        if self._coordinates is None:
            stages, status = attempted_stages(self._game, self.recent[0], count, self.done)
            if not self._cancels(stages):
                require_success(stages, status, self.done)
                self.done, self.recent = self.done + count, stages.values
                return stages
        runs, stop = [], self.done + count
        while self.done < stop:
            # P changes by orders of magnitude at each of the last stages, and the coordinates must follow it.
            is_near_end = self.done < 3 * self._game.size
            runs.append(self._whitened_run(1 if is_near_end else min(self.done, stop - self.done)))
        return joined(runs)

    def _cancels(self, stages: Stages) -> bool:
        if not len(stages.gains):
            return False
        game = self._game
        drift, B = (at_stages(table, 0, self.done + len(stages.gains), game.period) for table in (game.drift, game.B))
        before, after = np.abs(stages.values[:2, :-1, :-1])
        with np.errstate(all="ignore"):
            loop = np.abs(drift + B @ stages.gains[0])[:-1, :-1]
            terms = ((after @ loop) * loop).sum(axis=0)
            return bool((terms > CANCELLATION * before.diagonal()).any() and before.max() < 1e100)

    def _whitened_run(self, count: int) -> Stages:
        value, identity = self.recent[0], np.eye(self._game.size)
        former = self._coordinates or Coordinates(identity, identity)
        self._coordinates = coordinates = whitening_coordinates(former.outward(value))
        stages = back_up_stages(
            coordinates.game(self._game), coordinates.seen_from(former).inward(value), count, self.done
        )
        self.done, self.recent = self.done + count, stages.values
        return Stages(
            coordinates.outward(stages.values),
            stages.gains @ coordinates.T,
            stages.hessians,
            stages.responses @ coordinates.T,
        )
