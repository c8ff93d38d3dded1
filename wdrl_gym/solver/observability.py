"""The directions of the state that no cost ever sees.

The value is exactly zero along them. But if A is unstable there, rounding grows by its square at each stage
until it swamps the value. So the recursions project those directions out of A, which changes no result.
"""

import numpy as np

from ..arrays import EPS, Array, unit_diagonal


def balanced(A: Array, weight: Array) -> tuple[Array, Array, Array]:
    """A and the weight in units where each state matters alike to the weight, and each state's scale."""
    gramian, power = weight, A / max(np.abs(np.linalg.eigvals(A)).max(), 1)
    for _ in range(len(A).bit_length()):
        gramian, power = gramian + power.T @ gramian @ power, power @ power
    scale = unit_diagonal(gramian)[1]
    return A * scale[:, None] / scale, weight / scale / scale[:, None], scale


def _unobservable(A: Array, weight: Array) -> tuple[Array, Array]:
    """Orthonormal columns, in balanced units, for the largest invariant subspace that the weight ignores."""
    n = len(A)
    if np.linalg.eigvalsh(unit_diagonal(weight)[0])[0] > 100 * n * EPS:
        return np.zeros((n, 0)), np.ones(n)
    A, weight, scale = balanced(A, weight)
    unit, inner = unit_diagonal(weight)
    values, vectors = np.linalg.eigh(unit)
    basis: Array = np.linalg.qr(vectors[:, values <= 100 * n * EPS] / inner[:, None])[0]
    while basis.size:
        image = A @ basis
        _, leaks, directions = np.linalg.svd(image - basis @ (basis.T @ image))
        staying = leaks <= 1e-12 * np.abs(A).max()
        if staying.all():
            break
        basis = basis @ directions[staying].T
    return basis, scale


def unobservable_directions(A: Array, weight: Array) -> Array:
    """Orthonormal columns for the unobservable subspace."""
    basis, scale = _unobservable(A, weight)
    return np.linalg.qr(basis / scale[:, None])[0]


def without_unobservable(A: Array, weight: Array, maps: Array) -> Array:
    """The maps, whose first n rows give the next state, with its unobservable part removed."""
    basis, scale = _unobservable(A, weight)
    if not basis.size:
        return maps
    result = maps.copy()
    result[..., : len(A), :] -= basis / scale[:, None] @ (basis.T * scale) @ maps[..., : len(A), :]
    return result
