"""95% confidence intervals for a mean. One value bounds nothing."""

import math

import numpy as np
from scipy.special import stdtrit

from .arrays import Array

Interval = tuple[float, float]


def mean_interval(values: Array, lags: int = 1) -> Interval:
    """Student's interval, for independent values.

    With more `lags` it is Newey and West's, for a series: autocovariances up to that lag widen it, and their
    own noise costs degrees of freedom.
    """
    count, mean = len(values), float(values.mean())
    if count < 2:
        return -math.inf, math.inf
    window = np.convolve(values - mean, np.ones(lags))
    variance = float(window @ window) / lags / (count - min(lags, count - 1))
    half = float(stdtrit(min(count - 1, 1.5 * count / lags), 0.975)) * math.sqrt(variance / count)
    return mean - half, mean + half


def lower_bound(values: Array, risk: float) -> float:
    """A number that the mean of independent values falls below with about this probability."""
    if len(values) < 2:
        return -math.inf
    error = float(values.std(ddof=1)) / math.sqrt(len(values))
    return float(values.mean()) - float(stdtrit(len(values) - 1, 1 - risk)) * error
