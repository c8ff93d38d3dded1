"""Whole episodes of any policy, in batches, with common random numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import LimitError
from ..problem import checks
from ..solver import MAX_STAGES
from .episodes import Episodes, seeded_keys
from .feeds import WHOLE_EPISODE, SamplerFeed, shown_rows
from .kernels.records import ADVERSARY_REGRET, COST, REGRET, REWARD, Mask
from .policies import BatchPolicy, UnbatchedPolicy, checked_action
from .scenario import Scenario

BATCH = 4096


@dataclass(frozen=True, eq=False)
class EpisodeTotals:
    """Each episode's sums, and its last state. `regret` is the controller's, less the adversary's if it has any."""

    returns: Array
    cost: Array
    regret: Array
    diverged: Mask
    last_state: Array


def roll_out(scenario: Scenario, policy: BatchPolicy, episodes: int, seed: int) -> EpisodeTotals:
    """Play episodes whose starts and sample draws depend on the seed alone."""
    if scenario.problem.horizon > MAX_STAGES:
        raise LimitError(
            f"Episodes of {scenario.problem.horizon:,} stages are too long to play; the limit is {MAX_STAGES:,}. "
            "Shorten the horizon, or score an affine policy exactly with expected_regret or cost_gap."
        )
    keys = seeded_keys(seed, 0, checks.whole("episodes", episodes))
    totals, diverged = np.zeros((5, len(keys))), np.zeros(len(keys), bool)
    last_state = np.empty((len(keys), scenario.problem.n_states))
    batch_of = cache(partial(Episodes, scenario))
    feed = batch_of(1).feed
    is_long = isinstance(feed, SamplerFeed) and scenario.problem.horizon > WHOLE_EPISODE
    has_memory = any(isinstance(each, UnbatchedPolicy) for each in (policy, getattr(feed, "policy", None)))
    size = 1 if has_memory or is_long else BATCH
    for first in range(0, len(keys), size):
        part = slice(first, min(first + size, len(keys)))
        playing = batch_of(part.stop - first)
        playing.batch.key[:] = keys[part]
        playing.number[:] = np.arange(first, part.stop) - len(playing.number)
        playing.start()
        if isinstance(policy, UnbatchedPolicy):
            totals[:, first] = _play_single(playing, policy.function)
            diverged[first] = playing.batch.diverged[0]
        else:
            totals[:, part], diverged[part] = _play_batch(playing, policy)
        last_state[part] = playing.batch.state[:, : last_state.shape[1]]
    regret = totals[REGRET] - totals[ADVERSARY_REGRET]
    return EpisodeTotals(totals[REWARD], totals[COST], regret, diverged, last_state)


def _play_single(playing: Episodes, function: Callable[[Array], Any]) -> Array:
    """The summed scores of one episode. Whole-batch operations would take longer than its steps."""
    observation, scores = playing.observations[0], playing.batch.scores[:, 0]
    total, has_ended = np.zeros(len(scores)), False
    while not has_ended:
        has_ended = playing.step_single(function(observation.copy()))
        total += scores
    return total


def _play_batch(playing: Episodes, policy: BatchPolicy) -> tuple[Array, Mask]:
    """The summed scores of a batch of episodes, and which of them diverged."""
    batch = playing.batch
    totals, diverged = np.zeros_like(batch.scores), np.zeros_like(batch.diverged)
    is_first = True
    while batch.running.any():
        controls = policy(batch.observation.take(shown_rows(batch), axis=0), is_first)
        batch.action[:] = checked_action(controls, batch.action.shape)
        playing.step()
        totals += batch.scores
        diverged |= batch.diverged
        is_first = False
    return totals, diverged
