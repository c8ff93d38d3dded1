"""Scoring any agent against the exact optimum."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from wdrl_gym import BestResponse, InputError, Problem, WDRLWarning
from wdrl_gym.envs import ScaledAgent, WrappedEnvs
from wdrl_gym.intervals import Interval, mean_interval
from wdrl_gym.problem import checks, has_limits, limited_states
from wdrl_gym.simulation import Adversary, FeedbackAgent, Scenario
from wdrl_gym.solver import Policy

from .agent_units import Named, in_plant_units, is_ours, problem_of, require_spaces, view_spoken
from .discounting import floor_of, has_floor
from .trial import Trial, linear_policy_of, relative, seeded_sampling
from .worst_case import WorstCase, worst_case_of

FEW = 10  # episodes, beside which two more would be a large share
UNREPEATABLE = (
    "The agent played one episode twice, and differently. If it keeps a state, that leaks from one episode into the "
    "next: pass an object that has a method reset(). If it samples its actions, pass deterministic=False."
)
NOT_SAMPLED = (
    "deterministic=False changed nothing, so this is the score of a deterministic policy. To sample, the agent needs "
    "an argument deterministic, or must return a distribution."
)
NOTABLE = 0.01  # of J*, for the regret that a discount causes
ALL_DIVERGED = (
    "Every episode diverged. If the agent did well in training, the usual causes are these. It acts in other units: "
    "give the id that it was trained on, with or without -Train. It was trained behind wrappers or a normaliser: give "
    "wrap=, or the VecNormalize statistics. It keeps a state: give it a method reset()."
)
DISCOUNTED = (
    "The model's discount of {gamma:g} changes which policy is best: even a perfect learner would have a regret of "
    "{floor} here. Raise gamma; discount_floor gives this figure for any value."
)
LIMITED = (
    "The controls have limits, and J* is the optimum without them. So the regret is the distance from a lower bound, "
    "which even the best controller may be far from."
)
SENSED = (
    "With sensors, J* is the cost of the best affine controller. A nonlinear filter can do better, and then has a "
    "negative regret."
)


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
        score: the mean over episodes of J* / (J* + that episode's regret, if positive), with 0 for one that diverged.
            The optimum scores 1, and no single episode can swamp it. None where `regret` is.
        time_beyond_limits, largest_breach: if the states have limits, the share of the stages in which any is beyond
            them, and the furthest that each state went beyond them in any episode.
        notes: what to know when reading these figures.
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
    score: float | None = None
    score_interval: Interval | None = None
    notes: tuple[str, ...] = ()
    time_beyond_limits: float | None = None
    largest_breach: tuple[float, ...] | None = None


def evaluate(
    agent: Any,
    problem: Named,
    episodes: int = 1000,
    seed: int = 0,
    *,
    adversary: Adversary = "worst-case",
    attacker: Any = None,
    wrap: Callable[[Any], Any] | None = None,
    deterministic: bool = True,
) -> Evaluation:
    """Score an agent on the original environment. One seed gives every agent the same starts and the same draws.

    Args:
        agent: a linear policy, anything with `predict`, a torch module, or a function of the observation.
            `predict` and modules get batches of episodes. What they remember must go through `predict`'s `state`, or
            be cleared by a method `reset()`. A function that takes one observation gets one episode after another.
        problem: also an environment's id or a `TrainingView`. A training id or a view says that the agent acts in
            its units. This package's own agents, and a model that still has its environment, know their units.
        episodes: how many to play. A `Replay` is played at most once through.
        adversary: as for the environment, or "best-response" for an affine agent's own.
        attacker: a policy for `AttackEnv`, to raise the lower bound on a non-affine agent's worst case.
        wrap: takes an environment, and returns it inside the Gymnasium wrappers that the agent needs. It is called
            many times. Normalisers are frozen.
        deterministic: false asks the agent to sample its actions.
    """
    named, problem = problem, problem_of(problem)
    if wrap is None:
        model = agent = in_plant_units(agent, named)
    else:
        view = view_spoken(agent, named)
        model = ScaledAgent(agent, view.scaling, view.shaping) if view else agent
        agent = FeedbackAgent(problem, agent) if isinstance(agent, Policy) else agent
        agent = WrappedEnvs(
            agent, wrap, view, Scenario(problem, "worst-case" if adversary == "best-response" else adversary)
        )
        require_spaces(agent.model, *agent.spaces)
    if adversary == "best-response":
        if (policy := linear_policy_of(agent, problem)) is None:
            raise InputError(
                "Only an affine policy with no limits has an exact best response. Pass an attacker instead."
            )
        adversary = BestResponse(policy)
    scenario, episodes = Scenario(problem, adversary), checks.whole("episodes", episodes)
    trial = Trial(agent, scenario, min(episodes, scenario.window_count or episodes), seed, bool(deterministic))
    attacked = [] if attacker is None else [trial.against(Scenario(problem, attacker))]
    with seeded_sampling(seed):
        worst = worst_case_of(trial, problem, attacked)
    return _evaluation(trial, attacked, worst, _notes(model, trial, problem))


def _evaluation(trial: Trial, attacked: list[Trial], worst: WorstCase, notes: tuple[str, ...]) -> Evaluation:
    totals, scored, is_exact = trial.totals, trial.scenario.has_regret, trial.policy is not None
    low, high = trial.interval(totals.regret)
    has_state_limits = limited_states(trial.scenario.problem).size
    losses, scores = trial.interval(-totals.returns), mean_interval(trial.scores)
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
        score=float(trial.scores.mean()) if scored else None,
        score_interval=(max(scores[0], 0.0), min(scores[1], 1.0)) if scored else None,
        notes=notes,
        time_beyond_limits=float(totals.time_beyond_limits.mean()) if has_state_limits else None,
        largest_breach=tuple(totals.largest_breach.max(axis=0).tolist()) if has_state_limits else None,
    )


def regret_notes(problem: Problem) -> list[str]:
    """What a regret means on this problem, unless it is simply the cost above the best possible."""
    return [note for note, applies in ((LIMITED, has_limits(problem)), (SENSED, problem.C is not None)) if applies]


def _notes(agent: Any, trial: Trial, problem: Problem) -> tuple[str, ...]:
    """Those that point to a mistake of the user's are also warnings."""
    model, shaping = (agent.model, agent._shaping) if isinstance(agent, ScaledAgent) else (agent, 0.0)
    doubts, gamma, scenario = [], getattr(model, "gamma", None), trial.scenario
    if trial.diverged_fraction == 1 and not is_ours(model):
        doubts.append(ALL_DIVERGED)
    elif isinstance(gamma, float) and 0 <= gamma < 1 and shaping is not None and has_floor(scenario):
        floor = floor_of(scenario, shaping, gamma)
        if floor >= max(NOTABLE, trial.relative_regret / 10):
            doubts.append(DISCOUNTED.format(gamma=gamma, floor=f"{floor:,.1%}" if floor < 1e4 else "unbounded"))
    if not is_ours(model) and trial.episodes >= FEW and trial.scenario.mode == "answer":
        doubts += _doubts_from_replaying(trial)
    for doubt in doubts:
        warnings.warn(doubt, WDRLWarning, stacklevel=3)
    return (*doubts, *(regret_notes(problem) if scenario.has_regret else ()))


def _doubts_from_replaying(trial: Trial) -> list[str]:
    """Play one episode as asked, and again as a deterministic agent would."""
    returns = []
    for draws, is_deterministic in enumerate((trial.deterministic, True)):
        replay = Trial(trial.agent, trial.scenario, 1, trial.seed, is_deterministic)
        returns.append(replay.played(sampling_seed=draws).returns[0])
    if math.isclose(*returns, rel_tol=1e-7):
        return [] if trial.deterministic else [NOT_SAMPLED]
    return [UNREPEATABLE] if trial.deterministic else []
