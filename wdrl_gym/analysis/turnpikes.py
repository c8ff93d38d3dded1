"""How far the optimal loop is from the static reference, stage by stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, symmetric
from ..errors import InputError
from ..problem import Problem, checks
from ..solver import SLOW, Moments, SteadyState, moments, steady_state
from .envelope import FittedEnvelope, fit_envelope
from .wasserstein import surrogate_w2


@dataclass(frozen=True, eq=False)
class Turnpike:
    """Errors from the static reference: Euclidean norms for vectors, the Frobenius norm for the covariance.

    `mean`, `adjoint` and `covariance` cover stages 0 to N; `control` and `disturbance` stop at N - 1.
    """

    mean: Array
    adjoint: Array
    control: Array
    disturbance: Array
    covariance: Array
    moments: Moments
    steady: SteadyState

    @cached_property
    def total(self) -> Array:
        """The sum of the five errors, the paper's eta_t."""
        return (self.mean + self.adjoint + self.covariance)[:-1] + self.control + self.disturbance

    @cached_property
    def gaussian_w2(self) -> Array:
        """W2 between the Gaussian surrogates of the state and of the reference."""
        shift = self.moments.mean - self.steady.mean_state
        distance: Array = surrogate_w2(shift, self.moments.covariance, self.steady.covariance)
        return distance

    def observable(self, weight: ArrayLike, linear: ArrayLike | None = None) -> Array:
        """The error of E[x' weight x + 2 linear' x]. `weight` is any square matrix."""
        m, reference = self.moments.mean, self.steady.mean_state
        Phi = symmetric(checks.square("weight", weight))
        if len(Phi) != len(reference):
            raise InputError(f"weight must be {len(reference)} x {len(reference)}, got shape {Phi.shape}.")
        h = 0 if linear is None else checks.vector("linear", linear, len(Phi))
        spread = ((self.moments.covariance - self.steady.covariance) * Phi).sum(axis=(1, 2))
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
    """The optimal loop's errors from the static reference."""
    exact, steady = moments(problem), steady_state(problem)
    return Turnpike(
        np.linalg.norm(exact.mean - steady.mean_state, axis=1),
        np.linalg.norm(exact.adjoint - steady.mean_adjoint, axis=1),
        np.linalg.norm(exact.control - steady.mean_control, axis=1),
        np.linalg.norm(exact.disturbance - steady.mean_disturbance, axis=1),
        np.linalg.norm(exact.covariance - steady.covariance, axis=(1, 2)),
        exact,
        steady,
    )
