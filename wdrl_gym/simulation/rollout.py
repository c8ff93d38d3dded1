"""Whole episodes of any policy, in batches, with common random numbers."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import LimitError, WDRLWarning
from ..problem import breaches, checks, limited_states
from ..stage_tables import MAX_STAGES
from .engine.disturbance_sources import shown_rows
from .engine.episodes import Episodes
from .engine.kernels.draws import Keys, seeded_keys
from .engine.kernels.records import ADVERSARY_REGRET, COST, REGRET, REWARD, Mask
from .engine.scenario import Scenario
from .foreign_models import Actor, checked_action

BATCH = 4096
TIMED, PATIENCE = 50, 5.0  # episodes that are timed, and the seconds for all from which batching is advised
Observer = Callable[[Episodes], Array]


@dataclass(frozen=True, eq=False)
class EpisodeTotals:
    """Each episode's sums, and its last state. `regret` is the controller's, minus the adversary's if it has any."""

    returns: Array
    cost: Array
    regret: Array
    diverged: Mask
    last_state: Array
    time_beyond_limits: Array  # (episodes,): the share of the stages with any state beyond its limits
    largest_breach: Array  # (episodes, the given states)


class Recording(NamedTuple):
    """Each episode's steps. After it has ended, an episode keeps its last state and costs inf."""

    states: Array  # (episodes, steps + 1, the game's states)
    controls: Array  # (episodes, steps, m)
    costs: Array  # (episodes, steps); the step in which an episode diverges costs inf too


def play(episodes: Episodes, actor: Actor, observe: Observer | None = None) -> Iterator[int]:
    """Step episodes that have just started until all have ended. After each step, yield how many ended in it.

    `observe` gives the observations, in place of the episodes' own.
    """
    running = count = len(episodes.actions)
    rows = slice(None) if actor.is_batched else 0  # An actor that is not batched has one episode.
    observations, actions, is_first = episodes.observations[rows], episodes.actions[rows], True
    while running:
        seen = observe(episodes)[rows] if observe else observations.copy()
        if running < count:
            seen = seen[shown_rows(episodes.batch)]
        actions[:] = checked_action(actor(seen, is_first), actions.shape)
        ended = episodes.step()
        running, is_first = running - ended, False
        yield ended


def episode_keys(scenario: Scenario, count: int, seed: int) -> Keys:
    """The starts and sample draws of the episodes depend on these alone."""
    if scenario.problem.horizon > MAX_STAGES:
        raise LimitError(
            f"Episodes of {scenario.problem.horizon:,} stages are too long to play; the limit is {MAX_STAGES:,}. "
            "Shorten the horizon, or score an affine policy exactly with expected_regret or cost_gap."
        )
    return seeded_keys(checks.whole("seed", seed, 0), 0, checks.whole("episodes", count))


def begin(episodes: Episodes, keys: Keys, part: slice, stage: int = 0) -> None:
    """Start this part of an experiment's episodes."""
    episodes.batch.key[:] = keys[part]
    episodes.number[:] = np.arange(part.start, part.stop) - len(episodes.number)
    episodes.start(stage=np.full(len(episodes.number), stage) if stage else None)


def _started(
    scenario: Scenario, actor: Actor, count: int, seed: int, stage: int = 0
) -> Iterator[tuple[slice, Episodes]]:
    """Batches of episodes, and their places among all."""
    keys, batch_of = episode_keys(scenario, count, seed), cache(partial(Episodes, scenario))
    source, began = batch_of(1).source, time.perf_counter()
    size = BATCH if actor.is_batched and (source is None or source.is_batched) else 1
    for first in range(0, count, size):
        if not actor.is_batched and first == min(TIMED, count // 2) > 0:
            _warn_if_slow((time.perf_counter() - began) / first * count)
        part = slice(first, min(first + size, count))
        begin(episodes := batch_of(part.stop - first), keys, part, stage)
        yield part, episodes


def _warn_if_slow(seconds: float) -> None:
    if seconds > PATIENCE:
        warnings.warn(
            "The agent is called on one observation at a time, which is slow. A batch is far quicker: give an object "
            "whose predict(observations) takes a row for each episode, or a function that accepts only such rows.",
            WDRLWarning,
            stacklevel=2,
        )


class EpisodeSums:
    """Adds up the scores of so many episodes."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        self.scores, self.diverged = np.zeros((5, count)), np.zeros(count, bool)
        self.last_state = np.empty((count, scenario.problem.n_states))
        self._problem, self.has_state_limits = scenario.problem, bool(limited_states(scenario.problem).size)
        self._time_beyond, self._largest_breach = np.zeros(count), np.zeros((count, scenario.given_states))

    def note_breaches(self, episodes: Episodes, part: slice) -> None:
        """After a step, if the states have limits."""
        batch, largest = episodes.batch, self._largest_breach[part]
        sizes = (
            breaches(self._problem, batch.state[:, : self._problem.n_states]) * (batch.running | batch.ended)[:, None]
        )
        self._time_beyond[part] += sizes.any(axis=1) / self._problem.horizon
        np.maximum(largest, sizes[:, : largest.shape[1]], out=largest)

    def note_ends(self, episodes: Episodes, part: slice) -> None:
        """After a step in which some of this part ended."""
        self.diverged[part] |= episodes.batch.diverged
        self.last_state[part] = episodes.batch.state[:, : self.last_state.shape[1]]

    def totals(self) -> EpisodeTotals:
        regret = self.scores[REGRET] - self.scores[ADVERSARY_REGRET]
        return EpisodeTotals(
            self.scores[REWARD],
            self.scores[COST],
            regret,
            self.diverged,
            self.last_state,
            self._time_beyond,
            self._largest_breach,
        )


def roll_out(scenario: Scenario, actor: Actor, count: int, seed: int) -> EpisodeTotals:
    """Play so many episodes, and keep their sums."""
    sums = EpisodeSums(scenario, count)
    for part, episodes in _started(scenario, actor, count, seed):
        scores = episodes.batch.scores
        total = np.zeros_like(scores)
        for ended in play(episodes, actor):
            total += scores
            if sums.has_state_limits:
                sums.note_breaches(episodes, part)
            if ended:
                sums.note_ends(episodes, part)
        sums.scores[:, part] = total
    return sums.totals()


def record(
    scenario: Scenario, actor: Actor, count: int, seed: int, stages: range, observe: Observer | None = None
) -> Recording:
    """Play so many episodes over these stages, and keep every step."""
    states = np.zeros((count, len(stages) + 1, scenario.game.size - 1))
    controls = np.zeros((count, len(stages), scenario.problem.n_controls))
    costs = np.full((count, len(stages)), np.inf)
    for part, episodes in _started(scenario, actor, count, seed, stages.start):
        batch, step = episodes.batch, 0
        states[part, 0] = batch.state
        for step, _ in enumerate(islice(play(episodes, actor, observe), len(stages))):
            states[part, step + 1], controls[part, step] = batch.state, episodes.applied()
            is_scored = (batch.running | batch.ended) & ~batch.diverged
            costs[part, step] = np.where(is_scored, batch.scores[COST], np.inf)
        states[part, step + 1 :] = batch.state[:, None]
    return Recording(states, controls, costs)
