"""Scoring any agent against the exact optimum."""

import math
from dataclasses import dataclass
from typing import Any

from wdrl_gym import BestResponse, InputError, TrainingView, load_problem
from wdrl_gym.intervals import Interval
from wdrl_gym.loading import ProblemLike
from wdrl_gym.problem import checks
from wdrl_gym.registration import is_training_id
from wdrl_gym.simulation import Adversary, Scenario, is_view_model, require_same_shape

from .trial import Trial, linear_policy_of, relative
from .worst_case import worst_case_of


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
            for a policy with a state or with noise.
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
            `predict` gets batches of episodes, so what it remembers must go through its `state`. A function that takes
            one observation gets one episode after another.
        problem: also an environment's id. A model that was trained on a training id is mapped back if that
            id is given here, or if the model still has its environment.
        episodes: how many to play. A `Replay` is played at most once through.
        adversary: as for the environment, or "best-response" for an affine agent's own.
        attacker: a policy for `AttackEnv`, to raise the lower bound on a non-affine agent's worst case.
    """
    agent, problem = mapped_back(agent, problem), load_problem(problem)
    if adversary == "best-response":
        if (policy := linear_policy_of(agent, problem)) is None:
            raise InputError(
                "Only an affine policy with no limits has an exact best response. Pass an attacker instead."
            )
        adversary = BestResponse(policy)
    scenario, episodes = Scenario(problem, adversary), checks.whole("episodes", episodes)
    trial = Trial(agent, scenario, min(episodes, scenario.window_count or episodes), seed)
    totals, scored, is_exact = trial.totals, scenario.has_regret, trial.policy is not None
    attacked = [] if attacker is None else [Trial(agent, Scenario(problem, attacker), trial.episodes, seed)]
    worst = worst_case_of(trial, problem, attacked)
    low, high = trial.interval(totals.regret)
    losses = trial.interval(-totals.returns)
    return Evaluation(
        episodes=trial.episodes,
        mean_return=float(totals.returns.mean()),
        return_interval=(-losses[1], -losses[0]),
        mean_cost=float(totals.cost.mean()),
        cost_interval=trial.interval(totals.cost),
        regret=trial.regret if scored else None,
        regret_interval=(low, high) if scored else None,
        relative_regret=trial.relative_regret if scored else None,
        relative_regret_interval=(relative(low, trial.optimum), relative(high, trial.optimum)) if scored else None,
        diverged_fraction=trial.diverged_fraction,
        worst_case_cost=worst.bound,
        worst_case_interval=(worst.bound, worst.bound if is_exact else math.inf),
        worst_case_is_exact=is_exact,
        attacked_cost=float(attacked[0].costs.mean()) if attacked else None,
        local_worst_case_cost=worst.local,
        diverging_push=worst.push,
    )


def mapped_back(agent: Any, problem: ProblemLike) -> Any:
    """The agent in the plant's units, if it is certain which training environment it comes from. Otherwise as it is."""
    if not is_view_model(agent):
        return agent
    env = agent.get_env() if hasattr(agent, "get_env") else None
    views: list[Any] = env.get_attr("view") if env is not None and env.has_attr("view") else []
    if views and isinstance(views[0], TrainingView):
        require_same_shape(views[0].problem, load_problem(problem))
        return views[0].agent(agent)
    return TrainingView(problem).agent(agent) if is_training_id(problem) else agent
