"""Resampling a log, so that its rows are one stage of the plant apart.

A reading's `position` is its time in stages, so stage k runs from position k to k + 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, LimitError
from ...problem import Samples, Timeline, Times, time_text, usual_spacing
from ..tables.table import Table
from .signals import Signal
from .time_parsing import durations
from .totals import increases

SLACK = 0.15  # A reading may be early by this share of its spacing, or of a stage.
MOST_VALUES = 50_000_000


def resample_log(
    table: Table, signals: Sequence[Signal], times: Times, stage: float, has_own_times: bool, may_drop: bool
) -> Samples:
    """One row for each stage of so many seconds that has data. Each signal's readings must be in time order.

    A value is the mean over its stage, a total's rise over it, or a state at its start. `has_own_times` tells that
    the signals were not logged together.
    """
    states = [each for each in signals if each.is_state]
    start = min(times[each.rows[0]] for each in states or signals)
    # Stages of a log with dates start on the hour, or at midnight. With states, they start at the first row.
    origin = start.astype("datetime64[D]") if times.dtype.kind == "M" and not states else start
    positions = _snapped((times - origin) / np.timedelta64(1, "s") / stage, 1e-6)
    sampled = {
        each: _stage_means(table, each, positions[each.rows], stage, has_own_times)
        for each in signals
        if not (each.is_held or each.is_total)
    }
    if sampled:
        stages = np.unique(np.concatenate([own_stages for own_stages, _ in sampled.values()]))
    else:
        first, last = min(positions[each.rows[0]] for each in signals), np.nanmax(positions)
        _require_room(table, last - first, stage)
        stages = np.arange(np.floor(first), np.floor(last) + 1)
    _require_room(table, len(stages) * len(signals), stage)
    values = np.full((len(stages), len(signals)), np.nan)
    for column, each in zip(values.T, signals, strict=True):
        if each in sampled:
            column[np.searchsorted(stages, sampled[each][0])] = sampled[each][1]
        else:
            column[:] = (_stage_rises if each.is_total else _held)(table, each, positions[each.rows], stages)
    if states:
        table.notes.append("where a control changes within a stage, its mean stands in for it")
    offsets = durations(stages * stage)
    starts = origin + (offsets.astype("timedelta64[us]") if times.dtype.kind == "M" else offsets)
    kept = _complete_stages(table, signals, values, starts, may_drop or not has_own_times)
    return Samples(values[kept], None, "", times=starts[kept], _stages=stages[kept] - stages[0])


def _stage_means(table: Table, signal: Signal, positions: Array, stage: float, is_own: bool) -> tuple[Array, Array]:
    """The stages that have readings, and their means. A regular signal that is slower than the stages is held."""
    timeline, values = Timeline.of(np.unique(positions)), signal.values
    spacing = timeline.spacing
    is_regular = not is_own or timeline.follows.sum() >= max(0.75 * len(timeline.steps), 2)
    slack = SLACK * min(spacing, 1) if is_regular or signal.is_state else 0
    note = f"averaged over stages of {stage:g} s"
    if is_own and (repeats := len(positions) - len(timeline.times)):
        table.doubts.append(
            f"{signal.label} repeats a time in {repeats:,} row(s), which are averaged. If they are different signals, "
            "give all the columns that tell them apart as tag."
        )
    if not is_regular:
        table.doubts.append(
            f"{signal.label} has uneven times, and each stage has the plain mean of its readings. If it is logged "
            "only when it changes, name it in hold."
        )
    elif spacing > 1.5:
        if signal.is_state:
            raise InputError(
                f"States that are {spacing * stage:g} s apart say nothing of a stage of {stage:g} s. Log them faster."
            )
        _require_room(table, spacing * len(values), stage)
        repeats = round(spacing)
        positions, values = (positions[:, None] + np.arange(repeats)).ravel(), values.repeat(repeats)
        note = f"{signal.label if is_own else 'each row'} held for {repeats} stages of {stage:g} s"
    stages, firsts, groups, counts = np.unique(
        np.floor(positions + slack), return_index=True, return_inverse=True, return_counts=True
    )
    if signal.is_state and is_own and (np.abs(positions[firsts] - stages) > slack).any():
        table.notes.append(f"{signal.label} is its latest reading at the start of each stage")
        stages = np.unique(np.ceil(positions - slack))
        return stages, _latest(positions, values, stages + slack)
    if signal.is_state:
        return stages, np.where(np.abs(positions[firsts] - stages) <= slack, values[firsts], np.nan)
    if not is_own and (short := (counts < np.median(counts)).sum()):
        note += f", {short:,} of them from fewer rows"
    table.notes.append(note)
    return stages, np.bincount(groups, values) / counts


def _held(table: Table, signal: Signal, positions: Array, stages: Array) -> Array:
    """A signal that keeps each value until its next reading, and after its last."""
    table.notes.append(f"{signal.label} held between its {len(positions):,} readings")
    if signal.is_state:
        return _latest(positions, signal.values, stages)
    return _integrals(positions, signal.values, stages)


def _stage_rises(table: Table, signal: Signal, positions: Array, stages: Array) -> Array:
    """A total's rise over each stage. It is taken to rise evenly between readings, unless those have a gap."""
    table.notes.append(f"the rise of {signal.label} in each stage")
    spacing = usual_spacing(positions)
    positions, firsts = np.unique(_snapped(positions, SLACK * min(spacing, 1)), return_index=True)
    lengths = np.diff(positions)
    is_gap = (lengths >= 1.5 * max(spacing, 1)) & (not signal.is_held)
    rates = np.where(is_gap, np.nan, increases(table, signal.part(firsts)) / lengths)
    if not np.isin(stages, positions).all():
        table.notes.append(f"{signal.label} taken to rise evenly between its readings")
    return _integrals(positions, np.append(rates, np.nan), stages)


def _snapped(positions: Array, tolerance: float) -> Array:
    """The positions, with each that is nearly at the start of a stage moved there."""
    return np.where(np.abs(positions - np.rint(positions)) <= tolerance, np.rint(positions), positions)


def _latest(positions: Array, levels: Array, at: Array) -> Array:
    """The level that was last set, which is NaN before the first."""
    return np.append(np.nan, levels)[np.searchsorted(positions, at, "right")]


def _integrals(positions: Array, levels: Array, stages: Array) -> Array:
    """The integral over each stage of a step function, which changes to these `levels` at these `positions`."""
    cuts = np.unique(np.concatenate([positions, stages, stages + 1]))
    areas = _latest(positions, levels, cuts) * np.diff(cuts, append=cuts[-1])
    bounds = np.searchsorted(cuts, np.column_stack([stages, stages + 1]).ravel())
    return np.add.reduceat(areas, bounds)[::2]


def _complete_stages(table: Table, signals: Sequence[Signal], values: Array, starts: Times, may_drop: bool) -> Any:
    """The stages in which every signal has a value. The first and the last may lack one, as tags start in turn."""
    lacking = np.isnan(values)
    is_whole = ~lacking.any(axis=1)
    for signal, is_empty in zip(signals, lacking.T, strict=True):
        if is_empty.all() or (is_empty[1:-1].any() and not (may_drop or signal.is_total)):
            hint = "If it is logged only when it changes, name it in hold"
            hint = "Export its earlier readings" if signal.is_held or signal.is_total else hint
            raise InputError(
                f"{table.path}: {signal.label} has no value for {is_empty.sum():,} of {len(starts):,} stages, first "
                f"at {time_text(starts[is_empty.argmax()])}. {hint}, or ask for drop_missing (--drop-missing)."
            )
    if not is_whole.any():
        raise InputError(f"{table.path}: no stage has a value of every column. Choose a longer stage, or use hold.")
    if not is_whole.all():
        table.notes.append(f"dropped {(~is_whole).sum():,} stage(s) with a missing value")
    return is_whole


def _require_room(table: Table, count: float, stage: float) -> None:
    if count > MOST_VALUES:
        raise LimitError(
            f"{table.path}: stages of {stage:g} s would make {count:.3g} values. Check the log's times, or choose a "
            "longer stage."
        )
