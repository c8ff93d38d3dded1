"""The algebraic Riccati equation P = Q + A' (I + PW)^-1 P A, with W = B R^-1 B' - Xi Xi' / penalty.

The equation has many roots, and most are not the game's value. Nothing here is returned unchecked.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ..arrays import EPS, Array, least_eigenvalue, stein_sum, symmetric, unit_diagonal
from ..problem import Problem
from .observability import unobservable_directions, without_unobservable
from .recursion import Singular, Unbounded, game_of, homogeneous, observable_part, recurse

TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Root:
    """A candidate P that passed the checks of residual, semidefiniteness and penalty margin."""

    P: Array
    closed_loop: Array  # the paper's A_c
    residual: float
    margin: float

    @cached_property
    def spectral_radius(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.closed_loop)).max())


def matrix_W(problem: Problem) -> Array:
    """The paper's W: what the controller can do, less what the adversary can."""
    B, Xi = problem.B, problem.Xi
    return symmetric(B @ np.linalg.solve(problem.R, B.T) - Xi @ Xi.T / problem.penalty)


def exposure(problem: Problem, P: Array) -> float:
    """The largest eigenvalue of Xi' P Xi, over a stack of P too. The penalty must exceed it."""
    return -least_eigenvalue(-problem.Xi.T @ P @ problem.Xi)


def is_below(lower: Array, upper: Array) -> bool:
    """Whether lower <= upper as quadratic forms, up to rounding in each state's own units."""
    return _is_semidefinite(unit_diagonal(upper - lower, np.maximum(np.abs(lower), np.abs(upper)))[0])


def _is_semidefinite(unit: Array) -> bool:
    try:
        np.linalg.cholesky(unit + TOLERANCE * np.eye(len(unit)))
    except np.linalg.LinAlgError:
        return False
    return True


def _riccati_map(problem: Problem, W: Array, P: Array) -> tuple[Array, Array]:
    """The paper's map R(P), and the loop A_c(P)."""
    loop = np.linalg.solve(np.eye(len(P)) + W @ P, problem.A)
    return symmetric(problem.Q + problem.A.T @ P @ loop), loop


def _doubling(A: Array, G: Array, H: Array) -> Array | None:
    """The limit of X -> H + A' (I + XG)^-1 X A from zero. Iteration j jumps to step 2^j."""
    n, plateau = len(A), None
    for j in range(80):
        solved = np.linalg.solve(np.eye(n) + G @ H, np.hstack([A, G]))
        increment = symmetric(A.T @ H @ solved[:, :n])
        A, G, H = A @ solved[:, :n], symmetric(G + A @ solved[:, n:] @ A.T), H + increment
        if not np.isfinite(H).all():
            break
        scale = np.sqrt(np.maximum(np.abs(H.diagonal()), 1e-12 * np.abs(H).max()) + np.finfo(float).tiny)
        change = np.abs(increment / scale / scale[:, None]).max()
        # A cost-free mode on the unit circle adds up rounding for ever, so the test is on the change a step.
        if change <= min(TOLERANCE, 4 * EPS * 2**j):
            return H
        if change <= TOLERANCE:
            plateau = H
    return plateau


def _checked(problem: Problem, W: Array, P: Array | None) -> Root | None:
    """The candidate, polished by Newton's method if it needs that, unless it fails a check."""
    if P is None or not np.isfinite(P).all():
        return None
    best = None
    for _ in range(6):
        image, loop = _riccati_map(problem, W, P)
        size = max(np.abs(P).max(), np.abs(image).max()) or 1.0
        root = Root(P, loop, float(np.abs(image - P).max() / size), problem.penalty - exposure(problem, P))
        if not np.isfinite(root.residual) or (best is not None and root.residual >= best.residual):
            break
        best = root
        if root.residual <= 1e3 * EPS or root.spectral_radius >= 1 - TOLERANCE:
            break
        P = P + stein_sum(loop.T, image - P)
    if (
        best
        and best.residual <= TOLERANCE
        and best.margin > 0
        and _is_semidefinite(best.P / (np.abs(best.P).max() or 1))
    ):
        return best
    return None


def least_root(problem: Problem) -> Root | None:
    """The limit of the recursion from Qf = 0, if there is one, by doubling.

    Its loop leaves out the modes that Q never sees; `with_all_modes` puts them back.
    """
    problem, W = problem.replace(A=without_unobservable(problem.A, problem.Q, problem.A)), matrix_W(problem)
    try:
        with np.errstate(all="ignore"):
            return _checked(problem, W, _doubling(problem.A, W, problem.Q))
    except np.linalg.LinAlgError:
        return None


def with_all_modes(problem: Problem, root: Root) -> Root:
    """The root, with the plant's whole closed loop."""
    if not unobservable_directions(problem.A, problem.Q).size:
        return root
    return replace(root, closed_loop=_riccati_map(problem, matrix_W(problem), root.P)[1])


def stabilizing_root(problem: Problem) -> Root | None:
    """The root that QZ finds. It is needed where Q does not see an unstable mode, or doubling fails."""
    # Dividing by R's size keeps the pencil the same when all the weights are scaled together.
    unit = np.abs(problem.R).max()
    inputs = np.hstack([problem.B, problem.Xi * np.sqrt(unit / problem.penalty)])
    weights = scipy.linalg.block_diag(problem.R / unit, -np.eye(problem.n_disturbances))
    try:
        with np.errstate(all="ignore"):
            P = scipy.linalg.solve_discrete_are(problem.A, inputs, problem.Q / unit, weights)
            return _checked(problem, matrix_W(problem), unit * np.asarray(P, dtype=float))
    except ValueError:
        return None


def limit_from_terminal(problem: Problem) -> Array | None:
    """The limit of the Riccati map from Qf, by doubling on the difference from Qf."""
    W, Qf = matrix_W(problem), problem.Qf
    problem = problem.replace(A=without_unobservable(problem.A, problem.Q + Qf, problem.A))
    try:
        with np.errstate(all="ignore"):
            image, loop = _riccati_map(problem, W, Qf)
            rise = _doubling(loop, symmetric(np.linalg.solve(np.eye(len(W)) + W @ Qf, W)), image - Qf)
    except np.linalg.LinAlgError:
        return None
    return None if rise is None else Qf + rise


def is_admissible(problem: Problem, horizon: int) -> bool:
    """Whether the adversary is bounded at each of the last `horizon` stages. The samples play no part."""
    game = observable_part(problem, game_of(problem))
    try:
        recurse(game._replace(mean=0 * game.mean[:1], cov=game.cov[:1]), homogeneous(problem.Qf), horizon)
    except (Unbounded, Singular):  # The second happens within rounding of the threshold.
        return False
    return True


def is_always_admissible(problem: Problem, root: Root) -> bool:
    """Whether the adversary is bounded at every horizon, given an admissible root.

    The Riccati map is monotone, so a recursion that starts below the root stays below it. One that starts
    elsewhere has to be run until it has settled: doubling would jump over a stage that breaks down.
    """
    if problem.penalty == np.inf or is_below(problem.Qf, root.P):
        return True
    time_constant = 1 / max(1 - root.spectral_radius, 1e-3)
    return is_admissible(problem, round(200 + 20 * time_constant))
