"""Two-sided exponential envelopes, fitted after the fact. They are not the theorems' constants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..problem import checks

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
