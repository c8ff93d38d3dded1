"""The root of the Riccati equation that the steady state is built on, and the directions in which its loop settles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...arrays import Array, unit_diagonal
from ...errors import NoSteadyStateError
from ...problem import Problem, decoupled
from ..core.breakdowns import Unbounded, Undecidable
from ..core.game import game_of, linear_part
from ..core.observability import unobservable_directions
from ..evaluation.threshold import is_always_admissible, penalty_error
from ..finite.doubling import DoublingStep, one_period
from .riccati import TOLERANCE, Root, RootFinder, is_below, limit_from_terminal

# A mode this close to the unit circle needs millions of stages to settle.
SLOW = 1e-6
CLUSTER = 1e-3
UNHELD = (
    "No root of the Riccati equation stabilises the loop: A has an unstable mode that Q ignores, and {}, or try solve "
    "on a finite horizon."
)


class AcceptedRoot(NamedTuple):
    """The matrices are in the root's coordinates."""

    root: Root
    stage: DoublingStep  # one stage about the root
    radius: float  # of the closed loop
    settling: Array  # orthonormal columns for the loop's directions, but for the slow modes that cost nothing
    is_limit: bool  # whether the recursion from Qf tends to the root
    is_least: bool


def _split(matrix: Array, is_chosen: Callable[[complex], bool]) -> list[Array]:
    """Orthonormal columns for the invariant subspace of the chosen eigenvalues, and for the rest."""
    _, vectors, count = scipy.linalg.schur(matrix, sort=lambda re, im: is_chosen(complex(re, im)))
    return np.hsplit(np.asarray(vectors, dtype=float), [count])


def _closed_loop(problem: Problem, root: Root) -> tuple[DoublingStep, float, Array | None]:
    """The `stage`, `radius` and `settling` of an `AcceptedRoot`. The last is None if the loop is unstable."""
    n, game = problem.n_states, root.coordinates.game(linear_part(game_of(problem)))
    stage = one_period(game, root.value)
    A, Q, F = game.drift[0, :n, :n], game.cost[0, :n, :n], stage.F[:n, :n]
    Z, whole_radius = np.eye(n), float(np.abs(np.linalg.eigvals(F)).max())
    if whole_radius < 1 - CLUSTER:
        return stage, whole_radius, Z
    if (unseen := unobservable_directions(*decoupled(problem)[:2], root.coordinates.T[:n, :n])).size:
        # Rounding scatters a repeated eigenvalue far more than it moves the mean of the cluster.
        modes = np.linalg.eigvals(inner := unseen.T @ A @ unseen)
        free = unseen @ _split(inner, lambda z: abs(abs(modes[abs(modes - z) < CLUSTER].mean()) - 1) <= SLOW)[0]
        Z = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :]
    loop = Z.T @ F @ Z
    radius = np.abs(np.linalg.eigvals(loop)).max(initial=0)
    if abs(radius - 1) <= SLOW:
        # What remains is seen, but perhaps only through terms of Q that all but cancel.
        slow, rest = (Z @ part for part in _split(loop, lambda z: abs(z) >= 1 - SLOW))
        cost, terms = np.abs(slow.T @ Q @ slow), (np.abs(slow.T) + 1e-9) @ np.abs(Q) @ (np.abs(slow) + 1e-9)
        is_steered = np.abs(slow.T @ root.value[:n, :n] @ slow).max(initial=0) > SLOW * np.abs(root.value).max()
        if cost.max(initial=0) <= TOLERANCE * terms.max(initial=0) and not is_steered:
            return stage, whole_radius, rest
    return stage, whole_radius, Z if radius < 1 else None


def accepted_root(problem: Problem) -> AcceptedRoot:
    """The least root if it stabilises the loop, and otherwise the root that does."""
    try:
        root = RootFinder(problem).root(problem.penalty)
    except Unbounded:
        raise penalty_error(problem, stationary=True) from None
    stage, radius, basis = _closed_loop(problem, root)
    # From below the least root, or towards a least root that is stable, there is nowhere else to go.
    attracts = basis is not None and (basis.shape[1] == len(basis) or is_below(problem.Qf, root.P))
    if not (is_least := basis is not None):
        root = _stabilizing_root(problem)
        stage, radius, basis = _closed_loop(problem, root)
    if basis is None:
        raise Undecidable(
            f"The closed loop's slowest mode, of size {radius:.17g}, is within rounding of the unit circle. Give it "
            "more weight in Q, or sample more slowly."
        )
    if not attracts and (limit := limit_from_terminal(problem)) is not None:
        change = unit_diagonal(limit - root.P, np.abs(root.P) + np.abs(problem.Qf) + np.abs(limit))[0]
        attracts = bool(np.abs(change).max() <= SLOW)
    return AcceptedRoot(root, stage, radius, basis, attracts and is_always_admissible(problem, root.P), is_least)


def _stabilizing_root(problem: Problem) -> Root:
    try:
        return RootFinder(problem, stabilizing=True).root(problem.penalty)
    except NoSteadyStateError:
        raise NoSteadyStateError(UNHELD.format("B cannot reach it. Add a control that does")) from None
    except Unbounded:
        if problem.S.any():  # The critical penalty then covers this root too.
            raise penalty_error(problem, stationary=True) from None
        raise unheld_mode_error(problem) from None


def unheld_mode_error(problem: Problem) -> NoSteadyStateError:
    """For a penalty at which only the least root serves."""
    return NoSteadyStateError(
        UNHELD.format(f"penalty {problem.penalty:.10g} is too small to hold it. Raise the penalty")
    )
