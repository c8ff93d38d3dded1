"""The array type, and the few matrix functions that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Always float64; NumPy's own annotations lose the precision in solve, eigh and the like.
Array = NDArray[np.floating[Any]]

EPS = float(np.finfo(np.float64).eps)


def symmetric(matrix: Array) -> Array:
    """The symmetric part of a matrix, or of each of a stack."""
    return (matrix + matrix.mT) / 2


def psd_root(matrix: Array) -> Array:
    """The symmetric square root of a semidefinite matrix, or of each of a stack.

    Eigenvalues below zero are rounding. `scipy.linalg.sqrtm` would turn complex on them.
    """
    values, vectors = np.linalg.eigh(matrix)
    root: Array = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT
    return root


def diagonal(matrix: Array) -> Array:
    """The diagonal of a matrix, or of each of a stack."""
    return np.diagonal(matrix, axis1=-2, axis2=-1)


def least_eigenvalue(matrix: Array) -> float:
    """The least eigenvalue of a symmetric matrix, or of a whole stack."""
    return float(np.linalg.eigvalsh(matrix).min())


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array
