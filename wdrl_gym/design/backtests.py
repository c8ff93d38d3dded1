"""Replaying a recorded series against a controller."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..problem import Problem, checked
from ..simulation import Replay, Scenario, batch_policy, roll_out
from ..solver import AffinePolicy


def backtest(problem: Problem, policy: AffinePolicy, series: ArrayLike, seed: int = 0) -> Array:
    """The plain cost of each window of N rows of a recorded series, replayed in time order.

    Each window starts from the problem's initial law. One in which the state diverges costs inf.
    """
    return replay_costs(Scenario(checked(problem), Replay(series)), policy, seed)


def replay_costs(scenario: Scenario, policy: AffinePolicy, seed: int) -> Array:
    """`backtest` in a scenario that is solved already."""
    controller = batch_policy(policy, scenario.problem)
    totals = roll_out(scenario, controller, scenario.window_count, seed)
    return np.where(totals.diverged, np.inf, totals.cost)
