"""The directions of the state that no cost ever sees.

The value is exactly zero along them. But if A is unstable there, rounding grows by its square at each stage
until it swamps the value. So the recursions project those directions out of A, which changes no result.
"""

import numpy as np

from ...arrays import EPS, Array, gramian_diagonal, invariant_span, is_definite, unit_diagonal
from ...problem import Problem, control_weights, decoupled, undelayed
from .breakdowns import Overflow
from .game import Game


def balanced(A: Array, weight: Array) -> tuple[Array, Array, Array]:
    """A and the weight in units where each state matters alike to the weight, and each state's scale."""
    seen = gramian_diagonal(A / max(np.abs(np.linalg.eigvals(A)).max(), 1), weight, settled=1)
    scale = unit_diagonal(np.diag(seen))[1]
    # A state that never matters has no unit of its own. What drives it is of no account, and might look huge.
    A = A * ((seen != 0)[:, None] | np.eye(len(A), dtype=bool))
    return A * scale[:, None] / scale, weight / scale / scale[:, None], scale


def _unobservable(A: Array, weight: Array) -> tuple[Array, Array]:
    """Orthonormal columns, in balanced units, for the largest invariant subspace that the weight ignores."""
    n = len(A)
    if is_definite(unit_diagonal(weight)[0] - 100 * n * EPS * np.eye(n)):
        return np.zeros((n, 0)), np.ones(n)
    A, weight, scale = balanced(A, weight)
    # States that nothing links to the weight have no unit, so rounding must not mix them with the others.
    linked = weight.diagonal() != 0
    for _ in range(n):
        if np.array_equal(linked, linked := linked | A[linked].any(axis=0)):
            break
    basis = np.zeros((n, 0))
    if linked.any():
        own = np.ix_(linked, linked)
        basis = np.eye(n)[:, linked] @ _invariant_kernel(A[own], weight[own])
    return np.hstack([np.eye(n)[:, ~linked], basis]), scale


def _invariant_kernel(A: Array, weight: Array) -> Array:
    """The complement of all that the weight sees, at once or after some stages."""
    unit, inner = unit_diagonal(weight)
    values, vectors = np.linalg.eigh(unit)
    ignored = vectors[:, values <= 100 * len(A) * EPS] / inner[:, None]
    seen = invariant_span(A.T, np.linalg.qr(ignored, mode="complete")[0][:, ignored.shape[1] :], 1e-12)
    kernel: Array = np.linalg.qr(seen, mode="complete")[0][:, seen.shape[1] :]
    return kernel


def unobservable_directions(A: Array, weight: Array, T: Array | None = None) -> Array:
    """Orthonormal columns for the unobservable subspace, in the coordinates T x if T is given."""
    basis, scale = _unobservable(A, weight)
    directions: Array = basis / scale[:, None]
    if T is not None and basis.size:
        # States that the weight never sees have no unit above, so each of them is taken by itself.
        alone = np.isclose((basis**2).sum(axis=1), 1, rtol=0, atol=1e-12)
        rest = np.linalg.svd(basis * ~alone[:, None])[0][:, : basis.shape[1] - alone.sum()] * ~alone[:, None]
        directions = T @ np.hstack([np.eye(len(A))[:, alone], rest / scale[:, None]])
    return np.linalg.qr(directions)[0]


def without_unobservable(A: Array, weight: Array, maps: Array) -> Array:
    """The maps, whose first n rows give the next state, with its unobservable part removed."""
    basis, scale = _unobservable(A, weight)
    if not basis.size:
        return maps
    result = maps.copy()
    result[..., : len(A), :] -= basis / scale[:, None] @ (basis.T * scale) @ maps[..., : len(A), :]
    return result


def observable_part(problem: Problem, game: Game, gains: Array | None = None) -> Game:
    """The game without the plant's directions that no weight, sensor or fixed policy sees."""
    problem = undelayed(problem)
    A, Q, _ = decoupled(problem)
    weight, n = Q + problem.Qf, problem.n_states
    if (readers := game.drift[:, n:-1, :n]).any():
        readers = readers.reshape(-1, n)[readers.any(axis=-1).ravel()]
        readers = readers / np.abs(readers).max(axis=1, keepdims=True)
        weight = weight + (np.abs(weight).max() or 1) * readers.T @ readers / len(readers)
    if gains is not None:
        K = gains[..., :n]
        weight = weight + (K.mT * control_weights(problem.R, problem.B, weight) @ K).mean(axis=0)
    if not np.isfinite(weight).all():
        raise Overflow("The weights overflow. Change their units.")
    return game._replace(drift=without_unobservable(A, weight, game.drift))
