"""Scoring any agent against the exact optimum."""

import math
from dataclasses import dataclass
from typing import Any

from wdrl_gym import BestResponse, InputError, PenaltyError, Problem, load_problem, worst_case_cost
from wdrl_gym.arrays import Array
from wdrl_gym.intervals import Interval, mean_interval
from wdrl_gym.loading import ProblemLike
from wdrl_gym.problem import checks, has_limits
from wdrl_gym.simulation import Adversary, Scenario, batch_policy, roll_out
from wdrl_gym.solver import LinearPolicy, RecedingHorizon

from .views import mapped_back
from .worst_case import WorstCase, probe_worst_case


@dataclass(frozen=True)
class Evaluation:
    """Means over episodes, each with its 95% interval.

    A diverged episode stops early and is charged as if played perfectly from there. So if any diverged, the
    means are only bounds on the good side, and each interval is open on the bad side.

    Attributes:
        mean_return: the penalised return. The optimum's is -J*.
        mean_cost: the plain quadratic cost.
        regret: the cost above the optimum against this adversary; None where there is no exact optimum.
        relative_regret: `regret` over that optimum.
        worst_case_cost: against the policy's own best adversary.
        worst_case_is_exact: true for linear policies with no limits. Otherwise `worst_case_cost` is a 99.8% lower
            confidence bound, from the attacks that were played, and the truth may be infinite.
        attacked_cost: the penalised cost against the `attacker`, if one was given.
        local_worst_case_cost: the exact worst case of the policy's linearisation along its own mean path; None
            for a policy with a memory or with noise.
        diverging_push: the length of the smallest single move of a disturbance that was found to make a policy
            diverge; None if there was none, or if the policy is affine.
    """

    episodes: int
    mean_return: float
    return_interval: Interval
    mean_cost: float
    cost_interval: Interval
    regret: float | None
    regret_interval: Interval | None
    relative_regret: float | None
    relative_regret_interval: Interval | None
    diverged_fraction: float
    worst_case_cost: float
    worst_case_interval: Interval
    worst_case_is_exact: bool
    attacked_cost: float | None
    local_worst_case_cost: float | None = None
    diverging_push: float | None = None


def linear_policy_of(agent: Any, problem: Problem) -> LinearPolicy | None:
    """The agent's policy, if the loop that it closes on this problem is linear. At a limit it is not."""
    own = getattr(agent, "problem", problem)
    if has_limits(problem) or (isinstance(own, Problem) and has_limits(own)):
        return None
    policy = getattr(agent, "policy", agent)
    if isinstance(policy, RecedingHorizon) and not has_limits(policy.problem):
        return policy.linear
    return policy if isinstance(policy, LinearPolicy) else None


def relative(excess: float, optimum: float) -> float:
    """A cost above the optimum, as a share of it. Any excess over an optimum of zero is infinite."""
    return excess / optimum if optimum > 0 else math.copysign(math.inf, excess) if excess else 0.0


def evaluate(
    agent: Any,
    problem: ProblemLike,
    episodes: int = 1000,
    seed: int = 0,
    *,
    adversary: Adversary = "worst-case",
    attacker: Any = None,
) -> Evaluation:
    """Score an agent. One seed gives every agent the same starts and the same draws.

    Args:
        agent: a linear policy, anything with `predict`, a torch module, or a function of the observation.
            `predict` gets batches of episodes, so any memory must go through its `state`. A function that takes
            one observation gets one episode after another.
        problem: also an environment's id. A model that was trained on a training id is mapped back if that
            id is given here, or if the model still has its environment.
        episodes: how many to play. A `Replay` is played at most once through.
        adversary: as for the environment, or "best-response" for an affine agent's own.
        attacker: a policy for `AttackEnv`, to raise the lower bound on a non-affine agent's worst case.
    """
    agent, problem = mapped_back(agent, problem), load_problem(problem)
    policy, controller = linear_policy_of(agent, problem), batch_policy(agent, problem)
    if adversary == "best-response":
        if policy is None:
            raise InputError(
                "Only an affine policy with no limits has an exact best response. Pass an attacker instead."
            )
        adversary = BestResponse(policy)
    scenario, episodes = Scenario(problem, adversary), checks.whole("episodes", episodes)
    episodes = min(episodes, scenario.window_count or episodes)
    totals = roll_out(scenario, controller, episodes, seed)

    def interval(costs: Any) -> Interval:
        low, high = mean_interval(costs)
        return low, math.inf if totals.diverged.any() else high

    optimum, scored = scenario.best.cost(), scenario.has_regret
    attacked = [] if attacker is None else [_adversarial_costs(agent, problem, episodes, seed, attacker)]
    if policy is not None:
        exact = worst_case_cost(problem, policy)
        worst = WorstCase(exact, exact, None)
    else:
        try:
            is_played = adversary == "worst-case"
            usual = optimum + totals.regret if is_played else _adversarial_costs(agent, problem, episodes, seed)
            worst = probe_worst_case(agent, problem, [usual, *attacked], episodes, seed)
        except PenaltyError:  # Even the optimum's worst case is unbounded.
            worst = WorstCase(math.inf, math.inf, None)
    regret = float(totals.regret.mean())
    low, high = interval(totals.regret)
    losses = interval(-totals.returns)
    return Evaluation(
        episodes=episodes,
        mean_return=float(totals.returns.mean()),
        return_interval=(-losses[1], -losses[0]),
        mean_cost=float(totals.cost.mean()),
        cost_interval=interval(totals.cost),
        regret=regret if scored else None,
        regret_interval=(low, high) if scored else None,
        relative_regret=relative(regret, optimum) if scored else None,
        relative_regret_interval=(relative(low, optimum), relative(high, optimum)) if scored else None,
        diverged_fraction=float(totals.diverged.mean()),
        worst_case_cost=worst.bound,
        worst_case_interval=(worst.bound, math.inf if policy is None else worst.bound),
        worst_case_is_exact=policy is not None,
        attacked_cost=float(attacked[0].mean()) if attacked else None,
        local_worst_case_cost=worst.local,
        diverging_push=worst.push,
    )


def _adversarial_costs(
    agent: Any, problem: Problem, episodes: int, seed: int, adversary: Adversary = "worst-case"
) -> Array:
    """Each episode's J* plus the agent's regret less the adversary's: the cost, with far less noise."""
    scenario = Scenario(problem, adversary)
    return scenario.best.cost() + roll_out(scenario, batch_policy(agent, problem), episodes, seed).regret
