"""The game that covers the model's error.

A plant whose coefficients differ by Delta moves each sample by L^-1 Delta z. Where |L^-1 Delta G^1/2|^2 <= c, that
move's squared length is at most c z' G^-1 z. So if each stage also costs penalty * c * z' G^-1 z, which pays the
adversary back, the game's value bounds the true cost on all those plants, and its controller stabilises them all.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.optimize

from ...arrays import Array
from ...errors import LimitError, NoSteadyStateError
from ...problem import Problem, sensors_of, undelayed, without_sensors
from ...solver import RootFinder, exposure, find_steady_state, with_integrators
from .arx import Model, selection
from .signals import lagged

UNMOVED = 1e-3  # The disturbances' channel is narrowed by this factor, so that the adversary leaves them alone.
WIDEST = 1e6  # the penalty at which the true cost no longer counts, as a multiple of the least that LQG could bear


@cache
def confidence_size(shape: tuple[int, ...], confidence: float) -> float:
    """c for this confidence: a quantile of a standard normal matrix's squared norm, from 20,000 seeded draws."""
    rng = np.random.default_rng(0)
    norms = [np.linalg.norm(rng.standard_normal((1000, *shape)), 2, axis=(1, 2)) for _ in range(20)]
    return float(np.quantile(norms, confidence, method="higher")) ** 2


@dataclass(frozen=True, eq=False)
class Hedge:
    """The games for one plant and cost. The further cost is centred at rest, so that it moves no set point.

    Attributes:
        rest: the level of each column there.
        integral: the weight of each output's sum of errors.
    """

    model: Model
    plain: Problem
    rest: Array
    integral: dict[str, float]

    def _regressors(self) -> Array:
        """From the state and the control of the `game` to W'z, but for a constant."""
        model, controls = self.model, self.model.signals.controls
        known = model.states + lagged(controls, model.delay, 1) + lagged(controls, 1)
        return model.spread[1:].T @ selection(model.terms, known)

    def game(self, size: float, penalty: float) -> Problem:
        plant, model, s = undelayed(self.plain), self.model, self.model.signals
        n, regressors = plant.n_states, self._regressors()
        further = penalty * size * regressors.T @ regressors
        rest = np.append(model.at(self.rest), np.tile(self.rest[s.controls], model.delay))
        narrowing = np.append(np.ones(len(s.outputs)), np.full(len(s.disturbances), UNMOVED))
        return plant.replace(
            Q=plant.Q + further[:n, :n],
            S=further[:n, n:],
            R=plant.R + further[n:, n:],
            Qf=0,
            C=sensors_of(plant)[0],  # so that every design has a controller of the same form
            penalty=penalty,
            state_reference=rest,
            **({"Xi": plant.Xi * narrowing, "samples": plant.samples / narrowing} if s.disturbances else {}),
        )

    def _whole(self, game: Problem) -> Problem:
        return without_sensors(with_integrators(game, self.integral)[0] if self.integral else game)

    def bound(self, size: float, penalty: float, with_offsets: bool) -> float:
        """On a stage's steady cost; inf if the game has no value. Without offsets it leaves out the mean's part."""
        whole = self._whole(self.game(size, penalty))
        with suppress(LimitError, NoSteadyStateError):
            if RootFinder(whole).admits(penalty):
                steady = find_steady_state(whole)
                return steady.cost_per_stage + (
                    self._offset_cost(whole, steady.feedback.K, size) if with_offsets else 0
                )
        return math.inf

    def _offset_cost(self, whole: Problem, K: Array, size: float) -> float:
        """The most that a constant move gains. The true costs are centred on the set points and on the log's mean."""
        model, s, n, m = self.model, self.model.signals, whole.n_states, whole.n_controls
        path = np.vstack([np.eye(n), K]) @ np.linalg.solve(np.eye(n) - whole.A - whole.B @ K, whole.Xi)
        joint = np.block([[whole.Q, whole.S], [whole.S.T, whole.R]])
        hessian = whole.penalty * np.eye(whole.n_disturbances) - path.T @ joint @ path
        leverage = model.spread.T @ np.append(1, (self.rest - s.mean)[[column for column, _ in model.terms]])
        miss = model.at(self.rest) - self.plain.state_reference
        regressors = self._regressors() @ np.delete(path, np.s_[n - len(self.integral) : -m], axis=0)
        slope = whole.penalty * size * leverage @ regressors + miss @ self.plain.Q @ path[: len(miss)]
        at_rest = whole.penalty * size * leverage @ leverage + miss @ self.plain.Q @ miss
        return float(at_rest + slope @ np.linalg.solve(hessian, slope))

    @cached_property
    def _lowest_penalty(self) -> float:
        trusting = self._whole(self.game(0, 1).replace(penalty=math.inf))
        return exposure(trusting, RootFinder(trusting).lqg.P)

    def is_stabilizable(self, size: float) -> bool:
        """Whether some controller is sure to stabilise all these plants."""
        return math.isfinite(self.bound(size, WIDEST * self._lowest_penalty, with_offsets=False))

    def least_bound(self, size: float, with_offsets: bool) -> tuple[float, float]:
        """The best penalty and its bound."""
        bounds: dict[float, float] = {}

        def objective(exponent: float) -> float:
            penalty = float(self._lowest_penalty * WIDEST**exponent)
            bounds[penalty] = self.bound(size, penalty, with_offsets)
            return min(math.log(bounds[penalty] or 1e-300), 1000 - exponent)  # With no value, it leads upwards.

        objective(1)
        scipy.optimize.minimize_scalar(objective, bounds=(0, 1), options={"xatol": 2e-3})
        return min(bounds.items(), key=lambda each: each[1])
