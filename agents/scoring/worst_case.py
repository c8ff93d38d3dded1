"""What can be said of the worst case of a policy that is not affine.

Its true worst case is often infinite: a bounded policy cannot hold an unstable plant against one large push, and the
push costs less than the harm. So there are three statements: a lower bound from attacks that were really played,
the exact worst case of the policy's linearisation, and the smallest push found that it does not recover from.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wdrl_gym import AffinePolicy, BestResponse, PenaltyError, Problem, Replay, worst_case_cost
from wdrl_gym.arrays import Array, geometric_bisection
from wdrl_gym.intervals import lower_bound
from wdrl_gym.problem import without_limits
from wdrl_gym.simulation import (
    Actor,
    Episodes,
    Mask,
    Scenario,
    checked_action,
    observation_size,
    play,
)
from wdrl_gym.solver import best_response, optimal_policy, unlimited_worst_case
from wdrl_gym.stage_tables import at_stages

from .trial import Trial

RISK = 0.002  # that the lower bound is too high, over all the attacks together
DIFFERENCE_STEP = 1e-3  # of the state bounds; a network in float32 resolves it
LARGEST_PUSH = 100  # times the state bounds


@dataclass(frozen=True)
class WorstCase:
    """`Evaluation` explains these. `local` is None for a policy with a state, noise or wrappers."""

    bound: float
    local: float | None
    push: float | None


def worst_case_of(trial: Trial, problem: Problem, attacked: Sequence[Trial]) -> WorstCase:
    """Of the trial's agent on this problem. `attacked` are its trials against any attackers of the user's."""
    if trial.policy is not None:
        exact = worst_case_cost(problem, trial.policy)
        return WorstCase(exact, exact, None)
    try:
        if trial.scenario.adversary != "worst-case":
            trial = trial.against(Scenario(problem))
    except PenaltyError:  # Even the optimum's worst case is unbounded.
        return WorstCase(math.inf, math.inf, None)
    scenario, attacks = trial.scenario, [trial, *attacked]
    push = diverging_push(trial)
    linear, local = (
        linearize(trial.actor, scenario) if trial.actor else (trial.agent.approximation(scenario, trial.seed), None)
    )
    if linear and (attack := _best_attack(scenario, linear)):
        # Episodes of one observation at a time are slow, so fewer of them go to this second attack.
        count = (
            trial.episodes
            if trial.actor and trial.actor.is_batched
            else max(trial.episodes // 4, min(trial.episodes, 50))
        )
        attacks.append(trial.against(attack, count))
    lows = [lower_bound(each.costs, RISK / len(attacks)) for each in attacks]
    # With sensors, a filter that is not linear may beat J*. Nothing beats seeing the state.
    return WorstCase(max([scenario.best.full_state.cost(), *lows]), local, push)


def linearize(actor: Actor, scenario: Scenario) -> tuple[AffinePolicy | None, float | None]:
    """The agent to first order about its path under the mean sample, and the worst-case cost of that policy.

    There is no such policy if the path diverges, which costs inf, or if the agent is no function of the observation.
    """
    problem = scenario.problem
    n, m = problem.n_outputs, problem.n_controls
    steps = DIFFERENCE_STEP * scenario.outputs.reach
    probes = np.pad(np.diag(steps), ((0, 0), (0, observation_size(problem) - n)))
    offsets = np.vstack([0 * probes[0], probes, -probes, 0 * probes[0]])
    gains: list[Array] = []
    shifts: list[Array] = []

    def differentiate(seen: Array, state: Any, is_first: bool, _: bool) -> tuple[Array, Any]:
        try:
            actions = checked_action(actor(seen + offsets, is_first), (len(offsets), m)).astype(float)
        except (IndexError, KeyError, StopIteration, AssertionError):  # It counts on being called once a stage.
            raise _NotAFunction from None
        controls = np.clip(path.units.controls(seen + offsets, actions), problem.control_min, problem.control_max)
        center, above, below, again = controls[0], controls[1 : n + 1], controls[n + 1 : -1], controls[-1]
        has_noise = np.abs(again - center).max() > 1e-5 * np.abs(controls).max()
        if has_noise or actor.state is not None:
            raise _NotAFunction
        gains.append((above - below).T / (2 * steps))
        shifts.append(center - gains[-1] @ seen[0, :n])
        return actions[:1], state

    path = _mean_path(scenario)
    try:
        for _ in play(path, Actor(differentiate)):
            pass
    except _NotAFunction:
        return None, None
    if path.batch.diverged[0]:
        return None, math.inf
    linear = AffinePolicy(gains, shifts)
    return linear, unlimited_worst_case(problem, linear)


class _NotAFunction(Exception):
    """The agent's action depends on more than its observation."""


def _mean_path(scenario: Scenario) -> Episodes:
    """One episode with no randomness, which has just started."""
    model, means = scenario.model(), scenario.problem.sample_mean.reshape(-1, scenario.problem.n_disturbances).copy()
    matrices, initial = model.matrices.copy(), model.initial.copy()
    matrices[:, len(matrices[0]) - model.sizes.noise :] = initial[:-1] = 0
    calm = model._replace(matrices=matrices, initial=initial, samples=means, sample_sets=len(means), sample_count=1)
    path = Episodes(scenario, 1, calm)
    path.start()
    return path


def _best_attack(scenario: Scenario, policy: AffinePolicy) -> Scenario | None:
    """The policy's best adversary. If it has none, the best at the lowest higher penalty where it has one."""
    problem = scenario.problem
    if math.isinf(problem.penalty):
        return None

    def is_bounded(penalty: float) -> bool:
        return math.isfinite(unlimited_worst_case(problem.replace(penalty=penalty), policy))

    penalty = problem.penalty
    if not is_bounded(penalty):
        if not is_bounded(1e6 * penalty):
            return None
        penalty = float(geometric_bisection(is_bounded, penalty, 1e6 * penalty, 1e-3))
    responder = best_response(problem.replace(penalty=penalty), policy, scenario.game)
    return Scenario(problem, BestResponse(policy), scenario.best, responder=responder)


def diverging_push(trial: Trial) -> float | None:
    """The least length found of one move of the first disturbance from which the policy does not recover.

    All other disturbances are the samples' mean. It has not recovered if the state ends further out than the
    push threw it, than its bounds, and than thrice where the optimal policy ends with no limits.
    """
    scenario = trial.scenario
    problem, (center, reach), plant = scenario.problem, scenario.states, scenario.best.full_state
    k, N = problem.n_disturbances, problem.horizon
    most_harmful = np.linalg.eigh(problem.Xi.T @ plant.value(1).P @ problem.Xi)[1][:, -1]
    directions = np.unique(np.vstack([np.eye(k), most_harmful, -np.eye(k), -most_harmful]), axis=0)
    throws = np.abs(directions @ problem.Xi.T / reach).max(axis=1)
    directions, throws = directions[throws > 0], throws[throws > 0]
    optimal = optimal_policy(scenario.best)
    calm = problem.replace(initial_cov=0)

    def is_lost(chosen: Mask, lengths: Array) -> Mask:
        series = np.tile(at_stages(problem.sample_mean.reshape(-1, k), np.arange(N)), (len(lengths), 1, 1))
        series[:, 0] += directions[chosen] * lengths[:, None]
        limited, free = (
            Scenario(each, Replay(series), plant, bounds=scenario.bounds) for each in (calm, without_limits(calm))
        )
        trials = (
            Trial(trial.agent, limited, len(lengths), 0, trial.deterministic),
            Trial(optimal, free, len(lengths), 0),
        )
        ours, best = (np.abs((each.totals.last_state - center) / reach).max(axis=1) for each in trials)
        lost: Mask = ours > np.maximum(np.maximum(lengths * throws[chosen], 1), 3 * best)
        return lost

    high = (1 if problem._robot else LARGEST_PUSH) / throws  # Beyond its bounds, a robot is lost at once.
    lost = is_lost(np.ones(len(high), bool), high) if len(high) else np.zeros(0, bool)
    if not lost.any():
        return None
    if is_lost(lost, 0 * high[lost]).any():
        return 0.0
    return float(geometric_bisection(partial(is_lost, lost), 1e-4 * high[lost], high[lost], 0.01).min())
