"""The training environments: the same game, in units and with an ending that learners can cope with."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode

from ..errors import InputError, unknown
from ..loading import ProblemLike, load_problem
from ..problem import Problem, checks, has_limits, undelayed
from ..registration import is_training_id
from ..simulation import (
    WRAP,
    Adversary,
    AttackEpisodes,
    Episodes,
    Mode,
    Region,
    Scaling,
    Scenario,
    StepModel,
    TrainingModel,
    UnitMap,
    actor_for,
    phase_size,
    record,
    require_finite_penalty,
    restart_states,
    rounded_region,
    time_position,
)
from ..solver import optimal_policy
from .base import timed_space
from .scaled_agents import ScaledAgent, ScaledAttacker
from .single import WDRLQEnv
from .vector import WDRLQVectorEnv


@dataclass(frozen=True)
class Units:
    """A training environment's scales, as the number of units from the centre to a bound."""

    state: float
    action: float  # also the bound of the action space
    reward: float  # the unit of reward is the stage cost at 1 / reward of the state and action bounds


# Stock networks stay nearly linear on states within 1, and stock PPO explores with a deviation of one action unit.
UNITS = {"restart": Units(1, 6, 3), "truncate": Units(6, 1, 6), "charge": Units(6, 1, 6)}
RESTART_STATES = 1024  # drawn beforehand: a poor policy restarts often, and normal draws would slow the step
# In reward units, of which a stage at the state and action bounds costs 9.
RESTART_CHARGE = 5.0  # with less, leaving from near the edge is cheaper than coming back on a slow plant
RESTART_SATURATION = 12.0
CLIPPED_EPISODES, CLIPPED_STAGES = 64, 2000


class View(ABC):
    """One side of the game in scaled units. It makes the environments to train on."""

    problem: Problem
    leaving: str
    scaling: Scaling

    def env(self, render_mode: str | None = None) -> WDRLQEnv:
        """A Gymnasium environment."""
        return TrainingEnv(self, render_mode=render_mode)

    def vector_env(
        self, num_envs: int, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP
    ) -> WDRLQVectorEnv:
        """A native Gymnasium vector environment."""
        return TrainingVectorEnv(num_envs, self, autoreset_mode=autoreset_mode)

    @abstractmethod
    def _episodes(self, count: int) -> Episodes: ...

    def _spaces(self) -> tuple[Any, Any]:
        observations = timed_space(len(self.scaling.observation) - 1, 0, np.float32)
        reach = UNITS[self.leaving].action
        return observations, Box(-reach, reach, self.scaling.action.shape)

    def _scaled_agent(self, model: Any) -> ScaledAgent:
        """It refuses a model whose spaces show that it was trained on something else."""
        seen: Any = getattr(model, "observation_space", None)
        done = getattr(model, "action_space", None)
        observations, actions = self._spaces()
        has_spaces = isinstance(seen, Box) and isinstance(done, Box)
        if has_spaces and ((seen.shape, seen.dtype) != (observations.shape, observations.dtype) or done != actions):
            raise InputError(
                f"The model has the action space {done} and {seen.dtype} observations of shape {seen.shape}, but this "
                f"training environment has {actions} and {observations.shape[0]} float32 ones. Use the TrainingView "
                "that it was trained on: for a training id, that is TrainingView(ID). A model of the unchanged "
                f"environment needs none. {WRAP}"
            )
        return ScaledAgent(model, self.scaling)


class TrainingView(View):
    """Environments to train on, and the way back to the unchanged one.

    They are scaled by bounds on the state and the control: the optimal loop's mean +- 6 sigma, rounded up to two
    digits. `scaling` holds the units. With references, a known input or limits, the bounds are centred on the
    loop. With limits, the state bounds also cover the clipped loop, and the action bounds are the limits.
    There is no `info["regret"]`.

    Args:
        problem, penalty, horizon, adversary: as for the environment. A training id gives that id's settings.
        shaping: each step also pays this multiple of the rise in x'Qx. The adversary pays one step before it
            does harm, so a learner that undervalues the next state learns to provoke it; this errs on the safe
            side. It is refunded at the horizon, so the best undiscounted policy stays the same. It is not
            refunded on leaving the state bounds.
        surcharge: a further cost of leaving those bounds, in scaled reward units; with "charge", for each stage
            that is skipped.
        leaving: what happens when the state leaves its bounds.
            "restart", as in the training ids: the state is drawn anew and the episode goes on. The step loses
            the adversary's payment and gets a fixed charge, and its cost levels off.
            "truncate": the episode is truncated, with no charge. It suits a learner whose values extrapolate.
            "charge", the default for anything but a training id or a robot: the episode terminates and is charged
            the optimal cost-to-go, which tells the learner part of the answer.
    """

    def __init__(
        self,
        problem: ProblemLike = "two-state",
        *,
        penalty: float | None = None,
        horizon: int | None = None,
        shaping: float = 2.0,
        surcharge: float = 0.0,
        leaving: str | None = None,
        adversary: Adversary = "worst-case",
    ) -> None:
        self.problem = load_problem(problem, penalty=penalty, horizon=horizon)
        self.shaping = checks.nonnegative("shaping", shaping)
        self.surcharge = checks.nonnegative("surcharge", surcharge)
        self.leaving = leaving or ("restart" if is_training_id(problem) or self.problem._robot else "charge")
        if self.leaving not in UNITS:
            raise unknown("rule for leaving", leaving, UNITS)
        self.adversary = adversary
        units = UNITS[self.leaving]
        scenario = Scenario(self.problem)
        self._states, self._outputs = scenario.states, scenario.outputs
        if has_limits(self.problem):
            self._states, self._outputs = _clipped_regions(scenario)
        self._disturbances = scenario.disturbances
        low, high = scenario.control_range
        action, clock = (high - low) / 2, np.ones(phase_size(self.problem) + 1)
        cost_at_bounds = scenario.problem.Q.diagonal() @ self._states.reach**2 + self.problem.R.diagonal() @ action**2
        self.scaling = Scaling(
            observation=np.append(self._outputs.reach / units.state, clock),
            action=action / units.action,
            reward=float(cost_at_bounds / units.reward**2),
            observation_offset=np.append(self._outputs.center, 0 * clock),
            action_offset=(high + low) / 2,
        )
        self._controls = Region((high + low) / 2, action)
        self._action_reach = np.subtract(*scenario.action_range[::-1]) / 2
        if dynamics := UnitMap(self.problem).dynamics:
            self.scaling = replace(self.scaling, action_offset=dynamics.holding, _inertia=dynamics.inertia)

    def agent(self, model: Any) -> ScaledAgent:
        """An agent for the unchanged environment, from a model with `predict`, a torch module or a function."""
        return replace(self._scaled_agent(model), _shaping=self.shaping)

    def attack(self, controller: Any) -> "AttackView":
        """The adversary's side of the game in a learnable form, against an agent of the unchanged environment."""
        return AttackView(self, controller)

    def _episodes(self, count: int) -> Episodes:
        return self._episodes_of(Scenario(self.problem, self.adversary), count)

    def _episodes_of(self, scenario: Scenario, count: int) -> Episodes:
        return Episodes(scenario, count, *self._models(scenario, scenario.mode), self.scaling)

    def _models(self, scenario: Scenario, mode: Mode) -> tuple[StepModel, TrainingModel]:
        scaling = self.scaling
        in_step = UnitMap(self.problem).scaling if self.problem._robot else scaling  # of the action
        model = scenario.model(mode, ("regret", "unavoidable_regret", "adversary_regret"), self._states)
        model = model._replace(charges_early=self.leaving == "charge")
        restarts = self.leaving == "restart"
        surcharge = self.surcharge + (RESTART_CHARGE if restarts else 0.0)
        view = TrainingModel(
            is_scaled=True,
            observation_unit=scaling.observation,
            action_unit=in_step.action,
            observation_offset=np.asarray(scaling.observation_offset),
            action_offset=np.zeros_like(in_step.action) + in_step.action_offset,
            reward_unit=scaling.reward,
            shaping=self.shaping,
            surcharge=surcharge * scaling.reward,
            saturation=RESTART_SATURATION * scaling.reward,
            restarts=restart_states(model, scenario.given_states, RESTART_STATES if restarts else 0),
        )
        return model, view


def _clipped_regions(scenario: Scenario) -> tuple[Region, Region]:
    """The regions of the state and of the outputs, widened to where the limits let the optimal policy stray.

    No formula tells where that is, so episodes are played.
    """
    problem = scenario.problem
    optimal, stages = actor_for(optimal_policy(scenario.best), problem), range(min(problem.horizon, CLIPPED_STAGES))
    states, _, costs = record(scenario, optimal, CLIPPED_EPISODES, 0, stages)
    held = np.vstack([states[:, 0], *states[np.isfinite(costs).all(axis=1)]])

    def covering(region: Region, part: slice) -> Region:
        low, high = held[:, part].min(axis=0), held[:, part].max(axis=0)
        margin = (high - low) / 4
        low, high = np.minimum(region.low, low - margin), np.maximum(region.high, high + margin)
        return rounded_region(low, high, 1 / region.reach, is_centered=True)

    return covering(scenario.states, slice(problem.n_states)), covering(scenario.outputs, scenario.game.seen)


class AttackView(View):
    """What `TrainingView.attack` returns: environments to train an attacker on, and the way back.

    The observation is the scaled state, control, sample and time. The action is the scaled move of the sample, so
    zero leaves it alone. The reward is the negative of the controller's, but leaving the state bounds earns no
    charge, and the shaping is at most x'Qx, which never overstates the harm.
    """

    def __init__(self, view: TrainingView, controller: Any) -> None:
        self.problem, self.leaving = view.problem, view.leaving
        self._view, self._controller = view, controller
        units = UNITS[view.leaving]
        self._action_reach = view._action_reach
        states = [view._states] if undelayed(self.problem).C is None else [view._states, view._outputs, view._states]
        phase = Region(np.zeros(phase_size(self.problem)), np.full(phase_size(self.problem), units.state))
        centers, reaches = map(np.concatenate, zip(*states, phase, view._controls, view._disturbances, strict=True))
        move = view._disturbances.reach / units.action
        self.scaling = Scaling(np.append(reaches / units.state, 1), move, view.scaling.reward, np.append(centers, 0))

    def agent(self, model: Any) -> "ScaledAttacker":
        """A policy for `AttackEnv`, `adversary=` and `evaluate`, from a model that was trained here."""
        return ScaledAttacker(self._scaled_agent(model), time_position(self.problem))

    def _episodes(self, count: int) -> Episodes:
        require_finite_penalty(self.problem)
        scenario = Scenario(self.problem)
        model, view = self._view._models(scenario, "paid")
        view = view._replace(shaping=min(view.shaping, 1.0), surcharge=0.0, saturation=math.inf)
        units = np.append(self.scaling.observation, self.scaling.action)
        controller, offsets = actor_for(self._controller, self.problem), np.asarray(self.scaling.observation_offset)
        return AttackEpisodes(scenario, count, model, view, self._view.scaling, controller, units, offsets)


def _view_of(problem: View | ProblemLike, penalty: float | None, horizon: int | None, adversary: Adversary) -> View:
    if isinstance(problem, View):
        return problem
    return TrainingView(problem, penalty=penalty, horizon=horizon, leaving="restart", adversary=adversary)


class TrainingEnv(WDRLQEnv):
    """What a training id makes: `WDRLQEnv`, scaled by its `view`, a `TrainingView`. The arguments are the same.

    `env.unwrapped.view.agent(model)` maps a model back to the unchanged environment.
    """

    def __init__(
        self,
        problem: View | ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
        adversary: Adversary = "worst-case",
        render_mode: str | None = None,
    ) -> None:
        self.view = _view_of(problem, penalty, horizon, adversary)
        self.observation_space, self.action_space = self.view._spaces()
        self._attach(self.view.problem, self.view._episodes(1), render_mode, self.view.leaving == "truncate")


class TrainingVectorEnv(WDRLQVectorEnv):
    """`num_envs` copies of `TrainingEnv` in one compiled loop."""

    def __init__(
        self,
        num_envs: int = 1,
        problem: View | ProblemLike = "two-state",
        penalty: float | None = None,
        horizon: int | None = None,
        adversary: Adversary = "worst-case",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        self.view = _view_of(problem, penalty, horizon, adversary)
        self.single_observation_space, self.single_action_space = self.view._spaces()
        episodes = self.view._episodes(checks.whole("num_envs", num_envs))
        self._attach(
            self.view.problem, episodes, render_mode, autoreset_mode, max_episode_steps, self.view.leaving == "truncate"
        )
