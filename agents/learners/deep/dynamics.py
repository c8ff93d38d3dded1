"""The `dynamics` learner: a network for a robot's inverse dynamics, under the least-squares learner's gain.

It knows the form of any mechanism's equations of motion, and none of their numbers. The torques are linear in the
change of the speeds and in the `torque_terms`, with coefficients that depend on the angles. In terms of that change,
the problem is linear-quadratic.
"""

import math
from itertools import pairwise

import numpy as np
import torch

from wdrl_gym import InputError
from wdrl_gym.arrays import Array
from wdrl_gym.envs import View

from ..learner import Uncertainty
from ..linear.least_squares import LeastSquaresLearner
from ..network import COMPUTED_TORQUE, Network, torque_terms
from ..recipe import Recipe
from .algorithms import alone

ROWS_PER_TERM = 20  # before the first fit
TYPICAL_ERROR = 0.2  # of a change of speed, in scaled units. Larger errors count less than their square.


class DynamicsLearner(LeastSquaresLearner):
    """`recipes.toml` explains the settings."""

    def __init__(self, view: View, recipe: Recipe, seed: int, uncertainty: Uncertainty | None) -> None:
        if not view.problem._robot:
            raise InputError(f"The learner dynamics is for robots, and {view.problem.name} is none. Use model.")
        super().__init__(view.vector_env(recipe["num_envs"], "Disabled"), view.scaling, recipe, uncertainty)
        self._keep = 0.0  # Each fit takes all the transitions, with the network's latest changes of speed.
        m = self._joints = len(self._gain)
        self._transitions = np.zeros((0, 5 * m + 3), np.float32)  # the action, (x, 1), the cost, the next (x, 1)
        sizes, rng = [m, *recipe["layers"], m * (m + len(torque_terms(np.zeros(2 * m))))], np.random.default_rng(seed)
        self._layers: list[Array] = [
            rng.standard_normal((rows, columns + 1)) / math.sqrt(columns) for columns, rows in pairwise(sizes)
        ]
        self._layers[0][:, -1] = rng.uniform(-np.pi, np.pi, sizes[1])
        self._layers[-1][:] = 0
        self._activations = ("sin", *["tanh"] * (len(sizes) - 3), "identity")

    def learn(self, until: int, seed: int) -> None:
        points, costs, successors = self._explore(until, seed)
        self._transitions = np.vstack(
            [self._transitions, np.column_stack([points, costs, successors])], dtype=np.float32
        )
        m = self._joints
        actions, states, costs, successors = np.split(
            self._transitions.astype(float), [m, 3 * m + 1, 3 * m + 2], axis=1
        )
        changes, terms = successors[:, m:-1] - states[:, m:-1], torque_terms(states[:, :-1])
        if len(terms) < ROWS_PER_TERM * terms.shape[1]:
            if self.steps >= self._recipe["steps"]:
                raise InputError(f"{self.steps:,} steps are too few to fit the dynamics. Give more steps.")
            return
        if not self._layers[-1].any():
            self._layers[-1][:, -1] = np.linalg.lstsq(np.hstack([changes, terms]), actions)[0].T.ravel()
        with alone():
            expected = self._train(states[:, :m], terms, actions, changes, np.random.default_rng(seed))
        # The fit of the cost is exact only where the network is, so the transitions that it misses most are left out.
        errors = np.abs(expected - changes).max(axis=1)
        kept = errors <= np.quantile(errors, 0.9)
        self._fit(np.hstack([expected, states])[kept], costs[kept, 0], successors[kept])

    def _train(self, angles: Array, terms: Array, actions: Array, changes: Array, rng: np.random.Generator) -> Array:
        """Fit the network, and return the changes of speed that it expects. The noise is in those, not the torques."""
        recipe, m = self._recipe, self._joints
        data = [torch.tensor(each, dtype=torch.float32) for each in (angles, terms, actions, changes)]
        layers = [torch.tensor(layer, dtype=torch.float32, requires_grad=True) for layer in self._layers]
        sizes = np.sqrt((np.hstack([changes, terms]) ** 2).mean(axis=0))
        units = torch.tensor(np.tile(1 / sizes, m) * actions.std() / math.sqrt(len(sizes)), dtype=torch.float32)[
            :, None
        ]
        layers[-1].data /= units

        def expected(rows: torch.Tensor | slice) -> torch.Tensor:
            x = data[0][rows]
            for layer, name in zip([*layers[:-1], layers[-1] * units], self._activations, strict=True):
                x = torch.addmm(layer[:, -1], x, layer[:, :-1].T)
                x = getattr(torch, name)(x) if name != "identity" else x
            inertia, others = torch.tensor_split(x.reshape(len(x), m, -1), [m], dim=2)
            forces = data[2][rows] - (others * data[1][rows, None]).sum(dim=2)
            result: torch.Tensor = torch.linalg.solve_ex(inertia, forces)[0]
            return result

        optimizer = torch.optim.Adam(layers, fused=True)
        rate = recipe["learning_rate"] * max(1 - self.steps / recipe["steps"], 0.05)
        for update, rows in enumerate(
            torch.tensor(rng.integers(len(angles), size=(recipe["updates"], recipe["batch_size"])))
        ):
            share = (update + 1) / recipe["updates"]
            optimizer.param_groups[0]["lr"] = rate * min(10 * share, 1.1 * (1 - share))
            optimizer.zero_grad()
            errors = ((expected(rows) - data[3][rows]) / TYPICAL_ERROR) ** 2
            errors.sum(dim=1).log1p().mean().backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(layers, 1.0, foreach=True)
            optimizer.step()
        with torch.no_grad():
            self._layers = [layer.double().numpy() for layer in (*layers[:-1], layers[-1] * units)]
            return torch.cat([expected(slice(i, i + 4096)) for i in range(0, len(angles), 4096)]).double().numpy()

    def _greedy(self, observations: Array) -> Array:
        actions: Array = (
            self.network().predict(observations) if self._gain.any() else 0 * observations[:, : self._joints]
        )
        return actions

    def network(self) -> Network:
        return Network((*self._layers, self._gain), (*self._activations, COMPUTED_TORQUE))

    def state(self) -> dict[str, Array]:
        layers = {f"layer.{i}": layer for i, layer in enumerate(self._layers)}
        return super().state() | layers | {"transitions": self._transitions}

    def restore(self, state: dict[str, Array], steps: int) -> None:
        super().restore(state, steps)
        self._transitions, self._layers = state["transitions"], [state[f"layer.{i}"] for i in range(len(self._layers))]
