"""Back-ups that keep their digits on an ill-conditioned plant.

When a few controls hold many unstable modes, the gains are large and F'VF is a small sum of huge terms. In
coordinates where P is the identity, F is a contraction and nothing cancels. Other plants never pay for that.
"""

import numpy as np

from ..arrays import Array
from .bellman import Game
from .coordinates import Frame, whitening_frame
from .games import Stages, attempted_stages, back_up_stages, joined, require_success
from .stage_tables import row

CANCELLATION = 1e3  # the size of the terms over that of their sum, from which the coordinates are changed


class BackwardPass:
    """Runs of back-ups from the value `last`, behind which `done` stages remain.

    Attributes:
        recent: the latest run's values, in the coordinates in which they were computed.
    """

    def __init__(self, game: Game, last: Array, done: int = 0) -> None:
        self.done, self.recent = done, last[None]
        self._game = game
        self._frame: Frame | None = None

    def run(self, count: int) -> Stages:
        """The next `count` stages, in the game's own coordinates."""
        if self._frame is None:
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
        drift, B = (row(table, 0, self.done + len(stages.gains), game.period) for table in (game.drift, game.B))
        before, after = np.abs(stages.values[:2, :-1, :-1])
        with np.errstate(all="ignore"):
            loop = np.abs(drift + B @ stages.gains[0])[:-1, :-1]
            terms = ((after @ loop) * loop).sum(axis=0)
            return bool((terms > CANCELLATION * before.diagonal()).any() and before.max() < 1e100)

    def _whitened_run(self, count: int) -> Stages:
        value, identity = self.recent[0], np.eye(self._game.size)
        former = self._frame or Frame(identity, identity)
        self._frame = frame = whitening_frame(former.outward(value))
        stages = back_up_stages(frame.game(self._game), frame.seen_from(former).inward(value), count, self.done)
        self.done, self.recent = self.done + count, stages.values
        return Stages(
            frame.outward(stages.values), stages.gains @ frame.T, stages.curvatures, stages.responses @ frame.T
        )
