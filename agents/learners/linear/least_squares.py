"""The `model` and `lspi` learners. They know that the problem is linear-quadratic, and nothing of its numbers.

Both play the unchanged environment, fit the cost as a quadratic of z = (u, x, 1), and iterate on values to a
stationary gain. They differ in how they carry a value V one step back: through a fitted linear model, or by
regressing the next state's monomials on those of z, which needs no model.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numpy as np

from wdrl_gym import InputError, Problem
from wdrl_gym.arrays import Array, least_eigenvalue, psd_root, symmetric
from wdrl_gym.envs import WDRLQVectorEnv
from wdrl_gym.problem import has_limits
from wdrl_gym.simulation import Scaling
from wdrl_gym.solver import find_steady_state

from ..learner import Uncertainty, episode_lengths
from ..network import Network, affine_network
from ..quadratics import Regression, form_of, monomials, weights_of, with_ones
from ..recipe import Recipe, regime_of

MAX_ITERATIONS = 2000
# Where the other side learns too, whole best responses would oscillate.
OPPONENT_DISCOUNT = 0.5  # the weight that earlier turns keep
OPPONENT_STEP = 0.2  # of the way to the best response


class LeastSquaresLearner:
    """Certainty equivalence if the recipe's algorithm is "model"; least-squares Q iteration if it is "lspi".

    An episode's last reward holds a charge that is no stage cost, and is never used.
    """

    def __init__(
        self, env: WDRLQVectorEnv, scaling: Scaling, recipe: Recipe, uncertainty: Uncertainty | None = None
    ) -> None:
        """`env` must not reset by itself. `scaling` leads from its units to the plant's.

        Told the `uncertainty`, it solves the paper's game on its model, and does not expect to meet the adversary.
        """
        self._env, self.scaling, self._recipe, self._uncertainty = env, scaling, recipe, uncertainty
        self._has_model = recipe["algorithm"] != "lspi"
        self._has_opponent = regime_of(recipe) == "rarl"
        self._keep = OPPONENT_DISCOUNT if self._has_opponent else 1.0
        self._lengths = episode_lengths(env.problem.horizon, env.num_envs)
        n, m = len(scaling.observation) - 1, len(scaling.action)
        products = (m + n + 1) * (m + n + 2) // 2
        self._cost = Regression(products, 1)
        self._next = Regression(m + n + 1, n + 1) if self._has_model else Regression(products, (n + 1) * (n + 2) // 2)
        self._gain: Array = np.zeros((m, n + 1))
        self._units: Array = np.zeros(m + n + 1)  # the typical size of each entry of z, once it has been seen
        self.steps = 0

    def learn(self, until: int, seed: int) -> None:
        self._fit(*self._explore(until, seed))

    def _fit(self, points: Array, costs: Array, successors: Array) -> None:
        if not self._units.any():
            typical = np.median(np.abs(points), axis=0)
            self._units = np.where(typical > 0, typical, np.abs(points).max(axis=0))
            self._units[self._units == 0] = 1
        points, successors = points / self._units, successors / self._units[len(self._gain) :]
        sizes = (points**2).mean(axis=1)
        self._cost.add(monomials(points), costs[:, None], 1 / sizes, self._keep)
        if self._has_model:
            self._next.add(points, successors, np.ones(len(points)), self._keep)
        else:
            # The noise of a monomial grows with the next state, so calm segments count most.
            noise = np.median((successors[:, :-1] ** 2).mean(axis=1)) or 1
            self._next.add(monomials(points), monomials(successors), 1 / (noise * sizes), self._keep)
        if self._uncertainty:
            self._solve_game(points, successors)
        else:
            self._plan()
        if self.steps >= self._recipe["steps"] and not self._gain.any():
            raise InputError(
                f"After {self.steps:,} steps the fitted cost still has no minimum over the controls. Give more steps."
            )

    def _explore(self, until: int, seed: int) -> tuple[Array, Array, Array]:
        """Play the gain plus noise. Return each step's z, its cost and the next (x, 1)."""
        env, rng = self._env, np.random.default_rng(seed)
        reach: Any = env.action_space
        observations, _ = env.reset(seed=seed)
        recipe = self._recipe
        # An opponent's changes look like noise in proportion to the exploration, so against one that must narrow.
        decay = min(recipe["exploration_decay"], 0.002) if self._has_opponent else recipe["exploration_decay"]
        narrowing = decay ** (self.steps / recipe["steps"])
        exploration = recipe["exploration"] * narrowing
        played, transitions = np.zeros(env.num_envs), []
        while self.steps < until:
            states = with_ones(observations[:, :-1])
            actions = self._greedy(observations) + exploration * rng.uniform(reach.low, reach.high)
            if has_limits(env.problem):  # The space is then the limits, and the fit needs what was applied.
                actions = np.clip(actions, reach.low, reach.high)
            observations, rewards, terminated, truncated, _ = env.step(actions)
            step = np.hstack([actions, states]), -rewards, with_ones(observations[:, :-1])
            transitions.append([part[~terminated] for part in step])
            self.steps += env.num_envs
            played += 1
            ended = terminated | truncated | (played >= self._lengths)
            if ended.any():
                observations, _ = env.reset(options={"reset_mask": ended})
                played[ended] = 0
        points, costs, successors = map(np.concatenate, zip(*transitions, strict=True))
        if not len(points):
            raise InputError(
                "Every episode ended at its first step, so there is nothing to fit. Lengthen the horizon or lower the "
                "exploration; for a robot, use the learner dynamics."
            )
        return points, costs, successors

    def _greedy(self, observations: Array) -> Array:
        actions: Array = with_ones(observations[:, :-1]) @ self._gain.T
        return actions

    def _plan(self) -> None:
        """Take the fit's optimal gain."""
        cost, fitted = form_of(self._cost.coefficients()[:, 0]), self._next.coefficients()
        m, n1 = self._gain.shape

        def action_value(value: Array) -> Array:
            return cost + (fitted @ value @ fitted.T if self._has_model else form_of(fitted @ weights_of(value)))

        # From too low a value the adversary's payments look like profit; too high a one magnifies the fit's errors.
        heights = np.abs(cost).max() * np.geomspace(1e-4, 1e4, 17)
        starts = [np.diag(np.append(np.full(n1 - 1, height), 0)) for height in heights]
        attempts = [(start, MAX_ITERATIONS) for start in starts]
        if self._has_opponent:
            # An attacker's gain against a weak controller has no limit. It then looks just one stage ahead.
            attempts.append((0 * starts[0], 2))
        if not self._gain.any():
            # Data from an unstable loop may give no limit. A gain that just shrinks the next state gathers better.
            attempts.append((starts[-1], 1))
        for start, iterations in attempts:
            gain = _iterate_values(action_value, start, m, iterations)
            if gain is not None:
                gain = self._units[:m, None] * gain / self._units[m:]
                self._gain = self._gain + OPPONENT_STEP * (gain - self._gain) if self._has_opponent else gain
                return

    def _solve_game(self, points: Array, successors: Array) -> None:
        """Take the stationary robust gain of the fitted plant, unless the fit is still too poor to have one."""
        m = len(self._gain)
        units, (penalty, channel) = self._units, cast(Uncertainty, self._uncertainty)
        cost, fitted = form_of(self._cost.coefficients()[:, 0]), self._next.coefficients()[:, :-1]
        weight, channel = np.linalg.matrix_power(psd_root(cost[:-1, :-1]), 2), channel / units[m:-1, None]
        cheapest = -np.linalg.lstsq(weight, cost[:-1, -1], rcond=1e-6)[0]
        with suppress(InputError):
            game = Problem(
                A=fitted[m:-1].T,
                B=fitted[:m].T,
                Xi=channel,
                known_input=fitted[-1],
                Q=weight[m:, m:],
                R=weight[:m, :m],
                state_reference=cheapest[m:],
                control_reference=cheapest[:m],
                penalty=penalty,
                horizon=1,
                samples=np.linalg.lstsq(channel, (successors[:, :-1] - points @ fitted).T)[0].T,
            )
            self._gain = units[:m, None] * np.column_stack(find_steady_state(game).feedback.gains(0)) / units[m:]

    def network(self) -> Network:
        return affine_network(self._gain)

    def state(self) -> dict[str, Array]:
        return {"cost": self._cost.factor, "next": self._next.factor, "gain": self._gain, "units": self._units}

    def restore(self, state: dict[str, Array], steps: int) -> None:
        self._cost.factor, self._next.factor = state["cost"], state["next"]
        self._gain, self._units = state["gain"], state["units"]
        self.steps = steps


def _iterate_values(action_value: Callable[[Array], Array], value: Array, m: int, iterations: int) -> Array | None:
    """The gain at the limit of value iteration from `value`, unless some step has no minimum."""
    for _ in range(iterations):
        H = action_value(value)
        if not np.abs(H).max() < 1e100 or least_eigenvalue(H[:m, :m]) <= 0:
            return None
        gain: Array = -np.linalg.solve(H[:m, :m], H[:m, m:])
        previous, value = value, symmetric(H[m:, m:] + H[m:, :m] @ gain)
        value[-1, -1] = 0  # The constant only collects the cost per stage.
        if np.abs(value - previous).max() <= 1e-9 * np.abs(value).max():
            break
    return gain
