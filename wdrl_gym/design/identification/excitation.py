"""Whether a log can tell what the controls do and, if it cannot, what experiment would."""

import numpy as np
import scipy.stats

from ...errors import InputError
from ..regression import unexplained
from .arx import Model
from .signals import Signals, lagged

EXPERIMENT = (
    "Step {name} between two levels, far enough apart for the outputs to move well beyond their noise. Hold each "
    "level for a random time, about as long as the plant takes to respond, and log ten or more such steps."
)
FEEDBACK = 0.01  # of a control's variance. If the outputs explain all but this, the log was taken under feedback.
TOGETHER = 1e-3  # the same, for what the other inputs explain
REGULAR = 1e-7  # the same, for what its own last two values explain
SLIGHT = 0.01  # of its level, for a control's deviation
LEVEL = 0.05  # the chance that a control with no effect passes


def require_movement(signals: Signals) -> None:
    """Refuse a column that is constant, and a control that does not move by itself."""
    for i in np.flatnonzero(signals.range <= 1e-13 * np.abs(signals.mean)).tolist():
        name = signals.names[i]
        remedy = EXPERIMENT.format(name=name) if i in signals.controls else "Check its sensor, or leave it out."
        raise InputError(f"{name} never moves from {signals.mean[i]:g}, so the log says nothing of it. {remedy}")
    inputs = lagged(signals.disturbances + signals.controls, 1)
    root = signals.root(inputs, np.arange(len(signals.deviations)))
    for i, name in enumerate(signals.named(signals.controls), 1 + len(signals.disturbances)):
        if root[i, i] ** 2 < TOGETHER * np.square(root[:, i]).sum():
            raise InputError(
                f"{name} only ever moves with other columns, so their effects cannot be told apart. Move it by itself, "
                "in steps at random times."
            )


def feedback_doubt(signals: Signals) -> str:
    """Under feedback alone, a fit finds the controller, and not the plant."""
    depth = int(np.clip(len(signals.deviations) // (10 * len(signals.names)), 1, 4))
    while depth and len(signals.rows([(0, depth)])) < 4 * (depth + 1) * len(signals.names):
        depth -= 1
    inputs = lagged(signals.controls, depth, 1) + lagged(signals.disturbances, depth + 1)
    terms = inputs + lagged(signals.outputs, depth + 1)
    root = signals.root(terms + lagged(signals.controls, 1), signals.rows(terms))
    regressors, controls = np.hsplit(root, [1 + len(terms)])
    without, left = (
        np.square(unexplained(regressors[:, :size], controls)).sum(axis=0) for size in (1 + len(inputs), None)
    )
    for i in np.flatnonzero((left < FEEDBACK * without) & (without > 1e-12 * np.square(controls).sum(axis=0))):
        name = signals.names[signals.controls[i]]
        return (
            f"{name} follows from the outputs almost exactly, so the log was taken under feedback with no excitation. "
            f"It shows the controller, and not the plant. Add a random signal to {name}, or step the set point ten or "
            "more times, and log again. If there was no feedback, the outputs respond within the row: log faster."
        )
    return ""


def regularity_doubt(signals: Signals) -> str:
    """One sine wave, or one ramp, shows a single frequency. Any dead time then fits as well as any other."""
    for column in signals.controls:
        terms = lagged([column], 3, -1)
        root = signals.root(terms, signals.rows(terms))
        if np.square(unexplained(root[:, [0, 2, 3]], root[:, [1]])).sum() < REGULAR * np.square(root[:, 1]).sum():
            name = signals.names[column]
            return f"{name} is one wave or ramp, which shows too little of the plant. {EXPERIMENT.format(name=name)}"
    return ""


def undetermined(signals: Signals) -> InputError:
    """The error for a log to which no model of the orders that were asked for can be fitted."""
    return InputError(
        feedback_doubt(signals)
        or "The log does not determine so many lags. Lower the order, leave out any column that repeats others, or log "
        f"anew. {EXPERIMENT.format(name='each control')}"
    )


def gain_doubt(model: Model, tried: list[range]) -> str:
    """Whether each control's lasting effect is beyond chance. A delay that was picked from many must show more."""
    s = model.signals
    for column, delay, delays in zip(s.controls, model.structure.delays, tried, strict=False):
        threshold = scipy.stats.chi2.isf(LEVEL / (1 if delay == delays.start else len(delays)), len(s.outputs))
        summed = model.summed([column])[:, 0]
        effect = np.linalg.solve(model.noise, model.theta @ summed) / np.linalg.norm(summed @ model.spread)
        if effect @ effect < threshold:
            name, deviation = s.names[column], s.deviations[:, column].std()
            is_slight = deviation < SLIGHT * abs(s.mean[column])
            cause = f"{name} hardly moved, by {deviation:.2g} about {s.mean[column]:g}, so the" if is_slight else "The"
            return (
                f"{cause} sign of the gain of {name} is uncertain: its lasting effect on the outputs is lost in their "
                f"noise. {EXPERIMENT.format(name=name)} If the dead time is long, give the delay, or resample."
            )
    return ""
