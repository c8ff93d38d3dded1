"""The game that an estimator's error plays, whatever the control is.

Any play costs the full state's J*, plus the controller's regret, minus a'Ma for the adversary's departure a from its
full-state answer, where M = penalty I - Xi' P Xi. With u = K estimate + k, the regret is e' K' H K e for the error e:

    e[t] = (I - L C) prior[t] - L v[t],        prior[t+1] = T (A e[t] + Xi (sample - mean)) + Xi a

Here v is the sensors' noise, and T = I + Xi M^-1 Xi' P. For given gains L this is a game with no controls.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, covariance_root
from ...errors import InputError, LimitError
from ...problem import Problem, sensors_of
from ...stage_tables import stretched
from ..core.back_ups import Stages, Unbounded, back_up_stages
from ..core.coordinates import balanced_coordinates
from ..core.game import Game, game_of, linear_part, uncontrolled
from ..core.observability import unobservable_directions
from ..core.orbits import covariance_orbit, covariances
from ..finite.doubling import Doublings
from ..finite.recursion import Recursion
from ..steady.riccati import recursion_limit


@dataclass(frozen=True, eq=False)
class Attack:
    """The worst attack on some gains. The arrays have a row for each stage, and `value` is the error's whole cost."""

    gains: Array
    value: float
    weights: Array  # of the error in its cost-to-go
    priors: Array  # the covariance of the error before the sensors are read
    errors: Array  # and after
    loops: Array  # from one prior to the next


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A row for each stage, or for each phase of a cycle, which has no `start`. The states are in `units`."""

    transition: Array  # T A
    channel: Array  # Xi times a root of penalty M^-1, so that a move has its usual price
    cov: Array  # of the samples, as that channel takes them
    cost: Array  # K' H K
    C: Array
    sensor_cov: Array
    start: Array | None  # the first prior's covariance
    gamma: float
    units: Array

    def attack(self, gains: Array) -> Attack:
        """It raises `Unbounded` if the adversary is."""
        count, n, _ = gains.shape
        kept, read = np.eye(n) - gains @ self.C, gains @ covariance_root(self.sensor_cov).T
        next_kept, next_read = np.roll(kept, -1, axis=0), np.roll(read, -1, axis=0)
        game = uncontrolled(
            next_kept @ self.transition, next_kept @ self.channel, self.cost, self.cov, next_read, self.gamma
        )
        try:
            last = game.terminal if self.start is not None else _cyclic_value(game)
            stages = back_up_stages(game, last, count)
        except LimitError:
            raise Unbounded from None
        amplified = np.eye(n) + self.channel @ stages.responses[..., :n] @ next_kept
        carried, kicked = amplified @ self.transition, amplified @ self.channel
        sensed = read @ read.mT
        loops, added = carried @ kept, carried @ sensed @ carried.mT + kicked @ self.cov @ kicked.mT
        priors = covariance_orbit(loops, added) if self.start is None else covariances(loops, added, self.start)[:-1]
        errors, weights = kept @ priors @ kept.mT + sensed, stages.values[:-1, :n, :n]
        value = stages.values[:-1, n, n].sum() + (0 if self.start is None else np.vdot(weights[0], errors[0]))
        if not (np.isfinite(value) and np.abs(priors).max() < 1e250):
            raise Unbounded
        return Attack(gains, float(value), weights, priors, errors, loops)


def _cyclic_value(game: Game) -> Array:
    with np.errstate(all="ignore"):
        doublings = Doublings(game, game.terminal)
        value = recursion_limit(doublings, rises=True)
    value[-1, -1] = 0
    return value


def error_model(problem: Problem, tables: Stages | Recursion, cov: Array, is_cyclic: bool = False) -> ErrorModel:
    """From the full state's optimum, and the samples' covariance at each stage or phase."""
    n, count = problem.n_states, len(cov)
    units = balanced_coordinates(linear_part(game_of(problem))).T.diagonal()[:n]
    period = 1 if is_cyclic else problem.period or 1
    K, H, response = (stretched(each, count, period) for each in (tables.gains, tables.hessians, tables.responses))
    A, Xi, K, response = (
        problem.A * units[:, None] / units,
        problem.Xi * units[:, None],
        K[..., :n] / units,
        response[..., :n] / units,
    )
    root = np.linalg.cholesky(np.eye(problem.n_disturbances) + response @ Xi)
    C, sensor_cov = sensors_of(problem)
    return ErrorModel(
        transition=A + Xi @ response @ A,
        channel=Xi @ root,
        cov=root.mT @ cov @ root,
        cost=K.mT @ H @ K,
        C=C / units,
        sensor_cov=sensor_cov,
        start=None if is_cyclic else problem.initial_cov * units[:, None] * units,
        gamma=1 / problem.penalty,
        units=units,
    )


def require_detectable(problem: Problem) -> None:
    """Refuse a plant that has a mode which neither decays nor shows in the sensors."""
    C = sensors_of(problem)[0]
    C = C / np.where(C.any(axis=1), np.abs(C).max(axis=1), 1)[:, None]
    unseen = unobservable_directions(problem.A, C.T @ C)
    modes, shapes = np.linalg.eig(unseen.T @ problem.A @ unseen)
    if np.abs(modes).max(initial=0) >= 1 - 1e-12:
        i = np.abs(modes).argmax()
        name = problem.state_names[np.abs(unseen @ shapes[:, i]).argmax()]
        raise InputError(
            f"The sensors cannot detect the plant: C never sees a mode of A that does not decay, of size "
            f"{abs(modes[i]):.6g}, which moves {name} most. Add a sensor for it, or leave it out of the model."
        )
