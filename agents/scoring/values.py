"""The true values that a critic of the optimal policy should learn."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from wdrl_gym import InputError, WDRLWarning
from wdrl_gym.arrays import Array
from wdrl_gym.problem import checks, has_limits
from wdrl_gym.simulation import Scenario, UnitMap, checked_observation, observation_size, stage_of

from .agent_units import Named, problem_of, view_named

CHUNK_FLOATS = 100_000  # of the matrices that are gathered at once, so that they stay in the processor's cache


class OptimalValues:
    """What `optimal_values` returns. Each method takes one observation, or a batch with a row for each.

    Values are undiscounted returns, so they are negative. The observation that ends an episode has the value zero.
    """

    def __init__(self, named: Named) -> None:
        view, problem = view_named(named), problem_of(named)
        if problem.C is not None or problem.input_delay:
            raise InputError(
                "With sensors or an input delay, an observation does not tell the state, so it has no value of its "
                "own. For the values of the true state, pass problem.replace(C=None, sensor_cov=None), with no delay."
            )
        if has_limits(problem):
            message = "The values and actions are those without the controls' limits, so the values are upper bounds."
            warnings.warn(message, WDRLWarning, stacklevel=3)
        scenario = Scenario(problem, view.adversary if view else "worst-case")
        if not scenario.has_regret:
            raise InputError('No optimum is known against this adversary. Use "worst-case", "nominal" or a Shifted.')
        self._problem, self._best = problem, scenario.best.tabulated
        self._units = UnitMap(problem, view.scaling if view else None)
        self._shaping = view.shaping if view else 0.0

    def state_value(self, observations: Any) -> Any:
        """V*: the best expected return from here."""
        return self._in_chunks(self._state_value, observations)

    def action_value(self, observations: Any, actions: Any) -> Any:
        """Q*: the expected return of this action, followed by optimal play."""
        actions = checks.numeric("actions", actions, copy=False)
        if actions.shape != (shape := (*np.shape(observations)[:-1], self._problem.n_controls)):
            raise InputError(f"actions must have the shape {shape}, one for each observation, got {actions.shape}.")
        return self._in_chunks(self._action_value, observations, np.atleast_2d(actions))

    def action(self, observations: Any) -> Any:
        """The optimal action."""
        return self._in_chunks(self._action, observations)

    def _in_chunks(self, function: Callable[..., Array], observations: Any, *further: Array) -> Any:
        """Call it with the observations in the game's units, their stages, and (x, 1) measured from the origin."""
        problem, game = self._problem, self._best.game
        given = checked_observation(observations, observation_size(problem))
        rows, size, results = np.atleast_2d(given), max(CHUNK_FLOATS // game.size**2, 1), []
        for part in (slice(first, first + size) for first in range(0, len(rows), size)):
            seen = self._units.observations(rows[part])
            stages = stage_of(seen[:, -1], problem.horizon)
            points = np.column_stack([seen[:, : problem.n_states] - game.origin(stages), np.ones(len(seen))])
            results.append(function(seen, stages, points, *(each[part] for each in further)))
        return np.concatenate(results)[0 if given.ndim == 1 else slice(None)]

    def _state_value(self, seen: Array, stages: Any, points: Array, regrets: Array | float = 0.0) -> Array:
        costs = _quadratic(self._best.forms(stages), points) + regrets
        if self._shaping:  # Its later terms cancel one another.
            costs -= self._shaping * (points[:, :-1] @ self._best.game.cost[0, :-1, :-1] * points[:, :-1]).sum(axis=1)
        return np.where(seen[:, -1] > 0, -costs / self._units.scaling.reward, 0.0)

    def _action_value(self, seen: Array, stages: Any, points: Array, actions: Array) -> Array:
        errors = self._units.controls(seen, actions) - self._control(stages, points)
        hessians = self._best.game.rows(self._best.hessians, stages)
        return self._state_value(seen, stages, points, _quadratic(hessians, errors))

    def _action(self, seen: Array, stages: Any, points: Array) -> Array:
        return self._units.actions(seen, self._control(stages, points))

    def _control(self, stages: Any, points: Array) -> Any:
        game = self._best.game
        control: Array = np.einsum("eij,ej->ei", game.with_prefeedback(game.rows(self._best.gains, stages)), points)
        return control + game.rows(game.control_origins, stages)


def _quadratic(forms: Array, points: Array) -> Array:
    values: Array = np.einsum("ei,ei->e", np.einsum("eij,ej->ei", forms, points), points)
    return values


def optimal_values(problem: Named) -> OptimalValues:
    """V*, Q* and the optimal action of an environment, in its own units.

    For a training id or a `TrainingView`, those are its scaled observations, actions and shaped rewards. The values
    then leave out the restart when the state leaves its bounds, which the optimal policy all but never does.
    """
    return OptimalValues(problem)
