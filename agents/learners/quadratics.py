"""Quadratic functions as linear combinations of monomials, for least squares."""

import math

import numpy as np

from wdrl_gym.arrays import Array, symmetric


def monomials(points: Array) -> Array:
    """For each row z, the products z[i] z[j] with i <= j."""
    i, j = np.triu_indices(points.shape[1])
    products: Array = points[:, i] * points[:, j]
    return products


def with_ones(points: Array) -> Array:
    """Each row followed by a 1, so that its monomials include the linear and constant ones."""
    return np.column_stack([points, np.ones(len(points))])


def form_of(weights: Array) -> Array:
    """The symmetric H with z'Hz = weights . monomials(z)."""
    size = math.isqrt(2 * len(weights))
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = weights
    return symmetric(upper)


def weights_of(form: Array) -> Array:
    """The inverse of `form_of`."""
    weights: Array = (2 * form - np.diag(form.diagonal()))[np.triu_indices(len(form))]
    return weights


class Regression:
    """Least squares on rows that arrive in batches. It keeps only the triangular factor of [inputs, targets]."""

    def __init__(self, inputs: int, targets: int) -> None:
        self._inputs = inputs
        self.factor: Array = np.zeros((inputs, inputs + targets))

    def add(self, inputs: Array, targets: Array, weights: Array, keep: float = 1.0) -> None:
        """Add rows, each times its weight. Earlier rows keep this share of their squared weight."""
        rows = np.hstack([inputs, targets]) * weights[:, None]
        self.factor = np.asarray(np.linalg.qr(np.vstack([math.sqrt(keep) * self.factor, rows]), mode="r"))[
            : self._inputs
        ]

    def coefficients(self) -> Array:
        """(inputs, targets). A combination of inputs that never varied gets the coefficient zero."""
        inputs, targets = np.hsplit(self.factor, [self._inputs])
        scale = np.linalg.norm(inputs, axis=0)
        scale[scale == 0] = 1
        solution: Array = np.linalg.lstsq(inputs / scale, targets, rcond=1e-7)[0] / scale[:, None]
        return solution
