"""The solver's own policies, as agents."""

from functools import partial
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, first_control, has_limits, has_rate_limits, within_limits
from ..solver import LinearPolicy, Policy, fitting
from .foreign_models import Actor
from .observations import checked_observation, observation_size, stage_of
from .units import UnitMap


class FeedbackAgent:
    """Plays a policy within the problem's limits. A dynamic controller's state is the `state` of `predict`.

    With a rate limit, that state ends with the last control. For a robot the
    policy gives accelerations, and the agent returns the torques that cause them.
    """

    def __init__(self, problem: Problem, policy: Policy) -> None:
        fitting(problem, cast(LinearPolicy, getattr(policy, "_linear", policy)))
        self.problem, self.policy = problem, policy
        self._is_limited, self._has_rates = has_limits(problem), has_rate_limits(problem)
        self._initial = np.append(policy.initial_state, first_control(problem) if self._has_rates else [])
        self._units = UnitMap(problem) if problem._robot else None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation, or for each of a batch, and the `state` to pass with the next."""
        problem, initial = self.problem, self._initial
        seen = checked_observation(observation, observation_size(problem))
        stages = stage_of(seen[..., -1], problem.horizon)
        state = carried_state(state, initial, stages == 0, episode_start) if len(initial) else None
        return self._act(seen, stages, state)

    def _actor(self, first_stage: int) -> Actor:
        """For episodes that all begin at this stage. It counts the stages itself and checks nothing, so it is quick."""

        def predict(seen: Array, carried: Any, is_first: Any, _: bool) -> tuple[Array, Any]:
            stage, state = (np.int64(first_stage), np.tile(self._initial, (len(seen), 1))) if is_first else carried
            action, state = self._act(seen, stage, state)
            return action, (stage + 1, state)

        return Actor(predict)

    def _act(self, seen: Array, stages: Any, state: Any) -> tuple[Array, Any]:
        problem, initial = self.problem, self._initial
        previous: Any = None
        if self._has_rates:
            state, previous = np.split(state, [-problem.n_controls], axis=-1)
        limit = partial(within_limits, problem, previous=previous) if self._is_limited else np.asarray
        action, state = self.policy._advance(state, seen[..., : problem.n_outputs], stages, limit)
        if self._has_rates:
            state = np.concatenate([state, action], axis=-1)
        if self._units:
            action = self._units.actions(np.atleast_2d(seen), np.atleast_2d(action)).reshape(action.shape)
        return action, state if len(initial) else None


def carried_state(state: Any, initial: Array, is_stage_zero: Any, episode_start: Any) -> Array:
    """The `state` that was passed to `predict`, with the initial one wherever an episode begins."""
    shape = np.shape(is_stage_zero)
    begins = is_stage_zero if episode_start is None else is_stage_zero | np.reshape(episode_start, shape).astype(bool)
    if state is None and not np.all(begins):
        raise InputError(
            "This agent has a state. Call action, state = agent.predict(observation, state), with the state that "
            "the last call returned; or give episode_start=True to begin afresh."
        )
    if state is not None and np.shape(state) != (*shape, len(initial)):
        raise InputError(f"state must be what the last call of predict returned, got shape {np.shape(state)}.")
    return np.where(begins[..., None], initial, initial if state is None else state)
