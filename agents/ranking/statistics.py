"""Scores over a suite, as in "Deep reinforcement learning at the edge of the statistical precipice".

That is by Agarwal and others. The intervals are from a stratified bootstrap: each task's runs are drawn again.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.stats import trim_mean

from wdrl_gym.arrays import Array
from wdrl_gym.intervals import Interval

RESAMPLES = 2000

Scores = Mapping[str, Array]  # for each task, one for each run


@dataclass(frozen=True)
class Estimate:
    """A figure, and its 95% interval."""

    value: float
    interval: Interval


def interquartile_mean(scores: Scores) -> Estimate:
    """The mean of the middle half of all the runs."""
    rng = np.random.default_rng(0)
    pooled = np.hstack([_resampled(runs, rng) for runs in scores.values()])
    return _estimate(np.asarray(trim_mean(pooled, 0.25, axis=1)))


def probability_of_improvement(ours: Scores, theirs: Scores) -> Estimate:
    """That a run of ours beats one of theirs, on a task drawn from those that both have. A tie counts as half."""
    rng, wins = np.random.default_rng(0), []
    for task in (task for task in ours if task in theirs):
        differences = _resampled(ours[task], rng)[:, :, None] - _resampled(theirs[task], rng)[:, None]
        wins.append((1 + np.sign(differences).mean(axis=(1, 2))) / 2)
    return _estimate(np.mean(wins, axis=0))


def performance_profile(scores: Scores, thresholds: Array) -> Array:
    """The share of the runs whose score is above each threshold, with each task counted alike."""
    shares: Array = np.mean([(runs[:, None] > thresholds).mean(axis=0) for runs in scores.values()], axis=0)
    return shares


def _resampled(runs: Array, rng: np.random.Generator) -> Array:
    """The runs themselves, and below them a row for each resample."""
    return np.vstack([runs, rng.choice(runs, (RESAMPLES, len(runs)))])


def _estimate(values: Array) -> Estimate:
    low, high = np.quantile(values[1:], [0.025, 0.975])
    return Estimate(float(values[0]), (float(low), float(high)))
