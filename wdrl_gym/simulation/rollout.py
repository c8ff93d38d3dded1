"""Whole episodes of any policy, in batches, with common random numbers."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import LimitError
from ..problem import checks
from ..solver import MAX_STAGES
from .episodes import Episodes, checked_action, seeded_keys
from .kernels.advance import COST, REGRET, REWARD
from .policies import BatchPolicy, UnbatchedPolicy
from .scenario import Scenario
from .two_player import TwoPlayerEpisodes

BATCH = 4096


@dataclass(frozen=True, eq=False)
class EpisodeTotals:
    """Each episode's sums. `regret` is the controller's, less the attacker's if there is one."""

    returns: Array
    cost: Array
    regret: Array
    diverged: Array


def roll_out(
    scenario: Scenario, policy: BatchPolicy, episodes: int, seed: int, attacker: BatchPolicy | None = None
) -> EpisodeTotals:
    """Play episodes whose starts and sample draws depend on the seed alone.

    With an `attacker`, the two-player game is played in place of the scenario's adversary.
    """
    if scenario.problem.horizon > MAX_STAGES:
        raise LimitError(
            f"Episodes of {scenario.problem.horizon:,} stages are too long to play; the limit is {MAX_STAGES:,}. "
            "Shorten the horizon, or score an affine policy exactly with expected_regret or cost_gap."
        )
    totals = np.zeros((4, checks.whole("episodes", episodes)))
    diverged = np.zeros(totals.shape[1], bool)
    size = 1 if isinstance(policy, UnbatchedPolicy) or isinstance(attacker, UnbatchedPolicy) else BATCH
    for first in range(0, totals.shape[1], size):
        sums = totals[:, first : first + size]
        count = sums.shape[1]
        game = TwoPlayerEpisodes(scenario, count) if attacker else None
        playing = game.episodes if game else Episodes(scenario, count)
        batch = playing.batch
        batch.key[:] = seeded_keys(seed, first, count)
        playing.number += first
        playing.start()
        is_first = True
        while batch.running.any():
            # Ended episodes are shown a running one's observation, so that a batch always shares one stage.
            shown = np.where(batch.running, np.arange(count), batch.running.argmax())
            controls = policy(batch.observation[shown], is_first)
            if game and attacker:
                game.choose(controls)
                sums[REGRET] -= game.play(attacker(game.adversary_observation()[shown], is_first))
            else:
                batch.action[:] = checked_action(controls, batch.action.shape)
                playing.step()
            sums += batch.scores
            diverged[first : first + size] |= batch.diverged
            is_first = False
    return EpisodeTotals(totals[REWARD], totals[COST], totals[REGRET], diverged)
