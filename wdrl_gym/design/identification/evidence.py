"""What a controller costs on the fitted model, and on the other plants that the log allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...arrays import stein_sum
from ...problem import Problem, Samples
from ...simulation import FeedbackAgent
from ...solver import Game, LinearPolicy, Policy, attached, sensed_game, under_policy
from ..backtests import Backtest, Trace
from ..tuning.evidence import Costs, costs_of

REPLAYED = 1000  # of the latest residuals


@dataclass(frozen=True)
class Risk:
    """Over some plants: the share of unstable loops, and the median and 90th percentile of a stage's steady cost."""

    unstable: float
    median_cost: float
    high_cost: float


@dataclass(frozen=True, eq=False)
class Evidence:
    """Of one controller. Only the replay has the limits.

    Attributes:
        model_cost: a stage's steady cost on the fitted model.
        drawn: on plants that are drawn from the fit's uncertainty.
        other_structures: on plants that are drawn from the fits of the next-best orders and delays, if there are any.
        replay: on the fitted model under the log's own residuals. Its costs are those of a window.
    """

    model_cost: float
    drawn: Risk
    other_structures: Risk | None
    replay: Costs
    _trace: Trace = field(repr=False)


def steady_cost(plant: Game, policy: LinearPolicy) -> float:
    """Of a stage of a `sensed_game`, with no adversary and no limits. It is inf if the loop is unstable."""
    game = under_policy(*attached(plant, policy))
    loop, offset, channel, cost = game.drift[0, :-1, :-1], game.drift[0, :-1, -1], game.channel[0, :-1], game.cost[0]
    if np.abs(np.linalg.eigvals(loop)).max() >= 1 - 1e-12:
        return math.inf
    mean = np.append(np.linalg.solve(np.eye(len(loop)) - loop, offset + channel @ game.mean[0]), 1)
    return float(mean @ cost @ mean + np.vdot(cost[:-1, :-1], stein_sum(loop, channel @ game.cov[0] @ channel.T)))


def _risk(plants: Sequence[Game], policy: LinearPolicy) -> Risk:
    costs = [steady_cost(plant, policy) for plant in plants]
    median, high = np.quantile(costs, [0.5, 0.9], method="higher").tolist()
    return Risk(float(np.isinf(costs).mean()), median, high)


def evidence_of(policy: Policy, plant: Problem, drawn: Sequence[Game], others: Sequence[Game]) -> Evidence:
    backtest = Backtest(plant, Samples(plant.samples[-REPLAYED:], None, ""), slice(None), is_continuous=True)
    trace, linear = backtest.run(FeedbackAgent(plant, policy), 0), policy._linear
    on_others = _risk(others, linear) if others else None
    return Evidence(
        steady_cost(sensed_game(plant), linear), _risk(drawn, linear), on_others, costs_of(trace, plant, None), trace
    )
