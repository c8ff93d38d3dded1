"""The game in the paper's dual form (Bellman-finite-support), for a batch of episodes.

The controller picks u. The adversary sees x, the time, u and the stage's sample, picks w, and pays
penalty * |w - sample|^2. The value is the same J*.
"""

import copy
from typing import Any

import numpy as np

from ...arrays import Array
from ...problem import checks
from ..adversaries import require_finite_penalty
from ..foreign_models import Actor, checked_action
from ..observations import time_last, time_position
from ..units import Scaling
from .disturbance_sources import shown_rows
from .episodes import Episodes
from .kernels.records import REWARD, TRANSPORT, Mask, StepModel, TrainingModel
from .scenario import Scenario


class TwoPlayerEpisodes:
    """Episodes whose disturbances a second player chooses."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        require_finite_penalty(scenario.problem)
        self.episodes = Episodes(scenario, count, scenario.model("paid"))

    def choose(self, controls: Any) -> None:
        """The controller's turn."""
        self.episodes.command(self._move("controller", controls, self.episodes.commands.shape))

    def play(self, disturbances: Any) -> None:
        """The adversary's turn, and the step."""
        given = self.episodes.batch.given
        given[:] = self._move("adversary", disturbances, given.shape)
        self.episodes.step()

    def _move(self, side: str, actions: Any, shape: tuple[int, ...]) -> Array:
        """One side's actions, checked on its own turn: the step comes too late to tell whose fault it was."""
        if len(actions) == shape[0] == 1:
            actions = checked_action(actions[0], shape[1:])[None]
        name = f"The {side}'s action"
        return self.episodes.require_bounded(name, checks.numeric(name, checked_action(actions, shape)))


class AttackEpisodes(Episodes):
    """The game from the adversary's side, in a training environment's units, against a frozen controller.

    An observation is the scaled (x, u, sample, time), and an action the scaled move of the sample.
    """

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        model: StepModel,
        training: TrainingModel,
        scaling: Scaling,
        controller: Actor,
        units: Array,
        offsets: Array,
    ) -> None:
        """`units` are those of the observation, followed by those of the action. `offsets` are the former's."""
        self._observation_offset = offsets
        self._observation_unit, self._move_unit = np.split(units, [-model.sizes.sample])
        self._moves = np.zeros((count, model.sizes.sample))
        self._controller = self._before_choice = controller
        self._is_first = np.ones(count, bool)
        self._shown: Any = None
        super().__init__(scenario, count, model, training, scaling)

    @property
    def actions(self) -> Array:
        return self._moves

    @property
    def observations(self) -> Array:
        if self._shown is None:
            self._choose()
        shown: Array = self._shown
        return shown

    def _choose(self) -> None:
        """The controller's turn. After a partial reset it is taken again, from the same state."""
        batch = self.batch
        if batch.running.any():
            self._controller = copy.copy(self._before_choice)
            seen = self.controller_observations()[shown_rows(batch)]
            controls = checked_action(self._controller(seen, self._is_first.copy()), batch.action.shape)
            self.command(self.units.scaled(checks.numeric("The controller's action", controls)))
        seen = time_last(self.adversary_observations(), time_position(self.scenario.problem))
        self._shown = ((seen - self._observation_offset) / self._observation_unit).astype(np.float32)

    def start(self, which: Mask | None = None, state: Array | None = None, stage: Any = None) -> None:
        super().start(which, state, stage)
        self._is_first |= True if which is None else which
        self._shown = None

    def step(self) -> int:
        batch = self.batch
        moves = checks.numeric("The action", self._moves) * self._move_unit
        batch.given[:] = self.drawn_samples() + self.require_bounded("The action", moves)
        ended = super().step()
        # A restart spares the controller the adversary's payment, but the adversary still makes it.
        withheld = (batch.diverged & ~batch.ended) * self.model.price * batch.scores[TRANSPORT]
        batch.scores[REWARD] = -batch.scores[REWARD] - withheld / self.training.reward_unit
        self._before_choice, self._shown = self._controller, None
        self._is_first[:] = False
        return ended

    def single_outcome(self) -> tuple[Array, float, dict[str, Any]]:
        _, reward, info = super().single_outcome()
        return self.observations[0].copy(), reward, info
