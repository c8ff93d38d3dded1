"""What every policy can do, and putting one in the loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...arrays import Array, frozen, matvec
from ...errors import InputError
from ...problem import Problem, checked
from ..core.game import Game, with_controller_state

Limiter = Callable[[Array], Array]  # from the control that is asked for to the one that is applied


class Policy(ABC):
    """Maps a measurement y and the policy's own state z to a control u and the next z. The state may be empty."""

    horizon: int | None
    period: int | None
    stage_duration: float | None = None
    initial_state: Array = frozen(np.zeros(0))
    _shape: tuple[int, int]  # controls, measurements

    @abstractmethod
    def _advance(self, state: Array, measurement: Array, stages: Any, limit: Limiter) -> tuple[Array, Array]:
        """The applied control and the next state, for one episode or for each of a batch. Nothing is checked."""

    @abstractmethod
    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What a file must hold: the constants, and the arrays that have a first axis of stages."""

    @property
    @abstractmethod
    def _linear(self) -> "LinearPolicy":
        """The policy that this one equals while no limit binds."""


class LinearPolicy(Policy):
    """A policy that is an affine map from (y, z, applied control - u) to (u, next z). Its costs are exact."""

    @abstractmethod
    def _table_for(self, horizon: int, period: int) -> Array:
        """That map, as a table of a problem with this horizon and period."""

    @property
    def _linear(self) -> "LinearPolicy":
        return self


Linear = TypeVar("Linear", bound=LinearPolicy)


def fitting(problem: Problem, policy: Linear) -> Linear:
    """The policy, once it is known to fit the problem."""
    if not isinstance(policy, LinearPolicy):
        raise InputError(
            f"policy must be an AffinePolicy or a LinearController, got {type(policy).__name__}. Pass "
            "AffinePolicy(K, k), or the .policy of a solution or of an exact agent."
        )
    expected = (checked(problem).n_controls, problem.n_outputs)
    if policy._shape != expected:
        gain, seen = "D" if len(policy.initial_state) else "K", "state" if problem.C is None else "sensor"
        raise InputError(
            f"The policy's {gain} has shape {policy._shape}, but {problem.name} needs {expected}: "
            f"one row for each control and one column for each {seen}."
        )
    if policy.horizon not in (None, problem.horizon):
        raise InputError(
            f"The policy is for horizon {policy.horizon}, but {problem.name} has horizon {problem.horizon}. "
            "Design it again for this horizon."
        )
    theirs, ours = policy.stage_duration, problem.stage_duration
    if theirs and ours and not np.isclose(theirs, ours, atol=0):
        raise InputError(
            f"The controller's stage is {theirs:g} s, but that of {problem.name} is {ours:g} s. "
            "Discretise it again, or give it dt=True if only the units differ."
        )
    return policy


def attached(game: Game, policy: LinearPolicy) -> tuple[Game, Array]:
    """The game with the policy's state added to its own, and the policy as a table of gains on the whole state.

    The policy's state follows whichever control is applied, so it can also watch another policy.
    """
    table = policy._table_for(game.horizon, game.period)
    (m, p), size, own = policy._shape, game.size - 1, len(policy.initial_state)
    on_state = np.zeros((*table.shape[:2], size + own + 1))
    on_state[..., game.seen] = table[..., :p]
    on_state[..., size:-1] = table[..., p : p + own]
    on_state[..., -1] = table[..., -1]
    gains, updates = np.split(on_state, [m], axis=1)
    if own:
        anti_windup, stages = table[:, m:, -m - 1 : -1], game.last_stages(table)
        drift, B = game.rows(updates - anti_windup @ gains, stages), game.rows(anti_windup, stages)
        drift[..., -1] += matvec(drift[..., :size], game.origin(stages))
        drift[..., -1] += matvec(B, game.rows(game.control_origins, stages))
        game = with_controller_state(game, drift, B, policy.initial_state)
    return game, game.inward(gains)
