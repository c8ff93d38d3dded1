"""The steady state: the limit of the recursion, and the static reference that the turnpike follows."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg

from ..arrays import Array, frozen, stein_sum, symmetric
from ..errors import NoSteadyStateError, PenaltyError, WDRLWarning
from ..problem import Problem, checked
from .closed_loop import ClosedLoop, close_loop
from .observability import unobservable_directions
from .policy import AffinePolicy
from .recursion import game_of, homogeneous, recurse
from .riccati import (
    TOLERANCE,
    Root,
    is_always_admissible,
    is_below,
    least_root,
    limit_from_terminal,
    stabilizing_root,
    with_all_modes,
)
from .threshold import critical_penalty

# A mode this close to the unit circle needs millions of stages to settle.
SLOW = 1e-6
CLUSTER = 1e-3

NOT_UNIQUE = (
    "The static reference is not unique: {count} mode(s) of the closed loop lie on the unit circle, or within "
    "1e-6 of it, and cost next to nothing, so the state may drift along them. The reference and its "
    "covariance leave those directions out, and the policy is the one that practical horizons use. To pin "
    "them down, give them weight in Q."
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
        residual: the Riccati equation's, relative to P.
        is_limit: whether the finite-horizon recursion converges to P.
        is_unique: whether the static reference is unique.
        notes: what follows if either is false. `steady_state` also issues these as warnings.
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
    _basis: Array = field(repr=False)

    @cached_property
    def covariance(self) -> Array:
        """The reference covariance [X^e]."""
        Z = self._basis
        loop, noise = Z.T @ self._loop.transition[0, :-1, :-1] @ Z, Z.T @ self._loop.noise[0] @ Z
        return frozen(symmetric(Z @ stein_sum(loop, noise) @ Z.T))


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
    root, Z, is_limit = _accepted_root(problem)
    P, n = root.P, problem.n_states
    settling = np.eye(Z.shape[1]) - Z.T @ root.closed_loop @ Z
    value = homogeneous(P)
    forcing = root.closed_loop.T @ (P @ (problem.Xi @ problem.sample_mean))
    value[:n, n] = value[n, :n] = s = Z @ np.linalg.solve(settling.T, Z.T @ forcing)
    step = recurse(game_of(problem), value, 1)
    loop = close_loop(problem, step.gains, step.responses)
    mean = Z @ np.linalg.solve(settling, Z.T @ loop.transition[0, :n, n])
    is_unique = Z.shape[1] == n
    notes = []
    if not is_unique:
        notes.append(NOT_UNIQUE.format(count=n - Z.shape[1]))
    if not is_limit:
        notes.append(NOT_THE_LIMIT)
    return SteadyState(
        P=frozen(P),
        policy=AffinePolicy(step.gains[0, :, :n], step.gains[0, :, n]),
        mean_state=frozen(mean),
        mean_adjoint=frozen(P @ mean + s),
        mean_control=frozen(step.gains[0] @ np.append(mean, 1)),
        mean_disturbance=frozen(loop.disturbance[0] @ np.append(mean, 1)),
        spectral_radius=root.spectral_radius,
        penalty_margin=root.margin,
        cost_per_stage=float(step.offsets[0]),
        residual=root.residual,
        is_limit=is_limit,
        is_unique=is_unique,
        notes=tuple(notes),
        _loop=loop,
        _basis=Z,
    )


def _split(matrix: Array, is_chosen: Callable[[complex], bool]) -> list[Array]:
    """Orthonormal columns for the invariant subspace of the chosen eigenvalues, and for the rest."""
    _, vectors, count = scipy.linalg.schur(matrix, sort=lambda re, im: is_chosen(complex(re, im)))
    return np.hsplit(np.asarray(vectors, dtype=float), [count])


def _settling_basis(problem: Problem, root: Root) -> Array | None:
    """Orthonormal columns for all directions but the slow, cost-free modes. None if the loop is unstable."""
    Z = np.eye(problem.n_states)
    if root.spectral_radius < 1 - CLUSTER:
        return Z
    if (unseen := unobservable_directions(problem.A, problem.Q)).size:
        # Rounding scatters a repeated eigenvalue far more than it moves the mean of the cluster.
        modes = np.linalg.eigvals(inner := unseen.T @ problem.A @ unseen)
        free = unseen @ _split(inner, lambda z: abs(abs(modes[abs(modes - z) < CLUSTER].mean()) - 1) <= SLOW)[0]
        Z = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :]
    loop = Z.T @ root.closed_loop @ Z
    radius = np.abs(np.linalg.eigvals(loop)).max(initial=0)
    if radius < 1 - SLOW or radius > 1 + SLOW:
        return Z if radius < 1 else None
    # What remains is seen, but perhaps only through terms of Q that all but cancel.
    slow, rest = (Z @ part for part in _split(loop, lambda z: abs(z) >= 1 - SLOW))
    cost, terms = np.abs(slow.T @ problem.Q @ slow), np.abs(slow.T) @ np.abs(problem.Q) @ np.abs(slow)
    if cost.max(initial=0) <= TOLERANCE * terms.max(initial=0):
        return rest
    return Z if radius < 1 else None


def _accepted_root(problem: Problem) -> tuple[Root, Array, bool]:
    """A stabilising root, its settling directions, and whether the finite-horizon recursion tends to it."""
    least = least_root(problem)
    if least is not None:
        least = with_all_modes(problem, least)
    for candidate in (least, None):
        root = candidate or stabilizing_root(problem)
        basis = None if root is None else _settling_basis(problem, root)
        if root is None or basis is None:
            continue
        # From below the least root, or towards a least root that is stable, there is nowhere else to go.
        attracts = root is least and (basis.shape[1] == len(basis) or is_below(problem.Qf, root.P))
        if not attracts and (limit := limit_from_terminal(problem)) is not None:
            size = max(np.abs(root.P).max(), np.abs(problem.Qf).max())
            attracts = bool(np.abs(limit - root.P).max() <= SLOW * size)
        return root, basis, attracts and is_always_admissible(problem, root)
    critical = critical_penalty(problem, stationary=True)
    if least is None and problem.penalty <= critical:
        raise PenaltyError(
            f"penalty {problem.penalty:.10g} is too small for a steady state: over a long horizon the "
            f"adversary's gain is unbounded. The penalty must exceed {critical:.10g}."
        )
    raise NoSteadyStateError(
        "No root of the Riccati equation stabilises the loop: A has an unstable mode that Q ignores, and "
        "either B cannot reach it or the penalty is too small to hold it. Give that mode weight in Q to see "
        "which, or use a finite horizon, which solve handles."
    )
