"""The solver's policies, acting on the environment's observations."""

from typing import Any

import numpy as np

from ..arrays import Array, matvec
from ..errors import InputError
from ..problem import Problem, has_limits
from ..solver import AffinePolicy, LinearController, RecedingHorizon, fitting
from .observations import checked_observation, observation_size, stage_of

Feedback = AffinePolicy | LinearController | RecedingHorizon


class FeedbackAgent:
    """Plays a policy within the problem's limits. A controller's memory is the `state` of `predict`."""

    def __init__(self, problem: Problem, policy: Feedback) -> None:
        self.problem, self.policy = problem, policy
        self._planner = policy if isinstance(policy, RecedingHorizon) else None
        self._linear = fitting(problem, policy.linear if isinstance(policy, RecedingHorizon) else policy)
        self._is_limited = has_limits(problem)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation, or for each of a batch, and the `state` to pass with the next."""
        problem = self.problem
        seen = checked_observation(observation, observation_size(problem))
        if isinstance(self._linear, AffinePolicy) and not self._planner:
            return self._limited(affine_actions(self._linear, problem.horizon, seen)), None
        return self._act(seen[..., : problem.n_outputs], stage_of(seen[..., -1], problem.horizon), state, episode_start)

    def _act(self, y: Array, stages: Any, state: Any, episode_start: Any) -> tuple[Array, Any]:
        """`predict` on the measurements and the stages. For a stationary policy, those may pass the horizon."""
        linear, planner = self._linear, self._planner
        if isinstance(linear, AffinePolicy):
            if planner:
                return self._limited(planner._controls(y, stages)), None
            gains = linear._rows(stages)
            return self._limited(matvec(gains[..., :-1], y) + gains[..., -1]), None
        z = carried_state(state, linear.initial_state, stages == 0, episode_start)

        def applied(asked: Array) -> Array:
            return self._limited(planner._controls(planner._estimates(z, y, stages), stages) if planner else asked)

        return linear._advance(z, y, stages, applied)

    def _limited(self, controls: Array) -> Array:
        if not self._is_limited:
            return controls
        return np.minimum(np.maximum(controls, self.problem.control_min), self.problem.control_max)


def carried_state(state: Any, initial: Array, is_stage_zero: Any, episode_start: Any) -> Array:
    """The `state` that was passed to `predict`, with the initial one wherever an episode begins."""
    shape = np.shape(is_stage_zero)
    begins = is_stage_zero if episode_start is None else is_stage_zero | np.reshape(episode_start, shape).astype(bool)
    if state is None and not np.all(begins):
        raise InputError(
            "This agent has a memory. Call action, state = agent.predict(observation, state), with the state that "
            "the last call returned; or give episode_start=True to begin afresh."
        )
    if state is not None and np.shape(state) != (*shape, len(initial)):
        raise InputError(f"state must be what the last call of predict returned, got shape {np.shape(state)}.")
    return np.where(begins[..., None], initial, initial if state is None else state)


def affine_actions(policy: AffinePolicy, horizon: int, seen: Array, is_first: Any = None) -> Array:
    """The actions of an affine policy, for one observation or a batch at any stages."""
    stage, points = stage_of(seen[..., -1], horizon), seen[..., : policy._shape[1] + 1].copy()
    points[..., -1] = 1
    if stage.min() == stage.max():
        actions: Array = points @ policy._rows(stage.min()).T
    else:
        actions = np.einsum("eij,ej->ei", policy._rows(stage), points)
    return actions
