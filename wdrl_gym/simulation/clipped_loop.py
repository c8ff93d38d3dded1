"""Where the optimal policy takes the plant once its controls are clipped. No formula tells, so it is played."""

import numpy as np

from ..solver import optimal_policy
from .episodes import Episodes, seeded_keys
from .policies import batch_policy
from .regions import Region, rounded_region
from .scenario import Scenario

EPISODES = 64
CLIPPED_STAGES = 2000


def clipped_regions(scenario: Scenario) -> tuple[Region, Region]:
    """The regions of the state and of the outputs, widened to where the limits let the optimal policy stray."""
    problem, episodes = scenario.problem, Episodes(scenario, EPISODES)
    policy = batch_policy(optimal_policy(scenario.best), problem)
    episodes.batch.key[:] = seeded_keys(0, 0, EPISODES)
    episodes.start()
    visited, has_diverged = [episodes.batch.state.copy()], np.zeros(EPISODES, bool)
    for stage in range(min(problem.horizon, CLIPPED_STAGES)):
        episodes.actions[:] = policy(episodes.observations, stage == 0)
        episodes.step()
        visited.append(episodes.batch.state.copy())
        has_diverged |= episodes.batch.diverged
    held = np.vstack([visited[0], *np.array(visited)[:, ~has_diverged]])

    def covering(region: Region, part: slice) -> Region:
        low, high = held[:, part].min(axis=0), held[:, part].max(axis=0)
        margin = (high - low) / 4
        low, high = np.minimum(region.low, low - margin), np.maximum(region.high, high + margin)
        return rounded_region(low, high, 1 / region.reach, is_centered=True)

    return covering(scenario.states, slice(problem.n_states)), covering(scenario.outputs, scenario.system.seen)
