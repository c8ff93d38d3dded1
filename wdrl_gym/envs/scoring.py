"""Scoring an agent behind its Gymnasium wrappers. The scores are read underneath them, so no wrapper can change one."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..simulation import (
    Actor,
    Episodes,
    EpisodeSums,
    EpisodeTotals,
    Scenario,
    begin,
    checked_action,
    episode_keys,
    model_actor,
)
from ..solver import AffinePolicy
from .base import action_space, observation_space
from .single import WDRLQEnv
from .training import TrainingView

WATCHED = 8  # episodes, for an affine approximation
SIDE_BY_SIDE = 64  # wrapped environments, whose observations go to the agent as one batch


class ScoringEnv(WDRLQEnv):
    """The original environment, in a training environment's units if there is a `view`. It plays assigned episodes."""

    def __init__(self, scenario: Scenario, view: TrainingView | None) -> None:
        self._scaling = view.scaling if view else None
        if view:
            self.observation_space, self.action_space = view._spaces()
        else:
            self.observation_space = observation_space(scenario.problem)
            self.action_space = action_space(*scenario.action_range)
        self._attach(scenario.problem, Episodes(scenario, 1), "rgb_array")
        self.steps: list[Array] | None = None  # if it is a list, each step adds its readings and its controls
        self.assign(episode_keys(scenario, 1, 0), 0, EpisodeSums(scenario, 1))

    def assign(self, keys: Any, number: int, sums: EpisodeSums) -> None:
        """Each reset from now on starts this episode, whose scores go to `sums`."""
        self._keys, self._part, self._sums = keys, slice(number, number + 1), sums
        self.has_ended = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        if options and options.keys() & {"state", "stage"}:
            raise InputError(
                "A wrapper chooses where episodes start, but J* is for the problem's own start. Remove it."
            )
        gymnasium.Env.reset(self, seed=seed)
        begin(self._episodes, self._keys, self._part)
        self._sums.scores[:, self._part], self._sums.diverged[self._part] = 0, False
        self.has_ended = False
        observation, info = self._first_outcome()
        return self._scaling.observe(observation) if self._scaling else observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        scaling = self._scaling
        if scaling:
            action = scaling.act(checked_action(action, scaling.action.shape))
        readings = self._episodes.observations[0, : self._problem.n_outputs].copy()
        observation, reward, self.has_ended, _, info = super().step(action)
        if self.steps is not None:
            self.steps.append(np.append(readings, self._episodes.controls()[0]))
        self._sums.scores[:, self._part] += self._episodes.batch.scores
        if self._sums.has_state_limits:
            self._sums.note_breaches(self._episodes, self._part)
        if self.has_ended:
            self._sums.note_ends(self._episodes, self._part)
        if scaling:
            observation, reward = scaling.observe(observation), reward / scaling.reward
        return observation, reward, self.has_ended, False, info


class WrappedEnvs:
    """A model, with the function that applies its wrappers and the view in whose units they work.

    Attributes:
        spaces: of the observation and the action, as the model meets them.
    """

    def __init__(self, model: Any, wrap: Callable[..., Any], view: TrainingView | None, scenario: Scenario) -> None:
        if not callable(wrap):
            raise InputError(f"wrap must be a function that takes an environment and wraps it, got {wrap!r:.60}.")
        self.model, self._wrap, self._view = model, wrap, view
        with self._wrapped(scenario) as env:
            self.spaces = env.observation_space, env.action_space
            self._first = env.reset(seed=0)[0]

    def _wrapped(self, scenario: Scenario) -> Any:
        inner = ScoringEnv(scenario, self._view)
        env = self._wrap(inner)
        if getattr(env, "unwrapped", None) is not inner:
            raise InputError(
                f"wrap must return the environment that it is given, inside Gymnasium wrappers; got {env!r:.80}. "
                "Use the wrappers for a single environment, and make no new one."
            )
        for layer in _layers(env):
            _freeze(layer)
        return env

    def approximation(self, scenario: Scenario, seed: int) -> AffinePolicy:
        """The affine policy that comes nearest to what the model does in a few episodes."""
        steps: list[Array] = []
        self.roll_out(scenario, WATCHED, seed, True, steps)
        readings, controls = np.hsplit(np.array(steps), [scenario.problem.n_outputs])
        # Each step counts alike, so that an episode that runs away does not decide the fit.
        weights = 1 / np.maximum(np.abs(readings / scenario.outputs.reach).max(axis=1, keepdims=True), 1)
        gain = np.linalg.lstsq(weights * np.column_stack([readings, np.ones(len(steps))]), weights * controls)[0].T
        return AffinePolicy(gain[:, :-1], gain[:, -1])

    def roll_out(
        self, scenario: Scenario, count: int, seed: int, deterministic: bool, steps: list[Array] | None = None
    ) -> EpisodeTotals:
        """The same episodes as without wrappers. `steps` is as for `ScoringEnv`."""
        keys, sums = episode_keys(scenario, count, seed), EpisodeSums(scenario, count)
        actor = model_actor(self.model, self._first, self.spaces[1].shape)
        actor.deterministic, source = deterministic, scenario.source(1)
        size = min(SIDE_BY_SIDE, count) if actor.is_batched and (source is None or source.is_batched) else 1
        envs = [self._wrapped(scenario) for _ in range(size)]
        try:
            for first in range(0, count, size):
                group = envs[: count - first]
                for number, env in enumerate(group, first):
                    env.unwrapped.assign(keys, number, sums)
                    env.unwrapped.steps = steps
                _play(group, actor, keys[first:].tolist())
        finally:
            for env in envs:
                env.close()
        return sums.totals()


def _play(envs: list[Any], actor: Actor, seeds: list[int]) -> None:
    """One episode in each. One that has ended keeps its place in the batch, with its first observation."""
    first = [env.reset(seed=seed)[0] for env, seed in zip(envs, seeds, strict=False)]
    seen, running, is_first = list(first), set(range(len(envs))), True
    shape = envs[0].action_space.shape
    while running:
        if actor.is_batched:
            actions = checked_action(actor(np.stack(seen), is_first), (len(envs), *shape))
        else:
            actions = checked_action(actor(seen[0], is_first), shape)[None]
        for i in sorted(running):
            seen[i], _, terminated, truncated, _ = envs[i].step(actions[i])
            if (terminated or truncated) != envs[i].unwrapped.has_ended:
                raise InputError(
                    "A wrapper changes when an episode ends, but a score needs whole episodes. Leave out any time "
                    "limit or automatic reset; the problem's horizon sets the length."
                )
            if terminated or truncated:
                seen[i] = first[i]
                running.remove(i)
        is_first = False


def _layers(env: Any) -> Iterator[Any]:
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def _freeze(layer: Any) -> None:
    """A normaliser that went on learning would change the policy while it is scored."""
    if getattr(getattr(layer, "obs_rms", None), "count", 1) < 1:
        raise InputError(
            f"The {type(layer).__name__} that wrap applies has no statistics yet. Give it those of training: "
            'env.obs_rms = trained_env.get_wrapper_attr("obs_rms").'
        )
    if hasattr(layer, "update_running_mean"):
        layer.update_running_mean = False
