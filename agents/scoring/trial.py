"""One agent in one scenario. Every score in the package is read from one of these."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from wdrl_gym import Problem
from wdrl_gym.arrays import Array
from wdrl_gym.envs import WrappedEnvs
from wdrl_gym.intervals import Interval, mean_interval
from wdrl_gym.problem import checks, has_limits
from wdrl_gym.simulation import EpisodeTotals, Scenario, actor_for, roll_out
from wdrl_gym.solver import LinearPolicy, Policy, gap_from, plans_for_states


class Trial:
    """The episodes are played when they are first needed, and one seed gives every agent the same ones.

    Attributes:
        actor: None for an agent behind wrappers, which cannot be called on the environment's own observations.
    """

    def __init__(self, agent: Any, scenario: Scenario, episodes: int, seed: int, deterministic: bool = True) -> None:
        self.agent, self.scenario, self.episodes, self.seed = agent, scenario, episodes, seed
        self.deterministic = deterministic
        self.actor = None if isinstance(agent, WrappedEnvs) else actor_for(agent, scenario.problem)
        if self.actor:
            self.actor.deterministic = deterministic
        self.policy = linear_policy_of(agent, scenario.problem)

    def against(self, scenario: Scenario, episodes: int | None = None) -> "Trial":
        """The same agent and seed in another scenario."""
        return Trial(self.agent, scenario, episodes or self.episodes, self.seed, self.deterministic)

    @cached_property
    def optimum(self) -> float:
        return self.scenario.best.cost()

    @cached_property
    def totals(self) -> EpisodeTotals:
        return self.played(self.seed)

    def played(self, sampling_seed: int) -> EpisodeTotals:
        with seeded_sampling(sampling_seed):
            if self.actor:
                return roll_out(self.scenario, self.actor, self.episodes, self.seed)
            totals: EpisodeTotals = self.agent.roll_out(self.scenario, self.episodes, self.seed, self.deterministic)
            return totals

    @cached_property
    def exact_regret(self) -> float | None:
        """None unless the loop is linear."""
        if self.policy is None:
            return None
        return gap_from(self.scenario.best, self.scenario.problem, self.policy, adapts=False)

    @property
    def regret(self) -> float:
        return float(self.totals.regret.mean())

    @property
    def relative_regret(self) -> float:
        return relative(self.regret, self.optimum)

    @property
    def costs(self) -> Array:
        """Each episode's optimum plus its regret. That has the mean of the cost, and far less noise."""
        return self.optimum + self.totals.regret

    @property
    def scores(self) -> Array:
        """Each episode's J* / (J* + its regret, if positive), and 0 if it diverged."""
        costs = np.maximum(self.costs, self.optimum)
        scores = np.divide(self.optimum, costs, out=np.ones_like(costs), where=costs > 0)
        return np.where(self.totals.diverged, 0.0, scores)

    @property
    def diverged_fraction(self) -> float:
        return float(self.totals.diverged.mean())

    def interval(self, costs: Array) -> Interval:
        """For the mean of these. An episode that diverged was cut short, so the interval is then open above."""
        low, high = mean_interval(costs)
        return low, math.inf if self.diverged_fraction else high


@contextmanager
def seeded_sampling(seed: int) -> Iterator[None]:
    """Make the actions that torch samples repeatable, and leave its generator as it was for the user's training."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(checks.whole("seed", seed, 0))
        yield


def linear_policy_of(agent: Any, problem: Problem) -> LinearPolicy | None:
    """The agent's policy, if the loop that it closes on this problem is linear. At a limit it is not."""
    policy = getattr(agent, "policy", agent)
    designed_for = (getattr(each, "problem", None) for each in (agent, policy))
    if any(has_limits(each) for each in (problem, *designed_for) if isinstance(each, Problem)):
        return None
    return policy._linear if isinstance(policy, Policy) and not plans_for_states(policy) else None


def relative(excess: float, optimum: float) -> float:
    """A cost above the optimum, as a share of it. Any excess over an optimum of zero is infinite."""
    return excess / optimum if optimum > 0 else math.copysign(math.inf, excess) if excess else 0.0
