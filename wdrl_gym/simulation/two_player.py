"""The game in the paper's dual form (Bellman-finite-support), for a batch of episodes.

The controller picks u. The adversary sees x, the time, u and the stage's sample, picks w, and pays
penalty * |w - sample|^2. The value is the same J*.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import checks
from ..solver import row
from .episodes import Episodes, checked_action
from .kernels.advance import REWARD, TRANSPORT
from .kernels.draws import sample_indices
from .kernels.step import StepModel
from .scenario import Scenario


def best_disturbance(model: StepModel, stage: Any, state: Array, control: Array, sample: Array) -> Array:
    """The adversary's optimal w (wstar-affine-xu), from the step's own matrices."""
    one, k = np.ones((*state.shape[:-1], 1)), sample.shape[-1]
    decision, blend = row(model.decision, stage, model.horizon), row(model.blend, stage, model.horizon)
    move = np.einsum("...ij,...j", decision[..., :k, :], np.concatenate([one, state, control], axis=-1))
    best: Array = np.einsum("...ij,...j", blend, np.concatenate([one, sample, move], axis=-1))
    return best


def _move(side: str, actions: Any, shape: tuple[int, ...]) -> Array:
    """One side's actions, checked on its own turn: the step comes too late to tell whose fault it was."""
    if len(actions) == shape[0] == 1:
        actions = checked_action(actions[0], shape[1:])[None]
    move = checks.numeric(f"The {side}'s action", checked_action(actions, shape))
    if np.abs(move).max() > 1e100:
        raise InputError(f"The {side}'s action {np.abs(move).max():g} is so large that its cost overflows.")
    return move


class TwoPlayerEpisodes:
    """Episodes whose disturbances a second player chooses."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        if math.isinf(scenario.problem.penalty):
            raise InputError("The game needs a finite penalty: at inf the adversary cannot move. Set one.")
        self.episodes = Episodes(scenario, count, given=True)

    def choose(self, controls: Any) -> None:
        """The controller's turn."""
        self.episodes.batch.action[:] = _move("controller", controls, self.episodes.batch.action.shape)

    def adversary_observation(self) -> Array:
        """(x, (N - t) / N, u, sample) for each episode."""
        batch = self.episodes.batch
        return np.hstack([batch.observation, batch.action, self._samples()])

    def play(self, disturbances: Any) -> Array:
        """Take the step, with the payment added to its scores, and return the adversary's regret."""
        batch, model = self.episodes.batch, self.episodes.model
        w = _move("adversary", disturbances, batch.given.shape)
        stages, samples, running = self._stages(), self._samples(), batch.running.copy()
        error = w - best_disturbance(model, stages, batch.observation[:, :-1], batch.action, samples)
        batch.given[:] = w
        self.episodes.step()
        batch.scores[TRANSPORT] = running * ((w - samples) ** 2).sum(axis=1)
        batch.scores[REWARD] += model.price * batch.scores[TRANSPORT]
        # penalty I - Xi' P Xi is the penalty times the inverse of the stretch that w gives the sample.
        stretch = row(model.blend, stages, model.horizon)[..., 1 : 1 + w.shape[1]]
        loss = (error * np.linalg.solve(stretch, error[..., None])[..., 0]).sum(axis=1)
        return np.where(running, model.price * loss, 0.0)

    def _stages(self) -> Any:
        return np.minimum(self.episodes.batch.stage, self.episodes.model.horizon - 1)

    def _samples(self) -> Array:
        points, stages = self.episodes.model.samples, self._stages()
        drawn = sample_indices(self.episodes.batch.key, stages, points.shape[1])
        samples: Array = points[np.minimum(stages, len(points) - 1), drawn]
        return samples
