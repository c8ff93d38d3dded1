"""What can be said of the worst case of a policy that is not affine.

Its true worst case is often infinite: a bounded policy cannot hold an unstable plant against one large push, and the
push costs less than the harm. So there are three statements: a lower bound from attacks that were really played,
the exact worst case of the policy's linearisation, and the smallest push found that it does not recover from.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdrl_gym import AffinePolicy, BestResponse, Problem, Replay
from wdrl_gym.arrays import Array
from wdrl_gym.intervals import lower_bound
from wdrl_gym.problem import at_stages, without_limits
from wdrl_gym.simulation import (
    BatchPolicy,
    Episodes,
    Mask,
    Scenario,
    UnbatchedPolicy,
    batch_policy,
    checked_action,
    observation_size,
    roll_out,
)
from wdrl_gym.solver import best_response, optimal_policy, unlimited_worst_case

RISK = 0.002  # that the lower bound is too high, over all the attacks together
DIFFERENCE_STEP = 1e-3  # of the state's box; a network in float32 resolves it
LARGEST_PUSH = 100  # boxes of the state
BISECTIONS = 10


@dataclass(frozen=True)
class WorstCase:
    """`Evaluation` explains these. `local` is None for a policy with a memory or with noise."""

    bound: float
    local: float | None
    push: float | None


def probe_worst_case(agent: Any, problem: Problem, played: Sequence[Array], episodes: int, seed: int) -> WorstCase:
    """`played` holds the costs of the episodes of each attack so far, as J* plus the regrets."""
    scenario, policy = Scenario(problem), batch_policy(agent, problem)
    optimum, attacks = scenario.best.cost(), list(played)
    linear = linearize(policy, scenario)
    local = unlimited_worst_case(problem, linear) if isinstance(linear, AffinePolicy) else linear
    push = diverging_push(policy, scenario)
    if isinstance(linear, AffinePolicy) and (attack := _best_attack(scenario, linear)):
        # Episodes of one observation at a time are slow, so fewer of them go to this second attack.
        count = max(episodes // 4, min(episodes, 50)) if isinstance(policy, UnbatchedPolicy) else episodes
        attacks.append(optimum + roll_out(attack, policy, count, seed).regret)
    lows = [lower_bound(costs, RISK / len(attacks)) for costs in attacks]
    # With sensors, a filter that is not linear may beat J*. Nothing beats seeing the state.
    return WorstCase(max([scenario.best.full_state.cost(), *lows]), local, push)


def linearize(policy: BatchPolicy, scenario: Scenario) -> AffinePolicy | float | None:
    """The policy to first order about its path under the mean sample and the environment's adversary.

    It is inf if that path diverges, and None if the policy is no function of the observation.
    """
    problem = scenario.problem
    n, m = problem.n_outputs, problem.n_controls
    means = problem.sample_mean.reshape(-1, problem.n_disturbances).copy()
    model = scenario.model()
    matrices, initial = model.matrices.copy(), model.initial.copy()
    matrices[:, len(matrices[0]) - model.sizes.noise :] = initial[:-1] = 0
    calm = model._replace(matrices=matrices, initial=initial, samples=means, sample_sets=len(means), sample_count=1)
    path = Episodes(scenario, 1, calm)
    path.start()
    steps = DIFFERENCE_STEP * scenario.outputs.reach
    probes = np.pad(np.diag(steps), ((0, 0), (0, observation_size(problem) - n)))
    offsets = np.vstack([0 * probes[0], probes, -probes, 0 * probes[0]])
    gains: list[Array] = []
    shifts: list[Array] = []
    while path.batch.running[0]:
        seen = path.observations[0] + offsets
        try:
            actions = checked_action(policy(seen, not gains), (len(seen), m)).astype(float)
        except (IndexError, KeyError, StopIteration, AssertionError):  # It counts on being called once a stage.
            return None
        actions = np.clip(actions, problem.control_min, problem.control_max)
        center, above, below, again = actions[0], actions[1 : n + 1], actions[n + 1 : -1], actions[-1]
        has_noise = np.abs(again - center).max() > 1e-5 * np.abs(actions).max()
        if has_noise or getattr(policy, "memory", None) is not None:
            return None
        gains.append((above - below).T / (2 * steps))
        shifts.append(center - gains[-1] @ seen[0, :n])
        path.step_single(center)
    return math.inf if path.batch.diverged[0] else AffinePolicy(gains, shifts)


def _best_attack(scenario: Scenario, policy: AffinePolicy) -> Scenario | None:
    """The policy's best adversary. If it has none, the best at the lowest higher penalty where it has one."""
    problem = scenario.problem
    if math.isinf(problem.penalty):
        return None

    def is_bounded(penalty: float) -> bool:
        return math.isfinite(unlimited_worst_case(problem.replace(penalty=penalty), policy))

    penalty = problem.penalty
    if not is_bounded(penalty):
        low, penalty = penalty, 1e6 * penalty
        if not is_bounded(penalty):
            return None
        while penalty > 1.001 * low:
            middle = math.sqrt(low * penalty)
            low, penalty = (low, middle) if is_bounded(middle) else (middle, penalty)
    responder = best_response(problem.replace(penalty=penalty), policy, scenario.system)
    return Scenario(problem, BestResponse(policy), scenario.best, responder=responder)


def diverging_push(policy: BatchPolicy, scenario: Scenario) -> float | None:
    """The least length found of one move of the first disturbance from which the policy does not recover.

    All other disturbances are the samples' mean. It has not recovered if the state ends further out than the
    push threw it, than its box, and than thrice where the optimal policy ends with no limits.
    """
    problem, (center, box), plant = scenario.problem, scenario.states, scenario.best.full_state
    k, N = problem.n_disturbances, problem.horizon
    most_harmful = np.linalg.eigh(problem.Xi.T @ plant.value(1).P @ problem.Xi)[1][:, -1]
    directions = np.unique(np.vstack([np.eye(k), most_harmful, -np.eye(k), -most_harmful]), axis=0)
    throws = np.abs(directions @ problem.Xi.T / box).max(axis=1)
    directions, throws = directions[throws > 0], throws[throws > 0]
    optimal = batch_policy(optimal_policy(scenario.best), without_limits(problem))
    calm = problem.replace(initial_cov=0)

    def is_lost(chosen: Mask, lengths: Array) -> Mask:
        series = np.tile(at_stages(problem.sample_mean.reshape(-1, k), np.arange(N)), (len(lengths), 1, 1))
        series[:, 0] += directions[chosen] * lengths[:, None]
        limited, free = (
            Scenario(each, Replay(series), plant, bounds=scenario.bounds) for each in (calm, without_limits(calm))
        )
        ours, best = (
            np.abs((roll_out(replay, each, len(lengths), 0).last_state - center) / box).max(axis=1)
            for replay, each in ((limited, policy), (free, optimal))
        )
        lost: Mask = ours > np.maximum(np.maximum(lengths * throws[chosen], 1), 3 * best)
        return lost

    high = LARGEST_PUSH / throws
    lost = is_lost(np.ones(len(high), bool), high) if len(high) else np.zeros(0, bool)
    if not lost.any():
        return None
    if is_lost(lost, 0 * high[lost]).any():
        return 0.0
    high = high[lost]
    low = 1e-4 * high
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        fails = is_lost(lost, middle)
        low, high = np.where(fails, low, middle), np.where(fails, middle, high)
    return float(high.min())
