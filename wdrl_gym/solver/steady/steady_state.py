"""The steady state: the limit of the recursion, and the static or periodic reference that the turnpike follows."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, composed, frozen, least_eigenvalue, matvec, symmetric
from ...errors import NoSteadyStateError, WDRLWarning
from ...problem import Problem, checked, is_cyclic, mirrored, undelayed
from ...stage_tables import stretched
from ..core.back_ups import Stages, back_up_stages
from ..core.breakdowns import Unbounded, Undecidable, solved
from ..core.closed_loop import ClosedLoop, close_loop
from ..core.game import Game, game_of
from ..core.orbits import covariance_orbit, mean_orbit
from ..estimation.error_game import require_detectable
from ..estimation.output_feedback import Design, steady_design
from ..evaluation.threshold import penalty_error
from ..policies.affine import AffinePolicy
from ..policies.protocol import LinearPolicy
from .stabilizing_root import SLOW, AcceptedRoot, accepted_root, unheld_mode_error

NOT_CYCLIC = (
    "There is no steady state, because the samples' mean or covariance, a reference or the known input "
    "changes from stage to stage. solve, hybrid_policy and turnpike handle that. For a stationary policy, "
    "give one value for all stages, or a period."
)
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
    "unstable mode weight in Q, beyond what any cross term cancels, and keep Qf at or below the steady P."
)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The checked steady state. The paper's symbols are in brackets.

    For a problem with a period, the references, the covariance, the policy and the estimator's gain have a first
    axis of phases. With an input delay, the controls that have not acted yet are further states, newest first.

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
    _hessians: Array = field(repr=False)
    _spread: "_Spread" = field(repr=False)
    _design: Design | None = field(default=None, repr=False)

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
    if not is_cyclic(problem := undelayed(problem)):
        raise NoSteadyStateError(NOT_CYCLIC)
    if problem.C is not None:
        require_detectable(problem)
    accepted = accepted_root(problem)
    game = game_of(problem, problem.period or 1)
    steady = _with_full_state(problem, game, accepted)
    return steady if problem.C is None else _with_estimator(steady, problem, accepted)


def _with_full_state(problem: Problem, game: Game, accepted: AcceptedRoot) -> SteadyState:
    """The steady state of a controller that sees the state. The algebra is in the root's coordinates, T x."""
    n, root, Z = problem.n_states, accepted.root, accepted.settling
    T, F = root.coordinates.T, Z.T @ accepted.stage.F[:n, :n] @ Z
    balanced = root.coordinates.game(game)
    cycle = _periodic_back_ups(balanced, root.value, F, Z)
    loop = close_loop(game, cycle.gains @ T, cycle.responses @ T)

    orbit = mean_orbit(F, loop.transition[:, :n, n] @ T[:n, :n].T @ Z) @ Z.T
    embedding = _embedding(root.coordinates.inverse[:n, :n], Z)
    points = np.column_stack([orbit @ embedding.T, np.ones(game.period)])
    slopes = np.roll(cycle.values[1:, :n, n], 1, axis=0)

    def phased(rows: Array) -> Array:
        return frozen(rows if problem.period else rows[0])

    gains = phased(game.outward(loop.gain))
    feedback = AffinePolicy(gains[..., :n], gains[..., n], period=problem.period)
    channel = balanced.channel[0]
    return SteadyState(
        P=frozen(root.P),
        policy=feedback,
        mean_state=phased(points[:, :n] + game.origin(np.arange(game.period))),
        mean_adjoint=phased((orbit @ root.value[:n, :n] + slopes) @ T[:n, :n]),
        mean_control=phased(matvec(game.with_prefeedback(loop.gain), points) + game.control_origins),
        mean_disturbance=phased(matvec(loop.disturbance, points)),
        spectral_radius=accepted.radius,
        penalty_margin=problem.penalty + least_eigenvalue(-channel.T @ root.value @ channel),
        cost_per_stage=float(cycle.values[:-1, n, n].mean()),
        residual=float(np.abs(accepted.stage.H[:n, :n]).max() / (np.abs(root.value).max() or 1)),
        is_limit=accepted.is_limit,
        is_unique=Z.shape[1] == n,
        notes=_notes(accepted),
        feedback=feedback,
        estimator_gain=None,
        sensing_share=0.0,
        _loop=loop,
        _responses=cycle.responses @ T,
        _hessians=cycle.hessians,
        _spread=_Spread(embedding @ Z, F, Z.T @ channel[:n] @ loop.stretch[0], loop.cov, 0.0),
    )


def _periodic_back_ups(game: Game, root: Array, F: Array, Z: Array) -> Stages:
    """One period of back-ups, from the value whose linear term s they bring back to itself.

    Over a period, s becomes (F^period)' s plus what the period adds to s = 0. F is the loop on the columns of Z.
    """
    added = back_up_stages(game, root, game.period).values[0, :-1, -1]
    decay = np.linalg.matrix_power(F, game.period).T
    value = root.copy()
    value[:-1, -1] = value[-1, :-1] = Z @ solved(np.eye(len(F)) - decay, Z.T @ added)
    return back_up_stages(game, value, game.period)


def _embedding(inverse: Array, Z: Array) -> Array:
    """The map back to the user's coordinates. It projects out the directions that do not settle, at right angles."""
    unsettled = np.linalg.qr(Z, mode="complete")[0][:, Z.shape[1] :]
    free = np.linalg.qr(inverse @ unsettled)[0]
    embedding: Array = inverse - free @ (free.T @ inverse)
    return embedding


def _notes(accepted: AcceptedRoot) -> tuple[str, ...]:
    n, settling = accepted.settling.shape
    applies = {
        NOT_UNIQUE.format(count=n - settling): settling < n,
        NOT_THE_LIMIT: not accepted.is_limit,
        IMPRECISE.format(error=accepted.root.error): accepted.root.error > 1e-6,
    }
    return tuple(note for note in applies if applies[note])


def _with_estimator(steady: SteadyState, problem: Problem, accepted: AcceptedRoot) -> SteadyState:
    """The steady state of a controller with sensors, from that of one that sees the state."""
    try:
        design = steady_design(problem, accepted.root, steady._loop.gain, steady._responses, steady.cost_per_stage)
    except Unbounded:
        error = penalty_error(problem, stationary=True)
        # With no cross term, the critical penalty does not cover a mode that only the steady state must hold.
        if isinstance(error, Undecidable) and not accepted.is_least and not problem.S.any():
            error = unheld_mode_error(problem)
        raise error from None
    attack, period = design.attack, problem.period or 1
    units, stages = attack.model.units, len(attack.gains)
    gain, sensing_cost = stretched(design.gain, period), attack.cost / stages
    corrections, errors = (
        stretched(design.corrections, period),
        stretched(attack.errors, period) / units / units[:, None],
    )
    radius = np.abs(np.linalg.eigvals(composed(attack.loops, 0 * attack.loops)[0])).max() ** (1 / stages)
    moved = attack.corrected(problem.Xi * units[:, None])
    exposure = problem.Xi.T @ steady.P @ problem.Xi + moved.mT @ attack.weights @ moved
    cost, notes = steady.cost_per_stage + sensing_cost, steady.notes + design.notes
    settling = accepted.settling.T @ accepted.root.coordinates.T[:-1, :-1]
    return replace(
        steady,
        policy=design.controller,
        spectral_radius=max(steady.spectral_radius, float(radius)),
        penalty_margin=problem.penalty + least_eigenvalue(-exposure),
        cost_per_stage=cost,
        notes=(*notes, NEVER_FORGETS.format(radius=radius)) if radius > 1 - 100 * SLOW else notes,
        estimator_gain=frozen(gain if problem.period else gain[0]),
        sensing_share=sensing_cost / cost if cost else 0.0,
        # Kalman's gain leaves the error uncorrelated with the estimate, which the innovations drive.
        _spread=steady._spread._replace(entry=settling, source=corrections, errors=errors),
        _design=design,
    )


def turnpike_of(problem: Problem) -> SteadyState:
    """The steady state of the problem or, if its data do not repeat, of those data mirrored into a cycle."""
    return steady_state(problem if is_cyclic(checked(problem)) else mirrored(problem))
