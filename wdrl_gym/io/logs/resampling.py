"""Resampling a log, so that its rows are one stage of the plant apart."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...problem import Samples, elapsed, has_time_unit, usual_spacing
from .time_parsing import durations


def resample_log(log: Samples, stage: float, state_count: int = 0) -> tuple[Samples, str]:
    """One row for each stage of so many seconds that has data, in time order, and a note on how it was made.

    A row is the mean over its stage. The first `state_count` columns are states, which are taken at its start.
    """
    if log.times is None or np.isnan(log.times).any() or not has_time_unit(log.times):
        raise InputError(
            "resample needs a time in every row: dates, or numbers with a unit in their name, such as 'time (s)'. "
            "Name the column with time."
        )
    order = np.argsort(log.times, kind="stable")
    times, values = log.times[order], log.values[order]
    # Stages of a log with dates start on the hour, or at midnight. With states, they start at the first row.
    origin = times[0].astype("datetime64[D]") if times.dtype.kind == "M" and not state_count else times[0]
    offsets, spacing = elapsed(np.append(origin, times))[1:], usual_spacing(times)
    slack = 0.15 * min(spacing, stage)
    if spacing > 1.5 * stage:
        repeats = round(spacing / stage)
        if state_count:
            raise InputError(
                f"States that are {spacing:g} s apart say nothing of a stage of {stage:g} s. Log them faster."
            )
        offsets, values = (offsets[:, None] + stage * np.arange(repeats)).ravel(), values.repeat(repeats, axis=0)
        note = f"each row held for {repeats} stages of {stage:g} s"
    else:
        note = f"averaged over stages of {stage:g} s"
    stages, firsts, groups, counts = np.unique(
        (offsets + slack) // stage, return_index=True, return_inverse=True, return_counts=True
    )
    means = np.column_stack([np.bincount(groups, column) for column in values.T]) / counts[:, None]
    means[:, :state_count] = values[firsts, :state_count]
    kept = np.abs(offsets[firsts] - stages * stage) <= slack if state_count else slice(None)
    if short := int((counts[kept] < np.median(counts)).sum()):
        note += f", {short:,} of them from fewer rows"
    if state_count and (values != means[groups])[:, state_count:].any():
        note += "; the controls change within a stage, so what is recovered is approximate"
    starts = origin + durations(stages[kept] * stage)
    return replace(log, values=means[kept], times=starts, _stages=stages[kept] - stages[0]), note
