"""The game that an estimator's error plays, whatever the control is.

Any play costs the full state's J*, plus the controller's regret, minus a'Ma for the adversary's departure a from its
full-state answer, where M = penalty I - Xi' P Xi. With u = K estimate + k, the regret is e' K' H K e for the error e:

    e[t] = (I - L C) prior[t] - L v[t],        prior[t+1] = T (A e[t] + Xi (sample - mean)) + Xi a

Here v is the sensors' noise, and T = I + Xi M^-1 Xi' P. For given gains L this is a game with no controls.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array, covariance_root, diagonal
from ...errors import InputError, LimitError
from ...problem import Problem, decoupled, sensors_of
from ...stage_tables import stretched
from ..core.back_ups import BackwardPass, Stages, back_up_stages
from ..core.breakdowns import Unbounded, cholesky
from ..core.coordinates import balanced_coordinates
from ..core.game import Game, game_of, linear_part, uncontrolled
from ..core.observability import unobservable_directions
from ..core.orbits import covariance_orbit, covariances
from ..finite.doubling import Doublings
from ..finite.recursion import Recursion
from ..steady.riccati import recursion_limit


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A row for each stage, or for each phase of a cycle, which has no `start`. The states are in `units`.

    With no adversary, the first three arrays may have one row for all.

    A design allows for rounding as a noise of variance `floor` in every state and in every reading. Without that it
    would magnify without bound any error that never occurs in exact arithmetic.
    """

    transition: Array  # T A
    channel: Array  # Xi times a root of penalty M^-1, so that a move has its usual price
    cov: Array  # of the samples, as that channel takes them
    cost_root: Array  # H^1/2 K
    C: Array
    sensor_cov: Array
    start: Array | None  # the first prior's covariance
    gamma: float
    units: Array
    noise: float  # the size of the problem's own noise, as a variance of one state
    reach: float  # of the first mean and the set points, from zero
    floor: float = 0.0

    @property
    def stages(self) -> int:
        return len(self.cost_root)

    @cached_property
    def process_cov(self) -> Array:
        """What the samples add to the prior's covariance."""
        return self.channel @ self.cov @ self.channel.mT

    @cached_property
    def sensor_sizes(self) -> Array:
        """The variance that each reading gets from a variance of 1 in each state. A sensor of nothing gets 1."""
        sizes: Array = (self.C**2).sum(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def reading_cov(self) -> Array:
        """The sensors' covariance, with the floor."""
        return self.sensor_cov + self.floor * np.diag(self.sensor_sizes)

    def with_floor(self, share: float) -> "ErrorModel":
        """With a floor of this share of the problem's own noise."""
        return replace(self, floor=share * self.noise)


class Attack:
    """The adversary's best answer to some gains. Creating one raises `Unbounded` if there is none.

    The arrays have a row for each stage.

    Attributes:
        cost: the error's whole cost, minus what the adversary pays.
        value: the same, with the model's floor.
        weights: of the error in its cost-to-go.
        kalman_priors: set if the gains are Kalman's and there is no adversary, so that nothing is left to search.
    """

    def __init__(self, model: ErrorModel, gains: Array, uses_roots: bool = False) -> None:
        self.model, self.gains = model, gains
        self.kalman_priors: Array | None = None
        (count, n, _), C = gains.shape, model.C
        following = np.roll(gains, -1, axis=0)
        noise_root = covariance_root(model.sensor_cov).T
        drift, channel = (each - following @ (C @ each) for each in (model.transition, model.channel))
        cost = model.cost_root.mT @ model.cost_root
        game = uncontrolled(drift, channel, cost, model.cov, following @ noise_root, model.gamma)
        try:
            with np.errstate(all="ignore"):
                last = game.terminal if model.start is not None else cyclic_value(game, game.terminal, bool(game.gamma))
                backward = BackwardPass(game, last, uses_roots=uses_roots)
                stages = backward.run(count) if uses_roots else back_up_stages(game, last, count)
        except LimitError:
            raise Unbounded from None
        self.weights, self._responses = stages.values[:-1, :n, :n], stages.responses[..., :n]
        self.cost = float(stages.values[:-1, n, n].sum())
        if model.start is not None:
            start = covariance_root(model.start).T
            first = np.hstack([start - gains[0] @ (C @ start), gains[0] @ noise_root]).T
            spread = first @ backward.root.S[:, :-1].T if backward.root else None
            self.cost += float(np.vdot(first @ self.weights[0], first) if spread is None else np.vdot(spread, spread))

        weighted = self.weights @ gains
        reading_weights = gains.mT @ weighted
        prior_weight = diagonal(self.weights).sum() - 2 * (weighted * C.T).sum() + (reading_weights * (C @ C.T)).sum()
        self.value = self.cost + model.floor * float(
            prior_weight + (diagonal(reading_weights) @ model.sensor_sizes).sum()
        )
        if not np.isfinite(self.value):
            raise Unbounded

    def corrected(self, priors: Array) -> Array:
        """(I - L C) times each of a stack."""
        return priors - self.gains @ (self.model.C @ priors)

    @cached_property
    def _moves(self) -> Array:
        """The adversary's move, as a map of the next prior before it is moved."""
        return self._responses - self._responses @ np.roll(self.gains, -1, axis=0) @ self.model.C

    def amplified(self, maps: Array) -> Array:
        """Maps into the next prior, followed by the adversary's move."""
        return maps + self.model.channel @ (self._moves @ maps) if self.model.gamma else maps

    @cached_property
    def _forward(self) -> tuple[Array, Array]:
        model, floor = self.model, self.model.floor * np.eye(len(self.model.units))
        carried, kicked = self.amplified(model.transition), self.amplified(model.channel)
        read = carried @ self.gains
        loops = carried - read @ model.C
        added = read @ model.reading_cov @ read.mT
        added += kicked @ model.cov @ kicked.mT if model.gamma else model.process_cov
        added += floor
        if model.start is None:
            return loops, covariance_orbit(loops, added)
        return loops, covariances(loops, added, model.start + floor)[:-1]

    @property
    def loops(self) -> Array:
        """From one prior to the next."""
        return self._forward[0]

    @property
    def priors(self) -> Array:
        """The covariance of the error before the sensors are read."""
        return self._forward[1] if self.kalman_priors is None else self.kalman_priors

    @cached_property
    def errors(self) -> Array:
        """And after."""
        errors = self.corrected(self.corrected(self.priors).mT)
        errors += self.gains @ self.model.reading_cov @ self.gains.mT
        return errors

    def forward_value(self) -> float:
        """`value` by another route: from the covariances, and not from the cost-to-go."""
        model = self.model
        on_noise = model.cost_root @ self.gains
        on_prior = model.cost_root - on_noise @ model.C
        value = float((on_prior @ self.priors * on_prior).sum() + (on_noise @ model.reading_cov * on_noise).sum())
        if model.gamma:
            on_error, on_sample = self._moves @ model.transition, self._moves @ model.channel
            value -= (
                float((on_error @ self.errors * on_error).sum() + (on_sample @ model.cov * on_sample).sum())
                / model.gamma
            )
        return value


def cyclic_value(game: Game, first: Array, rises: bool = False) -> Array:
    """The limit of the recursion from `first`, with no constant term."""
    doublings = Doublings(game, first)
    value = doublings.coordinates.outward(doublings.base + recursion_limit(doublings, rises))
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
        (K[..., :n] + decoupled(problem).F) / units,
        response[..., :n] / units,
    )
    if math.isinf(problem.penalty):  # No stage has a response, so one row serves them all.
        response, cov = response[:1], cov[:1] if problem.stationary else cov
    root = cholesky(np.eye(problem.n_disturbances) + response @ Xi)
    C, sensor_cov = sensors_of(problem)
    reach = float(np.abs(np.vstack([problem.initial_mean, problem.state_reference]) * units).max())
    return ErrorModel(
        transition=A + Xi @ response @ A,
        channel=Xi @ root,
        cov=root.mT @ cov @ root,
        cost_root=cholesky(H).mT @ K,
        C=C / units,
        sensor_cov=sensor_cov,
        start=None if is_cyclic else problem.initial_cov * units[:, None] * units,
        gamma=1 / problem.penalty,
        units=units,
        noise=_noise_size(problem, units, is_cyclic, reach),
        reach=reach,
    )


def _noise_size(problem: Problem, units: Array, is_cyclic: bool, reach: float) -> float:
    """That of the samples. The other sizes matter only where the samples hardly vary."""
    Xi, (C, sensor_cov) = problem.Xi * units[:, None], sensors_of(problem)
    process = (Xi @ problem._law.cov * Xi).sum(axis=-1).max()
    start = 0 if is_cyclic else (diagonal(problem.initial_cov) * units**2).max()
    readings = (diagonal(sensor_cov) / np.maximum(((C / units) ** 2).sum(axis=1), 1e-300) * C.any(axis=1)).min()
    return float(max(process, 1e-3 * start, 1e-3 * readings, 1e-16 * reach**2) or 1)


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
