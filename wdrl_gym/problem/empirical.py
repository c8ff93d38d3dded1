"""The empirical law of the disturbance: the samples and their two moments, computed once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, diagonal, frozen, symmetric
from ..errors import InputError
from . import checks
from .series.data_frames import as_log, is_log
from .series.phases import by_phase
from .series.samples import Samples

SHORTEST_LOG = 30  # Fewer samples are taken for a set of points, whose order means nothing.


@dataclass(frozen=True, eq=False)
class EmpiricalLaw:
    """Each array has one row for all stages, or one for each phase or stage.

    `mean` and `cov` have one row whenever the moments are the same at all stages, though the points may vary.
    """

    points: Array  # (., M, k)
    mean: Array  # (., k): the paper's d
    cov: Array  # (., k, k): the paper's Sigma, with divisor M
    by_stage: bool
    log: Samples | None = None  # the rows with their times, if the samples came from a log or a data frame
    period: int | None = None  # by which that log was sorted into sets


def empirical_law(
    samples: Any, k: int, horizon: int, period: int | None, names: Sequence[str] | None, stage: float | None
) -> EmpiricalLaw:
    """Check the samples against the problem's sizes. An `EmpiricalLaw` is passed on without recomputing."""
    if isinstance(samples, EmpiricalLaw):
        law = samples if samples.log is None or samples.period == period else _of_log(samples.log, period)
    elif is_log(samples, k):
        law = _of_log(as_log("samples", samples, k, names, stage), period)
    else:
        law = _measure(checks.numeric("samples", samples), k)
    if law.points.shape[-1] != k:
        shape = law.points.shape[not law.by_stage :]
        raise InputError(
            f"samples must have {k} columns, one for each column of Xi, got shape {shape}. Give one sample a row."
        )
    if law.by_stage and len(law.points) not in (horizon, period):
        cycle = f" and period is {period}" if period else ""
        raise InputError(
            f"samples are given for {len(law.points)} stages, but horizon is {horizon}{cycle}. "
            "Give one set for each stage or for each phase of the period, or one (M, k) set for all."
        )
    return law


def _of_log(log: Samples, period: int | None) -> EmpiricalLaw:
    law = _measure(by_phase(log, period), log.values.shape[1])
    return replace(law, log=replace(log, columns=None), period=period)


def _measure(points: Array, k: int) -> EmpiricalLaw:
    if points.ndim >= 3 and points.shape[-2:] == (k, 1) and (k > 1 or points.ndim == 4):
        points = points[..., 0]  # Each sample is a column vector.
    if points.ndim < 2 or (k == 1 and points.ndim == 2 and len(points) == 1):
        points = points.reshape((-1, 1) if k == 1 else (1, -1))
    if points.ndim > 3:
        raise InputError(f"samples must have shape (M, {k}) or (N, M, {k}), got {points.shape}.")
    by_stage = points.ndim == 3
    points = points if by_stage else points[None]
    # Averaging the differences from one sample keeps a constant column's variance at exactly zero.
    mean = points[:, 0] + (points - points[:, :1]).mean(axis=1)
    centered = points - mean[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        cov = symmetric(centered.mT @ centered) / points.shape[1]
    if not np.isfinite(cov).all():
        raise InputError("samples are so large that their covariance overflows. Change their units.")
    spread = np.sqrt(diagonal(cov[0]))
    slack = 1e-12 * (spread + np.abs(mean[0]))
    if (np.abs(mean - mean[0]) <= slack).all() and (np.abs(cov - cov[0]) <= symmetric(np.outer(slack, spread))).all():
        mean, cov = mean[:1], cov[:1]
    return EmpiricalLaw(frozen(points), frozen(mean), frozen(cov), by_stage)


def autocorrelation(values: Array) -> float:
    """The correlation of each value with the next; zero for a constant."""
    centered = values - values.mean()
    return float(centered[1:] @ centered[:-1] / (centered @ centered)) if np.ptp(values) else 0.0


def persistence(rows: Array) -> list[float]:
    """Each column's autocorrelation in a log, or zero where it is slight or could be chance."""
    if rows.ndim != 2 or len(rows) < SHORTEST_LOG:
        return [0.0] * rows.shape[-1]
    chance = max(0.2, 3 / np.sqrt(len(rows)))
    return [rho if abs(rho) > chance else 0.0 for rho in map(autocorrelation, rows.T)]
