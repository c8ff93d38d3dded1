"""Search over one affine gain: an evolution strategy with a full covariance and common random numbers."""

import numpy as np

from wdrl_gym.arrays import Array, psd_root
from wdrl_gym.envs import UNITS, View
from wdrl_gym.simulation import SIGMAS

from ..network import Network, affine_network
from ..recipe import Recipe


class EvolutionStrategy:
    """Each generation plays all its candidates on the same fresh episodes, and moves towards the better ones.

    The mean follows the ranks' natural gradient with a falling rate, which averages out the episodes' noise.
    """

    def __init__(self, view: View, recipe: Recipe) -> None:
        self._recipe, self._horizon = recipe, view.problem.horizon
        self._env = view.vector_env(recipe["population"] * recipe["episodes"])
        self._mean: Array = np.zeros((len(view.scaling.action), len(view.scaling.observation)))
        # The spread is a share of the action space, for the offset and for a state of one sigma.
        units = UNITS[view.leaving]
        spread = np.full(self._mean.shape, recipe["spread"] * units.action)
        spread[:, :-1] *= SIGMAS / units.state
        self._cov = np.diag(spread.ravel() ** 2)
        self.scaling = view.scaling
        self.steps = 0

    def learn(self, until: int, seed: int) -> None:
        rng, population = np.random.default_rng(seed), self._recipe["population"]
        weights = np.maximum(np.log((population + 1) / 2 / np.arange(1, population + 1)), 0)
        weights /= weights.sum()
        while self.steps < until:
            moves = rng.standard_normal(((population + 1) // 2, self._mean.size)) @ psd_root(self._cov)
            moves = np.concatenate([moves, -moves])[:population]
            returns = self._returns(self._mean + moves.reshape(-1, *self._mean.shape), rng)
            ranked = moves[np.argsort(-returns, kind="stable")]
            remaining = max(1 - self.steps / self._recipe["steps"], 0)
            self._mean += min(2 * remaining, 1) ** 2 * (weights @ ranked).reshape(self._mean.shape)
            self._cov += self._recipe["covariance_rate"] * ((ranked.T * weights) @ ranked - self._cov)

    def _returns(self, candidates: Array, rng: np.random.Generator) -> Array:
        seeds = [int(rng.integers(2**62)) for _ in range(self._recipe["episodes"])]
        observation, _ = self._env.reset(seed=seeds * len(candidates))
        total, alive = np.zeros(len(observation)), np.ones(len(observation), bool)
        gains = candidates.mT.astype(np.float32)
        while alive.any():
            observation[:, -1] = 1  # The gain ignores the time, and this column carries its offset instead.
            actions = observation.reshape(len(gains), len(seeds), -1) @ gains
            observation, rewards, ended, _, _ = self._env.step(actions.reshape(len(alive), -1))
            self.steps += int(np.count_nonzero(alive))
            total += rewards * alive
            alive &= ~ended
        means: Array = total.reshape(len(gains), -1).mean(axis=1)
        return means

    def network(self) -> Network:
        return affine_network(self._mean)

    def state(self) -> dict[str, Array]:
        return {"mean": self._mean, "cov": self._cov}

    def restore(self, state: dict[str, Array], steps: int) -> None:
        self._mean, self._cov, self.steps = state["mean"], state["cov"], steps
