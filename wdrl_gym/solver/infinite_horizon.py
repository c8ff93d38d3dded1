"""The steady state: the limit of the recursion, and the static reference that the turnpike follows."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..arrays import Array, frozen, least_eigenvalue, stein_sum, symmetric, unit_diagonal
from ..errors import NoSteadyStateError, WDRLWarning
from ..problem import Problem, checked
from .algebraic_riccati import TOLERANCE, Root, RootFinder, is_below, limit_from_terminal
from .bellman import Game
from .closed_loop import ClosedLoop, close_loop
from .games import back_up_stages, game_of
from .jumps import Jump, one_stage
from .observability import unobservable_directions
from .outcomes import Unbounded, Undecidable
from .policy import AffinePolicy
from .threshold import is_always_admissible, penalty_error

# A mode this close to the unit circle needs millions of stages to settle.
SLOW = 1e-6
CLUSTER = 1e-3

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
NOT_THE_LIMIT = (
    "This steady state is not the limit of the finite-horizon recursion from Qf, which settles elsewhere or "
    "breaks down. The stationary policy can differ from the optimal one at every horizon. Give each "
    "unstable mode weight in Q, and keep Qf at or below the steady P."
)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The checked steady state. The paper's symbols are in brackets.

    Attributes:
        P: the Riccati solution [P_ss].
        policy: the stationary policy [K_ss, k_ss].
        mean_state, mean_adjoint, mean_control, mean_disturbance: the static reference [m^e, p^e, u^e, w^e].
        spectral_radius: that of the closed loop [A_c].
        penalty_margin: the least eigenvalue of penalty * I - Xi' P Xi.
        cost_per_stage: what each further stage adds to J*.
        residual: the Riccati equation's, relative to P, in balanced coordinates.
        is_limit: whether the finite-horizon recursion converges to P.
        is_unique: whether the static reference is unique.
        notes: what follows if either is false, or if P has few digits. `steady_state` also issues these as warnings.
    """

    P: Array
    policy: AffinePolicy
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
    _loop: ClosedLoop = field(repr=False)
    # The directions that settle, the loop on them, and how a sample's deviation enters it.
    _settling: tuple[Array, Array, Array] = field(repr=False)

    @cached_property
    def covariance(self) -> Array:
        """The reference covariance [X^e]."""
        basis, loop, spread = self._settling
        return frozen(symmetric(basis @ stein_sum(loop, spread @ self._loop.cov[0] @ spread.T) @ basis.T))


def steady_state(problem: Problem) -> SteadyState:
    """The steady state, accepted only after checking residual, semidefiniteness, stability and margin."""
    steady = find_steady_state(problem)
    for note in steady.notes:
        warnings.warn(note, WDRLWarning, stacklevel=2)
    return steady


def find_steady_state(problem: Problem) -> SteadyState:
    """`steady_state` for callers that show its notes themselves."""
    if not checked(problem).stationary:
        raise NoSteadyStateError(
            "There is no steady state, because the samples' mean or covariance changes from stage to stage. "
            "solve handles that. For a stationary policy, pool the samples into one (M, k) set."
        )
    (root, game, stage), loop_radius, Z, is_limit = _accepted_root(problem)
    n, frame, value = problem.n_states, root.frame, root.value.copy()
    T, inverse, P = frame.T[:n, :n], frame.inverse[:n, :n], value[:n, :n]
    F = stage.F[:n, :n]
    settling = np.eye(Z.shape[1]) - Z.T @ F @ Z
    value[:n, n] = value[n, :n] = s = Z @ np.linalg.solve(settling.T, Z.T @ stage.H[:n, n])
    step = back_up_stages(game, value, 1)
    loop = close_loop(problem, step.gains @ frame.T, step.responses @ frame.T)
    offset = (frame.T @ loop.transition[0])[:n, n]
    mean = Z @ np.linalg.solve(settling, Z.T @ offset)
    # The directions that are left out are left out at right angles in the user's own coordinates.
    free = np.linalg.qr(inverse @ np.linalg.qr(Z, mode="complete")[0][:, Z.shape[1] :])[0]
    embedding = inverse - free @ (free.T @ inverse)
    mean_state = embedding @ mean
    notes = []
    if free.size:
        notes.append(NOT_UNIQUE.format(count=free.shape[1]))
    if not is_limit:
        notes.append(NOT_THE_LIMIT)
    if root.error > 1e-6:
        notes.append(IMPRECISE.format(error=root.error))
    return SteadyState(
        P=frozen(root.P),
        policy=AffinePolicy(loop.gain[0, :, :n], loop.gain[0, :, n]),
        mean_state=frozen(mean_state),
        mean_adjoint=frozen(T.T @ (P @ mean + s)),
        mean_control=frozen(loop.gain[0] @ np.append(mean_state, 1)),
        mean_disturbance=frozen(loop.disturbance[0] @ np.append(mean_state, 1)),
        spectral_radius=loop_radius,
        penalty_margin=problem.penalty + least_eigenvalue(-game.channel[0].T @ root.value @ game.channel[0]),
        cost_per_stage=float(step.values[0, n, n]),
        residual=float(np.abs(stage.H[:n, :n]).max() / (np.abs(P).max() or 1)),
        is_limit=is_limit,
        is_unique=not free.size,
        notes=tuple(notes),
        _loop=loop,
        _settling=(embedding @ Z, Z.T @ F @ Z, Z.T @ game.channel[0, :n] @ loop.stretch[0]),
    )


class _Candidate(NamedTuple):
    """A root, with the problem's game in its frame, and one stage about it."""

    root: Root
    game: Game
    stage: Jump


def _candidate(problem: Problem, root: Root) -> _Candidate:
    game = root.frame.game(game_of(problem))
    return _Candidate(root, game, one_stage(game, root.value))


def _split(matrix: Array, is_chosen: Callable[[complex], bool]) -> list[Array]:
    """Orthonormal columns for the invariant subspace of the chosen eigenvalues, and for the rest."""
    _, vectors, count = scipy.linalg.schur(matrix, sort=lambda re, im: is_chosen(complex(re, im)))
    return np.hsplit(np.asarray(vectors, dtype=float), [count])


def _settling_basis(problem: Problem, candidate: _Candidate) -> tuple[float, Array | None]:
    """The closed loop's spectral radius, and its directions but for the slow, cost-free modes.

    Those are orthonormal columns in the root's frame, or None if the loop is unstable.
    """
    (root, game, stage), n = candidate, problem.n_states
    A, Q, F = game.drift[0, :n, :n], game.cost[0, :n, :n], stage.F[:n, :n]
    Z, whole_radius = np.eye(n), float(np.abs(np.linalg.eigvals(F)).max())
    if whole_radius < 1 - CLUSTER:
        return whole_radius, Z
    if (unseen := unobservable_directions(problem.A, problem.Q, root.frame.T[:n, :n])).size:
        # Rounding scatters a repeated eigenvalue far more than it moves the mean of the cluster.
        modes = np.linalg.eigvals(inner := unseen.T @ A @ unseen)
        free = unseen @ _split(inner, lambda z: abs(abs(modes[abs(modes - z) < CLUSTER].mean()) - 1) <= SLOW)[0]
        Z = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :]
    loop = Z.T @ F @ Z
    radius = np.abs(np.linalg.eigvals(loop)).max(initial=0)
    if abs(radius - 1) <= SLOW:
        # What remains is seen, but perhaps only through terms of Q that all but cancel.
        slow, rest = (Z @ part for part in _split(loop, lambda z: abs(z) >= 1 - SLOW))
        cost, terms = np.abs(slow.T @ Q @ slow), np.abs(slow.T) @ np.abs(Q) @ np.abs(slow)
        is_steered = np.abs(slow.T @ root.value[:n, :n] @ slow).max(initial=0) > SLOW * np.abs(root.value).max()
        if cost.max(initial=0) <= TOLERANCE * terms.max(initial=0) and not is_steered:
            return whole_radius, rest
    return whole_radius, Z if radius < 1 else None


def _accepted_root(problem: Problem) -> tuple[_Candidate, float, Array, bool]:
    """A stabilising root, its loop's radius and settling directions, and whether the recursion tends to it."""
    try:
        root = RootFinder(problem).root(problem.penalty)
    except Unbounded:
        raise penalty_error(problem, stationary=True) from None
    radius, basis = _settling_basis(problem, candidate := _candidate(problem, root))
    # From below the least root, or towards a least root that is stable, there is nowhere else to go.
    attracts = basis is not None and (basis.shape[1] == len(basis) or is_below(problem.Qf, root.P))
    if basis is None:
        root = _stabilizing_root(problem)
        radius, basis = _settling_basis(problem, candidate := _candidate(problem, root))
    if basis is None:
        raise Undecidable(
            f"The closed loop's slowest mode, of size {radius:.17g}, is within rounding of the unit circle. Give it "
            "more weight in Q, or sample more slowly."
        )
    if not attracts and (limit := limit_from_terminal(problem)) is not None:
        change = unit_diagonal(limit - root.P, np.abs(root.P) + np.abs(problem.Qf) + np.abs(limit))[0]
        attracts = bool(np.abs(change).max() <= SLOW)
    return candidate, radius, basis, attracts and is_always_admissible(problem, root.P)


def _stabilizing_root(problem: Problem) -> Root:
    opening = "No root of the Riccati equation stabilises the loop: A has an unstable mode that Q ignores, and"
    try:
        return RootFinder(problem, stabilizing=True).root(problem.penalty)
    except NoSteadyStateError:
        cause = "B cannot reach it. Add a control that does"
    except Unbounded:
        cause = f"penalty {problem.penalty:.10g} is too small to hold it. Raise the penalty"
    raise NoSteadyStateError(f"{opening} {cause}, or use a finite horizon, which solve handles.")
