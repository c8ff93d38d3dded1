"""Disturbances recovered from a log of states and controls."""

import logging
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError, WDRLWarning
from ...problem import Samples, any_stage_vectors, as_log, checks, follows, phases_of, rows_of

UNEXPLAINED_WARNING = 0.1


def recover_samples(
    A: ArrayLike,
    B: ArrayLike,
    Xi: ArrayLike,
    states: ArrayLike,
    controls: ArrayLike,
    known_input: ArrayLike | None = None,
) -> Samples:
    """The disturbances that best explain a log: Xi w[t] = x[t+1] - A x[t] - B u[t] - c[t], by least squares.

    `states` is (T + 1, n). `controls` is (T, m), or (T + 1, m) with an unused last row. If the states have times,
    as from `read_samples` or a data frame, only rows that follow one another are used. The `known_input` c is one
    vector, or a cycle of rows.
    """
    n = len(A := checks.square("A", A))
    B, Xi = checks.channel("B", B, n), checks.channel("Xi", Xi, n)
    log, inputs = as_log("states", states, n), as_log("controls", controls, B.shape[1])
    x, u = log.values, inputs.values
    if len(u) not in (len(x), len(x) - 1):
        raise InputError(f"controls must have {len(x) - 1} or {len(x)} rows to match the states, got {len(u)}.")
    if (
        log.times is not None
        and inputs.times is not None
        and not np.array_equal(log.times[: len(u)], inputs.times, equal_nan=True)
    ):
        raise InputError("The states and the controls have different times. Give them row for row.")
    usable = follows(log)
    cycle = np.atleast_2d(any_stage_vectors("known_input", known_input, n))
    known = cycle[phases_of(log, len(cycle))[:-1]]
    error = (x[1:] - x[:-1] @ A.T - u[: len(x) - 1] @ B.T - known)[usable]
    if not len(error):
        raise InputError("No row of states follows another by one stage. Give a longer log, with the oldest row first.")
    w, rank = _least_squares(Xi, error.T, np.abs(x).max(axis=0)[:, None])
    if rank < Xi.shape[1]:
        raise InputError(
            f"Xi has rank {rank} but {Xi.shape[1]} columns, so the states do not determine the disturbances. "
            "Merge the columns that act alike."
        )
    rounding = 1e-12 * float(np.linalg.norm(x)) or 1.0
    share = float(np.linalg.norm(error.T - Xi @ w)) / max(float(np.linalg.norm(error)), rounding)
    description = (
        f"Recovered {len(error):,} disturbances from states and inputs; {share:.2%} of the model's one-step "
        "error (root mean square) lies outside the range of Xi and is unexplained."
    )
    if rank == n:
        description += " Xi spans every state, so any log fits, and this does not test the model."
    logging.getLogger("wdrl_gym").info(description)
    if share > UNEXPLAINED_WARNING:
        warnings.warn(f"{description} Check A, B and Xi, and the order of the columns.", WDRLWarning, stacklevel=2)
    starts = rows_of(log, np.flatnonzero(usable))
    return replace(starts, values=w.T, columns=None, description=description, unexplained=share)


def _least_squares(Xi: Array, errors: Array, state_sizes: Array) -> tuple[Array, int]:
    """Solve Xi w = errors, and give Xi's rank. Where the fit is exact, scaling makes both independent of units."""
    by_row = np.where(state_sizes > 0, state_sizes, np.abs(Xi).max(axis=1, keepdims=True).clip(1e-300))

    def fit(rows: Any) -> tuple[Array, int]:
        columns = np.abs(Xi / rows).max(axis=0).clip(1e-300)
        w, _, rank, _ = np.linalg.lstsq(Xi / rows / columns, errors / rows)
        return w / columns[:, None], int(rank)

    w, rank = fit(by_row)
    is_exact = (np.abs(errors - Xi @ w) <= 1e-12 * by_row).all()
    plain, plain_rank = fit(1.0)
    return (w, rank) if is_exact or plain_rank < rank else (plain, plain_rank)
