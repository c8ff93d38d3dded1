"""The array type, and the few matrix functions that NumPy lacks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Always float64; NumPy's own annotations lose the precision in solve, eigh and the like.
Array = NDArray[np.floating[Any]]

EPS = float(np.finfo(np.float64).eps)


def symmetric(matrix: Array) -> Array:
    """The symmetric part of a matrix, or of each of a stack."""
    return (matrix + matrix.mT) / 2


def psd_root(matrix: Array, rounding: float = 0.0) -> Array:
    """The symmetric square root of a semidefinite matrix, or of each of a stack.

    Eigenvalues up to `rounding` count as zero. `scipy.linalg.sqrtm` would turn complex on the negative ones.
    """
    values, vectors = np.linalg.eigh(matrix)
    root: Array = (vectors * np.sqrt(np.where(values > rounding, values, 0))[..., None, :]) @ vectors.mT
    return root


def diagonal(matrix: Array) -> Array:
    """The diagonal of a matrix, or of each of a stack."""
    return np.diagonal(matrix, axis1=-2, axis2=-1)


def unit_diagonal(matrix: Array, like: Array | None = None) -> tuple[Array, Array]:
    """The matrix, or each of a stack, in units that give it, or `like`, a diagonal of ones; and those units.

    Tolerances then do not depend on the units of the states. A zero on the diagonal takes the largest unit.
    """
    scale = np.sqrt(np.abs(diagonal(matrix if like is None else like)))
    scale = np.where(scale > 0, scale, scale.max(initial=0) or 1.0)
    return matrix / scale[..., None, :] / scale[..., :, None], scale


def covariance_root(cov: Array) -> Array:
    """A matrix F with F'F = cov, or one for each of a stack. It is accurate in any units, and as singular as cov."""
    correlation, scale = unit_diagonal(cov)
    varies, index = diagonal(cov) > 0, np.arange(cov.shape[-1])
    correlation[..., index, index] = varies
    root: Array = psd_root(correlation, 4 * len(index) * EPS) * (scale * varies)[..., None, :]
    return root


def triangular_root(*roots: Array) -> Array:
    """The upper triangular T for which T'T is the sum of each root's F'F. It never forms those products."""
    stacked = np.concatenate(roots)
    return np.asarray(np.linalg.qr(stacked, mode="r"))


def stein_sum(F: Array, C: Array) -> Array:
    """The X = F X F' + C of a stable F, by doubling. SciPy's solvers lose it when the states' units differ."""
    for _ in range(64):
        previous, C, F = C, C + F @ C @ F.T, F @ F
        if np.array_equal(previous, C):
            break
    return symmetric(C)


def least_eigenvalue(matrix: Array) -> float:
    """The least eigenvalue of a symmetric matrix, or of a whole stack."""
    return float(np.linalg.eigvalsh(matrix).min())


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def is_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix, or each of a stack, is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def matvec(matrices: Array, vectors: Array) -> Array:
    """Each matrix of a stack times its own vector."""
    return (matrices @ vectors[..., None])[..., 0]


def composed(F: Array, C: Array) -> tuple[Array, Array]:
    """The one map X -> F X F' + C that a stack of them makes, applied in order. Neighbours are joined in pairs."""
    while len(F) > 1:
        pairs = len(F) // 2 * 2
        first, second = F[:pairs:2], F[1:pairs:2]
        C = np.concatenate([second @ C[:pairs:2] @ second.mT + C[1:pairs:2], C[pairs:]])
        F = np.concatenate([second @ first, F[pairs:]])
    return F[0], C[0]


def gramian_diagonal(A: Array, weight: Array, settled: float) -> Array:
    """How much each state matters to the weight, over enough stages for every coupling to show.

    The number of stages is doubled until no entry grows by more than the factor `settled`.
    """
    gramian, power = weight, A
    for _ in range(len(A).bit_length()):
        with np.errstate(over="ignore", invalid="ignore"):
            longer = gramian + power.T @ gramian @ power
            power = power @ power
        if not np.abs(longer).max() < 1e250:
            break
        before, gramian = np.abs(gramian.diagonal()), longer
        if (np.abs(gramian.diagonal()) <= settled * before).all():
            break
    return np.abs(gramian.diagonal())


def geometric_bisection(passes: Callable[[Any], Any], low: Any, high: Any, precision: float) -> Any:
    """The least value at which a monotone test is seen to pass, to a relative precision. It takes arrays too."""
    while np.any(high - low > precision * high):
        middle = np.sqrt(low) * np.sqrt(high)
        passed = passes(middle)
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return high


def invariant_span(A: Array, first: Array, tolerance: float) -> Array:
    """Orthonormal columns for all that A's powers reach from the orthonormal `first`, by the staircase algorithm."""
    span = newest = first
    while newest.size and span.shape[1] < len(A):
        image = A @ newest
        for _ in range(2):  # Once would leave rounding from the part that is removed.
            image -= span @ (span.T @ image)
        directions, leaks, _ = np.linalg.svd(image, full_matrices=False)
        newest = directions[:, leaks > tolerance * np.abs(A).max()]
        span = np.hstack([span, newest])
    return span
