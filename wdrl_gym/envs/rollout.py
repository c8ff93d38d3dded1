"""Whole episodes of any policy, in batches, with common random numbers."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import LimitError
from ..problem import fields
from ..solver.stages import MAX_STAGES
from .actors import Actor, OneAtATime
from .arena import Arena
from .duel import Duel
from .episodes import Episodes, checked_action, seeded_keys

BATCH = 4096


@dataclass(frozen=True, eq=False)
class Totals:
    """Each episode's sums. `regret` is the controller's, less the attacker's if there is one."""

    returns: Array
    cost: Array
    regret: Array
    diverged: Array


def roll_out(arena: Arena, actor: Actor, episodes: int, seed: int, attacker: Actor | None = None) -> Totals:
    """Play episodes whose starts and sample draws depend on the seed alone.

    With an `attacker`, the two-player game is played in place of the arena's adversary.
    """
    if arena.problem.horizon > MAX_STAGES:
        raise LimitError(
            f"Episodes of {arena.problem.horizon:,} stages are too long to play; the limit is {MAX_STAGES:,}. "
            "Shorten the horizon, or score an affine policy exactly with expected_regret or cost_gap."
        )
    totals = np.zeros((5, fields.whole("episodes", episodes)))
    size = 1 if isinstance(actor, OneAtATime) or isinstance(attacker, OneAtATime) else BATCH
    for first in range(0, totals.shape[1], size):
        sums = totals[:, first : first + size]
        count = sums.shape[1]
        duel = Duel(arena, count) if attacker else None
        playing = duel.episodes if duel else Episodes(arena, count)
        batch = playing.batch
        batch.key[:] = seeded_keys(seed, first, count)
        playing.number += first
        playing.start()
        is_first = True
        while batch.running.any():
            # Ended episodes are shown a running one's observation, so that a batch always shares one stage.
            shown = np.where(batch.running, np.arange(count), batch.running.argmax())
            controls = actor(batch.observation[shown], is_first)
            if duel and attacker:
                duel.choose(controls)
                sums[3] -= duel.play(attacker(duel.adversary_observation()[shown], is_first))
            else:
                batch.action[:] = checked_action(controls, batch.action.shape)
                playing.step()
            sums[:4] += batch.scores
            sums[4] += batch.diverged
            is_first = False
    return Totals(totals[0], totals[1], totals[3], totals[4] > 0)
