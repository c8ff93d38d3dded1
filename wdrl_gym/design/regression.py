"""Least squares, and the dynamics of an autoregression whose coefficients have the newest values first."""

from typing import Any

import numpy as np

from ..arrays import Array


def regress(regressors: Array, targets: Array, rcond: float = 1e-8) -> tuple[Array, int]:
    """The least-squares coefficients, and the regressors' rank. Neither depends on the units."""
    units = np.linalg.norm(regressors, axis=0)
    weights = np.divide(1, units, out=np.zeros_like(units), where=units > 0)
    coefficients, _, rank, _ = np.linalg.lstsq(regressors * weights, targets, rcond=rcond)
    return coefficients * weights[:, None], int(rank)


def unexplained(regressors: Array, targets: Array) -> Array:
    """What least squares leaves of the targets."""
    return targets - regressors @ regress(regressors, targets)[0]


def companion(coefficients: Array) -> Array:
    """The matrix that carries the past values one stage on."""
    count, size = coefficients.shape
    return np.vstack([coefficients, np.eye(size - count, size)])


def poles_of(coefficients: Array) -> Any:
    return np.linalg.eigvals(companion(coefficients))
