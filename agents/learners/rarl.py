"""Robust adversarial reinforcement learning (Pinto et al.): a controller and an attacker learn in turns.

Both use the same recipe, with half its steps each. The attacker pays the problem's penalty, so the saddle point of
their game is the robust optimum.
"""

from collections.abc import Callable

import numpy as np

from wdrl_gym.arrays import Array
from wdrl_gym.envs import AttackView, ScaledAgent

from .learner import Learner
from .network import Network
from .recipe import Recipe

# The frozen controller's noise, as a share of its action space. Without it u would follow from x, and the attacker
# could not learn how to answer u, which is just what the controller will then explore.
DITHER = 0.03


class FrozenSide:
    """One side's latest policy, as the other side's environment holds it."""

    def __init__(self) -> None:
        self.act: Callable[[Array], Array] = np.asarray

    def predict(self, observation: Array) -> Array:
        return self.act(observation)


class RARL:
    """`opponents` are the controller and the attacker, as each other's environments play them."""

    def __init__(
        self,
        controller: Learner,
        attacker: Learner,
        opponents: tuple[FrozenSide, FrozenSide],
        view: AttackView,
        recipe: Recipe,
    ) -> None:
        self._controller, self._attacker = controller, attacker
        self._frozen_controller, self._frozen_attacker = opponents
        self._view = view
        self._turn = max(recipe["steps"] // 2 // recipe["rounds"], 1)
        self.scaling = controller.scaling
        self.steps = 0

    def learn(self, until: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        while self.steps < until:
            turn_end = min(min(self._controller.steps, self._attacker.steps) + self._turn, -(-until // 2))
            for side in (self._controller, self._attacker):
                if side.steps < turn_end:
                    self._freeze(rng)
                    side.learn(turn_end, int(rng.integers(2**32)))
            self.steps = self._controller.steps + self._attacker.steps

    def _freeze(self, rng: np.random.Generator) -> None:
        controller = ScaledAgent(self._controller.network(), self._controller.scaling)
        noise = DITHER * self._view._action_reach
        attacker = self._view.agent(self._attacker.network())
        self._frozen_controller.act = lambda seen: rng.normal(controller.predict(seen)[0], noise)
        self._frozen_attacker.act = lambda seen: attacker.predict(seen)[0]

    def network(self) -> Network:
        return self._controller.network()

    def state(self) -> dict[str, Array]:
        attacker = {f"attacker.{key}": value for key, value in self._attacker.state().items()}
        return self._controller.state() | attacker | {"attacker_steps": np.array(self._attacker.steps)}

    def restore(self, state: dict[str, Array], steps: int) -> None:
        attacker = {key.removeprefix("attacker."): value for key, value in state.items() if key.startswith("attacker.")}
        self._attacker.restore(attacker, int(state["attacker_steps"]))
        self._controller.restore(state, steps - self._attacker.steps)
        self.steps = steps
