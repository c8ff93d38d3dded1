"""Discounted values of the rewards that an environment really pays, with its shaping and its fixed adversary.

The game itself is not discounted, and its back-up lets the adversary answer the value. Here the adversary keeps the
answer that the environment gives it, so each stage is a plain expectation over the step's own matrices.
"""

import math

import numpy as np

from wdrl_gym import AffinePolicy, InputError
from wdrl_gym.arrays import Array, is_definite, symmetric
from wdrl_gym.problem import checks, has_limits
from wdrl_gym.simulation import Scenario
from wdrl_gym.solver import gap_from
from wdrl_gym.stage_tables import at_stages

from .agent_units import Named, problem_of, view_named
from .trial import relative

LONGEST = 10_000  # stages


class NoBestPolicy(Exception):
    """The discounted return has no maximum."""


def discount_floor(problem: Named, gamma: float) -> float:
    """The relative regret of the policy that is best for the discount `gamma`: what a perfect learner would have.

    A training id or a `TrainingView` includes its shaping of the rewards. Restarts are left out.
    """
    view, scenario = view_named(problem), Scenario(problem_of(problem))
    if not has_floor(scenario):
        raise InputError(
            f"The floor is known for up to {LONGEST:,} stages, with no sensors, delay or limits. Choose such a problem."
        )
    return floor_of(scenario, view.shaping if view else 0.0, checked_discount(gamma))


def checked_discount(gamma: float | None) -> float:
    if (discount := checks.nonnegative("gamma", gamma)) > 1:
        raise InputError(f"gamma must be a discount from 0 to 1, got {gamma!r}.")
    return discount


def has_floor(scenario: Scenario) -> bool:
    problem = scenario.problem
    return scenario.has_regret and problem.C is None and not has_limits(problem) and problem.horizon <= LONGEST


def floor_of(scenario: Scenario, shaping: float, gamma: float) -> float:
    try:
        gains = discounted_costs(scenario, shaping, gamma)[1]
    except NoBestPolicy:
        return math.inf
    regret = gap_from(scenario.best, scenario.problem, AffinePolicy(gains[..., 1:], gains[..., 0]), adapts=False)
    return relative(regret, scenario.best.cost())


def discounted_costs(
    scenario: Scenario, shaping: float, gamma: float, gains: Array | None = None
) -> tuple[Array, Array]:
    """For each stage, the discounted cost-to-go as a form in (1, x, u), and the gain on (1, x) that follows it.

    `gains` is a table of [K k] on the game's whole state. Without it, the policy is the best one.
    """
    problem, game, step = scenario.problem, scenario.game, scenario.signals()
    n1, k = game.size, problem.n_disturbances
    chosen = n1 + problem.n_controls  # inputs of the step, before the sample and the sensors' noise
    state_cost, control_cost, transport, next_state_cost = (
        part.mT @ part for part in (step.state_cost, step.control_cost, step.transport, step.next_state_cost)
    )
    costs = state_cost + control_cost - scenario.price * transport + shaping * (next_state_cost - state_cost)
    inputs = np.eye(costs.shape[-1])
    value = np.roll(scenario.terminal_cost, 1, axis=(0, 1))
    forms, used = [], []
    for t in reversed(range(problem.horizon)):
        following = np.vstack([inputs[0], game.rows(step.next_state, t)])
        total = game.rows(costs, t) + following.T @ value @ following
        if t == problem.horizon - 1:
            total -= shaping * game.rows(next_state_cost, t)
        at_mean, drawn = inputs[:, :chosen].copy(), slice(chosen, chosen + k)
        at_mean[drawn, 0] = at_stages(problem.sample_mean.reshape(-1, k), t)
        form = symmetric(at_mean.T @ total @ at_mean)
        form[0, 0] += np.vdot(total[drawn, drawn], at_stages(problem.sample_cov.reshape(-1, k, k), t))
        form[0, 0] += total.diagonal()[chosen + k :].sum()
        gain = _best_gain(form, n1) if gains is None else np.roll(game.rows(gains, t), 1, axis=1)
        closed = np.vstack([np.eye(n1), gain])
        value = gamma * closed.T @ form @ closed
        forms.append(form)
        used.append(gain)
    return np.array(forms[::-1]), np.array(used[::-1])


def _best_gain(form: Array, n1: int) -> Array:
    if not (np.abs(form).max() < 1e100 and is_definite(form[n1:, n1:])):
        raise NoBestPolicy
    return -np.linalg.solve(form[n1:, n1:], form[n1:, :n1])
