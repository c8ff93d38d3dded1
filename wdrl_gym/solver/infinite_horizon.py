"""The steady state: the limit of the recursion, and the static or periodic reference that the turnpike follows."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, composed, frozen, least_eigenvalue, matvec, symmetric
from ..errors import NoSteadyStateError, WDRLWarning
from ..problem import Problem, checked, is_cyclic, mirrored
from .accepted_root import SLOW, accepted_root
from .algebraic_riccati import Root
from .closed_loop import ClosedLoop, close_loop
from .estimation_error import require_detectable
from .estimator import best_attack
from .feedback import LinearPolicy
from .games import back_up_stages
from .orbits import covariance_orbit, mean_orbit
from .outcomes import Unbounded
from .policy import AffinePolicy
from .sensors import cycle_model, observer_controller
from .stage_tables import stretched
from .systems import System, plant_system
from .threshold import penalty_error

NOT_UNIQUE = (
    "The static reference is not unique: {count} mode(s) of the closed loop lie on the unit circle, or within "
    "1e-6 of it, and cost next to nothing, so the state may drift along them. The reference and its "
    "covariance leave those directions out, and the policy is the one that practical horizons use. To pin "
    "them down, give them weight in Q."
)
IMPRECISE = (
    "The Riccati equation is so ill-conditioned that P is good only to about {error:.0e} of its size. Check for modes "
    "that B hardly reaches, and for a penalty very close to the critical one."
)
NEVER_FORGETS = (
    "The steady estimator all but never forgets an error: its slowest mode has size {radius:.8g}. It costs little only "
    "if it starts from the true state. Give sensor_cov some noise, and let a disturbance reach each slow mode."
)
NOT_THE_LIMIT = (
    "This steady state is not the limit of the finite-horizon recursion from Qf, which settles elsewhere or "
    "breaks down. The stationary policy can differ from the optimal one at every horizon. Give each "
    "unstable mode weight in Q, and keep Qf at or below the steady P."
)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The checked steady state. The paper's symbols are in brackets.

    For a problem with a period, the references, the covariance, the policy and the estimator's gain have a first
    axis of phases.

    Attributes:
        P: the Riccati solution [P_ss].
        policy: the stationary policy [K_ss, k_ss]. With sensors it is a `LinearController`.
        mean_state, mean_adjoint, mean_control, mean_disturbance: the static reference [m^e, p^e, u^e, w^e].
        spectral_radius: that of the closed loop [A_c], or of the estimator's error if that is slower.
        penalty_margin: the least eigenvalue of penalty * I - Xi' P Xi.
        cost_per_stage: what each further stage adds to J*, on average over a period.
        residual: the Riccati equation's, relative to P, in balanced coordinates.
        is_limit: whether the finite-horizon recursion converges to P.
        is_unique: whether the static reference is unique.
        notes: what follows if either is false, or if P has few digits. `steady_state` also issues these as warnings.
        feedback, estimator_gain, sensing_share: as in `Solution`. The share is of `cost_per_stage`.
    """

    P: Array
    policy: LinearPolicy
    mean_state: Array
    mean_adjoint: Array
    mean_control: Array
    mean_disturbance: Array
    spectral_radius: float
    penalty_margin: float
    cost_per_stage: float
    residual: float
    is_limit: bool
    is_unique: bool
    notes: tuple[str, ...]
    feedback: AffinePolicy
    estimator_gain: Array | None
    sensing_share: float
    _loop: ClosedLoop = field(repr=False)
    _responses: Array = field(repr=False)
    _curvatures: Array = field(repr=False)
    _spread: "_Spread" = field(repr=False)

    @cached_property
    def covariance(self) -> Array:
        """The reference covariance [X^e]."""
        basis, loop, entry, source, errors = self._spread
        added = entry @ source @ entry.T
        orbit = covariance_orbit(np.broadcast_to(loop, added.shape), added)
        covariance = symmetric(basis @ orbit @ basis.T) + errors
        return frozen(covariance.reshape(*self.mean_state.shape, -1))


class _Spread(NamedTuple):
    """How the estimate, or with no sensors the state, varies about its mean."""

    basis: Array  # of the directions that settle
    loop: Array  # on those
    entry: Array  # of the noise
    source: Array  # its covariance in each phase
    errors: Array | float  # the estimate's error adds this to the state's covariance


def steady_state(problem: Problem) -> SteadyState:
    """The steady state, accepted only after checking residual, semidefiniteness, stability and margin."""
    steady = find_steady_state(problem)
    for note in steady.notes:
        warnings.warn(note, WDRLWarning, stacklevel=2)
    return steady


def find_steady_state(problem: Problem) -> SteadyState:
    """`steady_state` for callers that show its notes themselves."""
    if not is_cyclic(checked(problem)):
        raise NoSteadyStateError(
            "There is no steady state, because the samples' mean or covariance, a reference or the known input "
            "changes from stage to stage. solve, hybrid_policy and turnpike handle that. For a stationary policy, "
            "give one value for all stages, or a period."
        )
    if problem.C is not None:
        require_detectable(problem)
    (root, _, stage), loop_radius, Z, is_limit = accepted_root(problem)
    n, frame, period = problem.n_states, root.frame, problem.period or 1
    T, inverse, F = frame.T[:n, :n], frame.inverse[:n, :n], Z.T @ stage.F[:n, :n] @ Z
    system = plant_system(problem, period)
    game, value = frame.game(system.game), root.value.copy()
    rise = back_up_stages(game, value, period).values[0, :n, n]
    value[:n, n] = value[n, :n] = Z @ np.linalg.solve(np.eye(len(F)) - np.linalg.matrix_power(F, period).T, Z.T @ rise)
    cycle = back_up_stages(game, value, period)
    responses = cycle.responses @ frame.T
    loop = close_loop(system.game, cycle.gains @ frame.T, responses)
    mean = mean_orbit(F, loop.transition[:, :n, n] @ T.T @ Z) @ Z.T
    # The directions that are left out are left out at right angles in the user's own coordinates.
    free = np.linalg.qr(inverse @ np.linalg.qr(Z, mode="complete")[0][:, Z.shape[1] :])[0]
    embedding = inverse - free @ (free.T @ inverse)
    points = np.column_stack([mean @ embedding.T, np.ones(period)])
    slopes = np.roll(cycle.values[1:, :n, n], 1, axis=0)
    notes = []
    if free.size:
        notes.append(NOT_UNIQUE.format(count=free.shape[1]))
    if not is_limit:
        notes.append(NOT_THE_LIMIT)
    if root.error > 1e-6:
        notes.append(IMPRECISE.format(error=root.error))

    def phased(rows: Array) -> Array:
        return frozen(rows if problem.period else rows[0])

    gains = phased(system.outward(loop.gain))
    feedback = AffinePolicy(gains[..., :n], gains[..., n], period=problem.period)
    steady = SteadyState(
        P=frozen(root.P),
        policy=feedback,
        mean_state=phased(points[:, :n] + system.origin(np.arange(period))),
        mean_adjoint=phased((mean @ value[:n, :n] + slopes) @ T),
        mean_control=phased(matvec(loop.gain, points) + system.control_origins),
        mean_disturbance=phased(matvec(loop.disturbance, points)),
        spectral_radius=loop_radius,
        penalty_margin=problem.penalty + least_eigenvalue(-game.channel[0].T @ root.value @ game.channel[0]),
        cost_per_stage=float(cycle.values[:-1, n, n].mean()),
        residual=float(np.abs(stage.H[:n, :n]).max() / (np.abs(root.value).max() or 1)),
        is_limit=is_limit,
        is_unique=not free.size,
        notes=tuple(notes),
        feedback=feedback,
        estimator_gain=None,
        sensing_share=0.0,
        _loop=loop,
        _responses=responses,
        _curvatures=cycle.curvatures,
        _spread=_Spread(embedding @ Z, F, Z.T @ game.channel[0, :n] @ loop.stretch[0], loop.cov, 0.0),
    )
    return steady if problem.C is None else _with_estimator(steady, problem, system, root, Z.T @ T)


def _with_estimator(steady: SteadyState, problem: Problem, system: System, root: Root, settling: Array) -> SteadyState:
    """The full state's steady state, for a controller with sensors. `settling` maps a state to the loop's own."""
    model, period = cycle_model(problem, root, system.period), system.period
    try:
        attack = best_attack(model, steady.cost_per_stage * len(model.cov))
    except Unbounded:
        raise penalty_error(problem, stationary=True) from None
    gain, sensing_cost = stretched(attack.gains / model.units[:, None], period), attack.value / len(model.cov)
    priors, errors = (
        stretched(each, period) / model.units / model.units[:, None] for each in (attack.priors, attack.errors)
    )
    radius = np.abs(np.linalg.eigvals(composed(attack.loops, 0 * attack.loops)[0])).max() ** (1 / len(model.cov))
    moved = (np.eye(problem.n_states) - attack.gains @ model.C) @ (problem.Xi * model.units[:, None])
    exposure = problem.Xi.T @ steady.P @ problem.Xi + moved.mT @ attack.weights @ moved
    cost = steady.cost_per_stage + sensing_cost
    return replace(
        steady,
        policy=observer_controller(problem, system, steady._loop.gain, steady._responses, gain, is_cycle=True),
        spectral_radius=max(steady.spectral_radius, float(radius)),
        penalty_margin=problem.penalty + least_eigenvalue(-exposure),
        cost_per_stage=cost,
        notes=(*steady.notes, NEVER_FORGETS.format(radius=radius)) if radius > 1 - 100 * SLOW else steady.notes,
        estimator_gain=frozen(gain if problem.period else gain[0]),
        sensing_share=sensing_cost / cost if cost else 0.0,
        # Kalman's gain leaves the error uncorrelated with the estimate, which the innovations drive.
        _spread=steady._spread._replace(entry=settling, source=np.roll(priors - errors, -1, axis=0), errors=errors),
    )


def turnpike_of(problem: Problem) -> SteadyState:
    """The steady state of the problem or, if its data do not repeat, of those data mirrored into a cycle."""
    return steady_state(problem if is_cyclic(checked(problem)) else mirrored(problem))
