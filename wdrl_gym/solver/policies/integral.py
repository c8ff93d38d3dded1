"""Integral action. The sums of the tracking errors become further states, with a weight in the cost.

The controller adds up the errors that it measures, and not those that it predicts. So whenever the loop comes to rest
within the limits, they are zero, whatever is wrong with the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...arrays import Array, unit_diagonal
from ...errors import InputError, unknown
from ...problem import (
    Problem,
    checks,
    mean_drifts,
    output_names,
    rows_for,
    sensors_of,
    steady_target,
    undelayed,
    with_further_states,
    without_sensors,
)
from ...stage_tables import at_stages
from ..core.game import game_of
from ..core.observability import balanced
from ..estimation.output_feedback import observer_controller
from ..evaluation.threshold import critical_penalty
from ..steady.steady_state import SteadyState, steady_state
from .dynamic import LinearController
from .protocol import LinearPolicy

# True chooses the outputs, names say which, and a dict also gives the weight of each one's sum of errors.
Integral = bool | str | Sequence[str] | Mapping[str, float]

# In stages, plus twice any delay: an error that has lasted this long costs as much again through its sum.
INTEGRAL_TIME = 10
AVERAGING = 0.1  # the share of the newest error in an estimate of the load


def wants_integral(integral: Integral) -> bool:
    if not isinstance(integral, bool | np.bool_ | str | list | tuple | Mapping):
        raise InputError(f"integral must be True, False or the names of measured outputs, got {integral!r:.60}.")
    return bool(integral)


def held_outputs(problem: Problem, integral: Integral = True) -> tuple[Any, Array]:
    """The positions of the measured outputs to hold at their set points, and their weights.

    By default they are those that cost anything. If the controls cannot hold all of those, they are the ones whose
    set point is not zero, or else the costliest.
    """
    C, names, m = sensors_of(problem)[0], list(output_names(problem)), problem.n_controls
    directions = np.linalg.pinv(C)
    weights = (problem.Q @ directions * directions).sum(axis=0)
    if not weights.any():  # The cost is of states that no sensor reads. At rest, those move with the outputs.
        states = steady_target(problem, C, 0, np.eye(len(C) + 1, len(C), -1))[0]
        weights = ((states[1:] - states[0]) @ problem.Q * (states[1:] - states[0])).sum(axis=1)
    costly = np.flatnonzero(weights > 1e-12 * weights.max())
    if isinstance(integral, str | list | tuple | Mapping):
        chosen = [integral] if isinstance(integral, str) else integral
        for name in set(chosen) - set(names):
            raise unknown("measured output", name, names)
        choices = [np.array([names.index(name) for name in chosen])]
    else:
        has_set_point = (rows_for(problem, "state_reference") @ C[costly].T).any(axis=0)
        ranked = np.sort(weights)[::-1]
        choices = [costly, costly[has_set_point], costly[weights[costly] > ranked[min(m, len(C) - 1)]]]
    for outputs in choices:
        has_weights = isinstance(integral, Mapping) or np.isin(outputs, costly).all()
        if outputs.size and has_weights and _can_hold(problem, C[outputs]):
            return outputs, weights[outputs]
    raise InputError(
        f"Integral action needs measured outputs that have a weight in Q, and that the {m} control(s) can hold at any "
        "values. Name those, as in integral="
        + (f"[{names[costly[0]]!r}]." if costly.size else f"{{{names[0]!r}: 0.01}}, with the weights of their sums.")
    )


def _can_hold(problem: Problem, outputs: Array) -> bool:
    """Whether the plant has no zero at 1."""
    outputs = outputs / np.abs(outputs).max(axis=1, keepdims=True).clip(1e-300)
    A, _, units = balanced(problem.A, outputs.T @ outputs)
    system = np.block([[A - np.eye(len(A)), problem.B * units[:, None]], [outputs / units, 0 * outputs @ problem.B]])
    system /= unit_diagonal(system.T @ system)[1]
    gram = system @ system.T
    return bool(gram.diagonal().all() and np.linalg.eigvalsh(unit_diagonal(gram)[0])[0] > 1e-14)


def integral_weights(problem: Problem, integral: Integral) -> dict[str, float]:
    """Each held output's name, and the weight of its sum of errors."""
    (outputs, weights), names = held_outputs(problem, integral), output_names(problem)
    if isinstance(integral, Mapping):
        if not all(checks.nonnegative("A weight of integral", weight) for weight in integral.values()):
            raise InputError("The weights of integral must be positive. Leave out an output that needs none.")
        return dict(integral)
    weights = weights / (INTEGRAL_TIME + 2 * problem.input_delay) ** 2
    return {names[i]: float(weight) for i, weight in zip(outputs, weights, strict=True)}


def with_integrators(problem: Problem, integral: Integral) -> tuple[Problem, Any]:
    """The problem with the sums as its last states, and the positions of their outputs."""
    outputs = held_outputs(problem, integral)[0]
    plant, names = undelayed(problem), output_names(problem)
    C, sensor_cov = sensors_of(plant)
    changes = with_further_states(
        plant,
        [f"sum of the errors of {names[i]}" for i in outputs],
        np.hstack([C[outputs], np.eye(len(outputs))]),
        known_input=-rows_for(plant, "state_reference") @ C[outputs].T,
        weight=np.array([*integral_weights(problem, integral).values()]),
    )
    sensors = {"C": np.pad(C, ((0, 0), (0, len(outputs)))), "sensor_cov": sensor_cov, "Qf": 0}
    return plant.replace(**changes | sensors), outputs


def integral_threshold(problem: Problem, integral: Integral) -> float:
    """What the penalty must exceed for `integral_design`."""
    whole = without_sensors(with_integrators(problem, integral)[0])
    return max(critical_penalty(each, stationary=True) for each in (whole, problem))


def integral_design(problem: Problem, integral: Integral) -> tuple[Problem, SteadyState]:
    """`with_integrators`, and its steady state, whose policy has the estimator of the problem without them."""
    whole, outputs = with_integrators(problem, integral)
    steady, count, period = steady_state(without_sensors(whole)), len(outputs), problem.period or 1
    n, p = whole.n_states - count, problem.n_outputs
    design = None if problem.C is None else steady_state(problem)._design
    gain = np.pad(design.gain if design else np.eye(n, p)[None], ((0, 0), (0, count), (0, 0)))
    gain = at_stages(gain, np.arange(period))
    observer = observer_controller(whole, game_of(whole, period), steady._loop.gain, steady._responses, gain, True)
    matrices = {key: np.array(value) for key, value in observer._stored()[1].items()}
    matrices["A"][:, n:] = np.eye(count, n + count, n)
    matrices["B"][:, n:] = np.eye(p)[outputs]
    matrices["state_offset"][:, n:] = at_stages(rows_for(whole, "known_input"), np.arange(period))[:, n:]
    # At a limit the sums are drawn back, about as fast as they grow. Any faster, and they would cancel the feedback.
    matrices["anti_windup"][:, n:] = np.linalg.pinv(matrices["C"][..., n:]) / INTEGRAL_TIME
    return whole, replace(steady, policy=_controller(whole, matrices), estimator_gain=gain, _design=design)


def with_load_estimate(whole: Problem, steady: SteadyState) -> tuple[LinearController, Array]:
    """The controller of `integral_design` and its estimator's gain, with a further state for each of its own.

    These are a moving average of the model's one-step errors, and do not change the control. MPC adds them to each
    stage of its plan. Without them it would foresee limits that never come under a load, and hold back for ever.
    """
    n, m, p, phases = whole.n_states, whole.n_controls, whole.n_outputs, np.arange(whole.period or 1)
    own, gain = cast(LinearController, steady.policy)._stored()[1], cast(Array, steady.estimator_gain)
    y, z, load, shortfall, one = np.split(np.eye(p + 2 * n + m + 1), np.cumsum([p, n, n, m]))
    asked = own["C"] @ z + own["D"] @ y + own["control_offset"][..., None] * one
    following = own["A"] @ z + own["B"] @ y + own["anti_windup"] @ shortfall + own["state_offset"][..., None] * one
    correction = gain @ (y - sensors_of(whole)[0] @ z)
    predicted = whole.A @ (z + correction) + whole.B @ (asked + shortfall) + mean_drifts(whole, phases)[..., None] * one
    averaged = (1 - AVERAGING) * (load + AVERAGING * correction) + AVERAGING * (following - predicted)
    B, A, anti_windup, offset = np.split(np.hstack([following, averaged]), np.cumsum([p, 2 * n, m]), axis=-1)
    matrices = {"A": A, "B": B, "anti_windup": anti_windup, "state_offset": offset[..., 0]}
    wider = own | matrices | {"C": np.pad(own["C"], ((0, 0), (0, 0), (0, n)))}
    return _controller(whole, wider), np.hstack([gain, AVERAGING * gain])


def _controller(whole: Problem, matrices: dict[str, Array]) -> LinearController:
    """From matrices for each phase. Its first states are those of the problem."""
    further = matrices["A"].shape[-1] - whole.n_states
    return LinearController(
        **cast(dict[str, Any], matrices if whole.period else {key: value[0] for key, value in matrices.items()}),
        initial_state=np.pad(whole.initial_mean, (0, further)),
        sensors=np.pad(sensors_of(whole)[0], ((0, 0), (0, further))),
        period=whole.period,
        stage_duration=whole.stage_duration,
    )


def stationary_policy(problem: Problem, integral: Integral = False) -> LinearPolicy:
    """The steady state's policy, with or without integral action."""
    return (integral_design(problem, integral)[1] if wants_integral(integral) else steady_state(problem)).policy
