"""How far the optimal loop is from the turnpike, stage by stage, and exponential envelopes of that.

The envelopes are fitted to the errors. Their constants are not those of the theorems.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, symmetric
from ..errors import InputError
from ..problem import Problem, checks, undelayed
from ..solver import SLOW, Moments, SteadyState, moments, reference_moments, turnpike_of
from .wasserstein import surrogate_w2

# Errors below this share of the largest are rounding, and are neither fitted nor drawn.
DISPLAY_FLOOR = 1e-13


@dataclass(frozen=True)
class FittedEnvelope:
    """initial * rate^t + terminal * rate^(last - t). Call it on stages."""

    initial: float
    terminal: float
    rate: float
    last: int

    def __call__(self, stage: ArrayLike) -> Any:
        t = np.asarray(stage)
        return self.initial * self.rate**t + self.terminal * self.rate ** (self.last - t)

    def interior_bound(self, layer: ArrayLike) -> Any:
        """The bound of the paper's interior corollary with these constants, for L = `layer`."""
        return (self.initial + self.terminal) * self.rate ** np.asarray(layer)

    def least_layer(self, tolerance: float) -> int:
        """The least L whose `interior_bound` is within the tolerance."""
        if checks.nonnegative("tolerance", tolerance) == 0:
            raise InputError("tolerance must be positive: an exponential never reaches 0.")
        return int(np.ceil(np.log(max((self.initial + self.terminal) / tolerance, 1)) / -np.log(self.rate)))


def fit_envelope(errors: ArrayLike, rate: float) -> FittedEnvelope:
    """The envelope of this rate whose two terms cover the errors on either side of their lowest point."""
    values = checks.series("errors", errors, 1)[:, 0]
    if not 0 < checks.nonnegative("rate", rate) < 1:
        raise InputError(f"rate must lie between 0 and 1, got {rate}. Use the closed loop's spectral radius.")
    values = np.where(values > DISPLAY_FLOOR * values.max(), values, 0)
    lowest = np.flatnonzero(values == values.min())
    valley = lowest[len(lowest) // 2]

    def coefficient(side: Any) -> float:
        t = np.flatnonzero(side)
        return float(np.exp((np.log(side[t]) - t * np.log(rate)).max(initial=-np.inf)))

    return FittedEnvelope(coefficient(values[: valley + 1]), coefficient(values[:valley:-1]), rate, len(values) - 1)


@dataclass(frozen=True, eq=False)
class Turnpike:
    """Errors from the turnpike: Euclidean norms for vectors, the Frobenius norm for the covariance.

    `mean`, `adjoint` and `covariance` cover stages 0 to N; `control` and `disturbance` stop at N - 1.
    Stage t is held against phase t % period of `steady`. Data that do not repeat are mirrored into a period of 2 N.
    """

    mean: Array
    adjoint: Array
    control: Array
    disturbance: Array
    covariance: Array
    moments: Moments
    steady: SteadyState

    @cached_property
    def _reference(self) -> Moments:
        return reference_moments(self.steady, len(self.control))

    @cached_property
    def total(self) -> Array:
        """The sum of the five errors, the paper's eta_t."""
        return (self.mean + self.adjoint + self.covariance)[:-1] + self.control + self.disturbance

    @cached_property
    def gaussian_w2(self) -> Array:
        """W2 between the Gaussian surrogates of the state and of the reference."""
        shift = self.moments.mean - self._reference.mean
        distance: Array = surrogate_w2(shift, self.moments.covariance, self._reference.covariance)
        return distance

    def observable(self, weight: ArrayLike, linear: ArrayLike | None = None) -> Array:
        """The error of E[x' weight x + 2 linear' x]. `weight` is any square matrix."""
        m, reference = self.moments.mean, self._reference.mean
        Phi = symmetric(checks.square("weight", weight))
        if len(Phi) != (n := m.shape[1]):
            raise InputError(f"weight must be {n} x {n}, got shape {Phi.shape}.")
        h = 0 if linear is None else checks.vector("linear", linear, len(Phi))
        spread = ((self.moments.covariance - self._reference.covariance) * Phi).sum(axis=(1, 2))
        error: Array = np.abs(((m - reference) * ((m + reference) @ Phi + 2 * h)).sum(axis=1) + spread)
        return error

    def off_turnpike(self, tolerance: float) -> int:
        """The number of stages at which the mean, control and disturbance errors add up to more than this."""
        error = self.mean[:-1] + self.control + self.disturbance
        return int((error > checks.nonnegative("tolerance", tolerance)).sum())

    @cached_property
    def interior_errors(self) -> Array:
        """E(N, L) for each L from 0 to (N - 1) / 2: the largest `total` over the stages L to N - L - 1."""
        folded = np.maximum(self.total, self.total[::-1])[: (len(self.total) + 1) // 2]
        return np.maximum.accumulate(folded[::-1])[::-1]

    def interior_error(self, layer: int) -> float:
        """E(N, L) for L = `layer`."""
        return float(self.interior_errors[checks.whole("layer", layer, 0, len(self.interior_errors) - 1)])

    def least_layer(self, tolerance: float) -> int:
        """The least L with E(N, L) within the tolerance."""
        within = self.interior_errors <= checks.nonnegative("tolerance", tolerance)
        if not within.any():
            raise InputError(
                f"Even the middle stage has the error {self.interior_errors[-1]:.3g}, above the tolerance "
                f"{tolerance:g}. Lengthen the horizon, or raise the tolerance."
            )
        return int(within.argmax())

    def envelope(self, errors: ArrayLike) -> FittedEnvelope:
        """A fitted envelope of any of these errors, at a rate a little slower than the closed loop's.

        The slack covers repeated modes, which decay like t * radius^t.
        """
        radius = min(self.steady.spectral_radius, 1 - SLOW)
        return fit_envelope(errors, radius + 0.05 * (1 - radius))


def turnpike(problem: Problem) -> Turnpike:
    """The optimal loop's errors from the static reference, the periodic orbit, or the bounded solution."""
    exact, steady = moments(problem := undelayed(problem)), turnpike_of(problem)
    reference = reference_moments(steady, problem.horizon)
    return Turnpike(
        np.linalg.norm(exact.mean - reference.mean, axis=1),
        np.linalg.norm(exact.adjoint - reference.adjoint, axis=1),
        np.linalg.norm(exact.control - reference.control, axis=1),
        np.linalg.norm(exact.disturbance - reference.disturbance, axis=1),
        np.linalg.norm(exact.covariance - reference.covariance, axis=(1, 2)),
        exact,
        steady,
    )
