"""The training view: the same game, in units and with an ending that learners can cope with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ..arrays import Array
from ..io import ProblemLike, load_problem
from ..problem import checks
from ..simulation import REWARD, SIGMAS, Episodes, Mask, Scenario, bounds, checked_action, checked_observation
from .single import WDRLQEnv
from .vector import WDRLQVectorEnv


@dataclass(frozen=True, eq=False)
class Scaling:
    """The view's observation is the environment's over `observation`, and likewise its action and reward."""

    observation: Array
    action: Array
    reward: float

    def observe(self, observation: Any) -> Any:
        return (np.asarray(observation) / self.observation).astype(np.float32)


@dataclass(frozen=True, eq=False)
class ScaledAgent:
    """A model that was trained on the view, acting in the plant's units."""

    model: Any
    scaling: Scaling

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation of the unchanged environment, or for a batch."""
        seen = self.scaling.observe(checked_observation(observation, len(self.scaling.observation)))
        if hasattr(self.model, "predict"):
            action, state = self.model.predict(seen, state, episode_start, deterministic)
        else:
            action = self.model(seen)
        shape = (*seen.shape[:-1], len(self.scaling.action))
        return checked_action(action, shape) * self.scaling.action, state


class TrainingView:
    """Environments to train on, and the way back to the unchanged one.

    From the exact solution the view takes two things, and it has no `info["regret"]`:

    - The scales. Actions of +-1 span the action space. States are in sixths of the box that covers the
      optimal loop's mean +- 6 sigma. Rewards are in units of the stage cost at one sixth of both boxes.
    - The charge on leaving. An episode ends when the state leaves that box, and pays the optimal cost-to-go.

    Args:
        problem, penalty, horizon: as for the environment.
        shaping: each step also pays this multiple of the rise in x'Qx. The adversary pays one step before it
            does harm, so a learner that undervalues the next state learns to provoke it; this errs on the safe
            side. It is refunded at the horizon, so the best undiscounted policy stays the same. It is not
            refunded on leaving the box.
        surcharge: a further cost of leaving, in the view's reward units, for each stage that is skipped. A
            poor policy may otherwise do better to leave at once and collect the optimal cost-to-go.
    """

    def __init__(
        self,
        problem: ProblemLike = "two-state",
        *,
        penalty: float | None = None,
        horizon: int | None = None,
        shaping: float = 2.0,
        surcharge: float = 0.0,
    ) -> None:
        self.problem = load_problem(problem, penalty=penalty, horizon=horizon)
        self.shaping = checks.nonnegative("shaping", shaping)
        self.surcharge = checks.nonnegative("surcharge", surcharge)
        loop_moments = Scenario(self.problem).optimal_moments
        self._box, action = bounds(loop_moments.state), bounds(loop_moments.control)
        reward = (self.problem.Q.diagonal() @ self._box**2 + self.problem.R.diagonal() @ action**2) / SIGMAS**2
        self.scaling = Scaling(np.append(self._box / SIGMAS, 1), action, float(reward))

    def env(self, render_mode: str | None = None) -> WDRLQEnv:
        """A Gymnasium environment."""
        return _TrainingEnv(self, render_mode)

    def vector_env(
        self, num_envs: int, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP
    ) -> WDRLQVectorEnv:
        """A native Gymnasium vector environment."""
        return _TrainingVectorEnv(self, num_envs, autoreset_mode)

    def agent(self, model: Any) -> ScaledAgent:
        """An agent for the unchanged environment, from a model with `predict` or a function of the view."""
        return ScaledAgent(model, self.scaling)


class _ViewedEpisodes(Episodes):
    """Takes the view's actions, and gives its observations and rewards."""

    is_scaled = True

    def __init__(self, view: TrainingView, scenario: Scenario, count: int) -> None:
        super().__init__(scenario, count, box=view._box, surcharge=view.surcharge * view.scaling.reward)
        self._view, self.has_regret = view, False

    def observe(self, live: Array) -> Any:
        return self._view.scaling.observe(live)

    def step(self) -> int:
        batch, scaling = self.batch, self._view.scaling
        batch.action[:] *= scaling.action
        before = self._potential(batch.running)
        ended = super().step()
        batch.scores[REWARD] += before - self._potential(batch.running | batch.diverged)
        batch.scores[REWARD] /= scaling.reward
        return ended

    def _potential(self, which: Mask) -> Any:
        x = self.batch.observation[:, :-1]
        return self._view.shaping and self._view.shaping * which * (x @ self.scenario.problem.Q * x).sum(axis=1)


class _TrainingEnv(WDRLQEnv):
    def __init__(self, view: TrainingView, render_mode: str | None) -> None:
        self._view = view
        super().__init__(view.problem, render_mode=render_mode)

    def _make_episodes(self, scenario: Scenario) -> Episodes:
        return _ViewedEpisodes(self._view, scenario, 1)


class _TrainingVectorEnv(WDRLQVectorEnv):
    def __init__(self, view: TrainingView, num_envs: int, autoreset_mode: AutoresetMode | str) -> None:
        self._view = view
        super().__init__(num_envs, view.problem, autoreset_mode=autoreset_mode)

    def _make_episodes(self, scenario: Scenario) -> Episodes:
        return _ViewedEpisodes(self._view, scenario, self.num_envs)
