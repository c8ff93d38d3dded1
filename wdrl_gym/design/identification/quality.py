"""How good a model is: its run on rows that it was not fitted to, its step responses and its gains."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from .arx import Model, fitted

FITTED = 0.7  # the share of the rows that the free run's model is fitted to
LONGEST_RUN = 5000  # rows
GROWTH = 10  # by which an unstable model may multiply an error before its run starts again
BAND = (0.05, 0.95)


@dataclass(frozen=True, eq=False)
class FreeRun:
    """The last rows, simulated from the inputs alone by a model of the same structure that was fitted to those before.

    Attributes:
        rows, measured, predicted, naive: the naive forecast holds the outputs as they were at the start.
        starts: how often it starts from the measured outputs: once, after each gap, and often for an unstable model.
        error, naive_error: the root mean square of each output's.
    """

    rows: Array = field(repr=False)
    measured: Array = field(repr=False)
    predicted: Array = field(repr=False)
    naive: Array = field(repr=False)
    starts: int
    error: Array
    naive_error: Array


def free_run(whole: Model) -> FreeRun | None:
    """None if the earlier rows do not determine the model."""
    s, count = whole.signals, len(whole.signals.deviations)
    last = max(round(FITTED * count), count - LONGEST_RUN) - 1
    model, rows = fitted(s, whole.structure, last), whole.rows[whole.rows >= last]
    if model is None or not len(rows):
        return None
    p, depth, growth = len(s.outputs), model.depth, np.abs(model.poles()).max()
    length = math.ceil(math.log(GROWTH, growth)) if growth > 1 else count
    stretches = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > 1))
    pieces = [each[i : i + length] for each in stretches for i in range(0, len(each), length)]
    runs = [model.run(s.deviations[each[0] - depth : each[-1] + 2])[depth + 1 :, :p] for each in pieces]
    measured, predicted = s.log.values[rows + 1, :p], np.vstack(runs) + s.mean[:p]
    naive = s.log.values[np.concatenate([np.full(len(each), each[0]) for each in pieces]), :p]
    error, naive_error = (np.sqrt(np.square(each - measured).mean(axis=0)) for each in (predicted, naive))
    return FreeRun(rows + 1, measured, predicted, naive, len(pieces), error, naive_error)


def gains(model: Model) -> Array:
    """(3, outputs, inputs): the steady gains, and the ends of their 90% intervals."""
    best, *drawn = (np.linalg.lstsq(*each.balance(), rcond=0)[0] for each in (model, *model.drawn()))
    return np.array([best, *np.quantile(drawn, BAND, axis=0)])


def time_constants(model: Model) -> Array:
    """In stages, the slowest first. An oscillation counts once, and one that is negative is of a mode that grows."""
    poles = model.poles()
    with np.errstate(divide="ignore"):
        constants: Array = -1 / np.log(np.sort(np.abs(poles[poles.imag >= 0]))[::-1])
    return constants


def step_responses(model: Model, column: int) -> Array:
    """(3, stages, outputs): after a unit step of this input, and the ends of the 90% band."""
    s, depth = model.signals, model.depth
    stages = depth + int(np.clip(4 * abs(time_constants(model)[0]), 10, min(len(model.rows), 400)))
    step = np.zeros((depth + stages, len(s.names)))
    step[depth:, column] = 1
    without_intercept = np.arange(model.theta.shape[1]) > 0
    best, *drawn = (
        replace(each, theta=each.theta * without_intercept).run(step)[depth:, s.outputs]
        for each in (model, *model.drawn())
    )
    return np.array([best, *np.quantile(drawn, BAND, axis=0)])
