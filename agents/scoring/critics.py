"""Comparing a critic with the true discounted value of its policy."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wdrl_gym import InputError, TrainingView
from wdrl_gym.arrays import Array, matvec
from wdrl_gym.intervals import Interval, mean_interval
from wdrl_gym.problem import checks, has_limits
from wdrl_gym.simulation import (
    REWARD,
    Actor,
    Episodes,
    Scenario,
    UnitMap,
    actor_for,
    checked_action,
    episode_keys,
    is_module,
    module_output,
    play,
)

from .agent_units import Named, in_plant_units, is_ours, problem_of, view_named, view_spoken
from .discounting import checked_discount, discounted_costs
from .trial import linear_policy_of, seeded_sampling
from .worst_case import linearize

LINEAR = 1e-5  # of the largest action: how closely a network in float32 follows its linear form


@dataclass(frozen=True, eq=False)
class CriticCheck:
    """A critic at states that its policy visits. A positive bias is an overestimate.

    Attributes:
        bias: the mean of `estimates` minus `values`, with its 95% interval.
        rms_error: their root-mean-square difference, without the part that is due to `standard_errors`.
        is_exact: whether the values are exact, as for a linear policy. Otherwise they are simulated.
        stages, estimates, values, standard_errors: for each state. The last are those of the values.
    """

    bias: float
    bias_interval: Interval
    rms_error: float
    is_exact: bool
    gamma: float
    stages: Array = field(repr=False)
    estimates: Array = field(repr=False)
    values: Array = field(repr=False)
    standard_errors: Array = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """The estimates against the true values, on these Matplotlib axes or on new ones, which it returns."""
        from wdrl_gym.plots import plot_critic

        return plot_critic(self.values, self.standard_errors, self.estimates, ax)


class Critic(NamedTuple):
    """`bonus` is what the algorithm adds to the reward at an observation, such as SAC's entropy."""

    estimate: Callable[..., Any]
    takes_actions: bool
    bonus: Callable[[Array], Array] | None = None


class _Visits(NamedTuple):
    """One state of each episode, and the discounted returns of several continuations from it."""

    stages: Any
    observations: Array
    actions: Array
    inputs: Array  # (1, x, u), in the game's units
    returns: Array
    has_left_bounds: bool


def check_critic(
    agent: Any,
    problem: Named,
    critic: Any = None,
    gamma: float | None = None,
    *,
    states: int = 200,
    rollouts: int = 16,
    seed: int = 0,
) -> CriticCheck:
    """Compare a critic with the discounted value of the agent's policy, in the units and rewards of its training.

    Args:
        agent, problem: as for `evaluate`. A policy that can sample its actions does so.
        critic: a function or torch module of a batch of observations, or of those and actions. By default it is the
            agent's own, for a model of stable-baselines3.
        gamma: the discount; by default the agent's own.
        states: how many are checked, each from its own episode and spread evenly over the stages.
        rollouts: the continuations from each, where the value has to be simulated.
    """
    view = view_named(problem) if is_ours(agent) else view_spoken(agent, problem)
    judge = _critic_of(agent if critic is None else critic, agent, critic is not None)
    gamma = checked_discount(getattr(agent, "gamma", None) if gamma is None else gamma)
    states, rollouts = checks.whole("states", states, 2), checks.whole("rollouts", rollouts, 2)
    agent, problem = in_plant_units(agent, problem), problem_of(problem)
    actor, adversary = actor_for(agent, problem), view.adversary if view else "worst-case"
    actor.deterministic = False
    with seeded_sampling(seed):
        policy = linear_policy_of(agent, problem) or linearize(actor, Scenario(problem))[0]
        scenario = Scenario(problem, adversary, policy=policy)
        values = None
        if policy and scenario.has_regret and not (has_limits(problem) or judge.bonus):
            visits, errors = _visit(scenario, view, actor, judge, gamma, states, 1, seed), np.zeros(states)
            values = _exact_values(scenario, view, gamma, visits)
        if not (is_exact := values is not None):
            visits = _visit(scenario, view, actor, judge, gamma, states, rollouts, seed)
            errors = visits.returns.std(axis=1, ddof=1) / np.sqrt(rollouts)
        values = visits.returns.mean(axis=1) if values is None else values
    estimates = _estimates(judge, visits)
    differences = estimates - values
    rms_error = float(np.sqrt(max(np.mean(differences**2 - errors**2), 0)))
    bias, interval = float(differences.mean()), mean_interval(differences)
    return CriticCheck(bias, interval, rms_error, is_exact, gamma, visits.stages, estimates, values, errors)


def _critic_of(critic: Any, agent: Any, is_given: bool) -> Critic:
    if any(kind.__module__.startswith("stable_baselines3") for kind in type(critic).__mro__):
        from ..learners.deep.critics import library_critic

        return library_critic(critic, agent)
    if not (is_given and callable(critic)):
        raise InputError("Give a critic: a function or torch module of observations, or of observations and actions.")
    parameters = inspect.signature(getattr(critic, "forward", critic)).parameters.values()
    needed = [each for each in parameters if each.default is each.empty and each.kind < each.VAR_POSITIONAL]
    return Critic((lambda *inputs: module_output(critic, *inputs)) if is_module(critic) else critic, len(needed) > 1)


def _estimates(critic: Critic, visits: _Visits) -> Array:
    inputs = (visits.observations, visits.actions) if critic.takes_actions else (visits.observations,)
    estimates = checks.numeric("The critic's output", critic.estimate(*inputs))
    if estimates.size != len(visits.stages):
        raise InputError(f"The critic must give one value for each of {len(inputs[0])} rows, got {estimates.shape}.")
    return estimates.ravel()


def _exact_values(scenario: Scenario, view: TrainingView | None, gamma: float, visits: _Visits) -> Array | None:
    """None unless the loop stayed within its bounds and the agent acted as its linear form does."""
    forms, gains = discounted_costs(
        scenario, view.shaping if view else 0.0, gamma, scenario.game.outward(scenario.gains)
    )
    points, controls = np.split(visits.inputs, [scenario.game.size], axis=1)
    mismatch = np.abs(matvec(gains[visits.stages], points) - controls).max()
    if visits.has_left_bounds or mismatch > LINEAR * np.abs(scenario.control_range).max():
        return None
    costs: Array = (matvec(forms[visits.stages], visits.inputs) * visits.inputs).sum(axis=1)
    return -costs / (view.scaling.reward if view else 1)


def _visit(
    scenario: Scenario,
    view: TrainingView | None,
    actor: Actor,
    critic: Critic,
    gamma: float,
    count: int,
    rollouts: int,
    seed: int,
) -> _Visits:
    """Play each episode in several copies, which part at its chosen stage. No agent's state need then be copied."""
    problem, size = scenario.problem, count * rollouts
    episodes = view._episodes_of(scenario, size) if view else Episodes(scenario, size)
    batch, units = episodes.batch, UnitMap(problem, view.scaling if view else None)
    leaders = np.arange(size) // rollouts * rollouts
    stages = leaders * problem.horizon // size
    batch.key[:] = episode_keys(scenario, count, seed)[leaders // rollouts]
    own_keys = np.random.PCG64(seed).random_raw(size)
    episodes.start()
    observations, actions = np.zeros_like(episodes.observations), np.zeros_like(episodes.actions)
    inputs = np.ones((size, scenario.game.size + problem.n_controls))
    returns, is_reached, has_left_bounds, t = np.zeros(size), np.zeros(size, bool), False, 0

    def act(seen: Array, state: Any, is_first: bool, _: bool) -> tuple[Array, None]:
        chosen = units.scaled(checked_action(actor(seen, is_first), actions.shape))
        if actor.state is not None and not actor.is_batched:
            raise InputError("An agent with a state must take a batch here. Make it a module, or give it predict.")
        parts = (stages == t) & batch.running
        chosen = np.where((stages + critic.takes_actions > t)[:, None], chosen[leaders], chosen)
        batch.key[parts], is_reached[parts] = own_keys[parts], True
        observations[parts], actions[parts] = episodes.observations[parts], chosen[parts]
        if rollouts == 1:
            inputs[parts, 1:] = np.hstack([batch.state, units.controls(seen, chosen)])[parts]
        if critic.bonus and (later := (stages < t) & batch.running).any():
            returns[later] += gamma ** (t - stages[later]) * critic.bonus(episodes.observations[later])
        return chosen, None

    for _ in play(episodes, Actor(act), Episodes.controller_observations):
        returns += np.where(stages <= t, gamma ** np.maximum(t - stages, 0), 0) * batch.scores[REWARD]
        has_left_bounds |= bool(batch.diverged.any())
        t += 1
    kept = np.flatnonzero(is_reached[::rollouts])
    first, returns = kept * rollouts, returns.reshape(count, rollouts)[kept]
    return _Visits(stages[first], observations[first], actions[first], inputs[first], returns, has_left_bounds)
