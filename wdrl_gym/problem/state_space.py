"""Plants in continuous time, and the state-space objects of python-control and SciPy."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag, expm, matrix_balance, orth

from ..arrays import Array, invariant_span
from ..errors import InputError
from . import checks
from .definition import Problem
from .outputs import Outputs, problem_with_outputs
from .stage_data import any_stage_vectors, stage_rows


def discretized(values: Mapping[str, Any], sample_time: Any) -> dict[str, Any]:
    """The problem's arguments with dx/dt = A x + B u + Xi w + c replaced by its zero-order hold."""
    if checks.nonnegative("sample_time", sample_time) == 0:
        raise InputError("sample_time must be positive, got 0. Give the time between two stages.")
    if missing := [key for key in ("A", "B", "Xi") if key not in values]:
        raise InputError(f"The continuous-time model has no {', '.join(missing)}. Add what is missing.")
    A = checks.square("A", values["A"])
    n = len(A)
    B, Xi = checks.channel("B", values["B"], n), checks.channel("Xi", values["Xi"], n)
    held = _held(A, np.hstack([B, Xi]), sample_time)
    if values.get("known_input") is not None:
        rates = any_stage_vectors("known_input", stage_rows(values, "known_input", n), n)
        values = {**values, "known_input": rates @ _held(A, np.eye(n), sample_time)[:, n:].T}
    return {
        "stage_duration": sample_time,
        **values,
        **dict(zip(("A", "B", "Xi"), np.hsplit(held, [n, n + B.shape[1]]), strict=True)),
    }


def from_state_space(
    system: Any,
    *,
    sample_time: float | None = None,
    disturbance_inputs: Sequence[int] | None = None,
    performance_outputs: Sequence[int] | None = None,
    measured_outputs: Sequence[int] | None = None,
    **arguments: Any,
) -> Problem:
    """A problem whose plant is a state-space system or a transfer function, of python-control or SciPy.

    Args:
        sample_time: for a continuous-time system, which is discretised by zero-order hold.
        disturbance_inputs: the positions of the system's inputs that are disturbances. Or pass `Xi`, in the
            system's own kind of time. With neither, a transfer function's disturbance adds to its input.
        performance_outputs: the positions of the outputs whose squares are a stage's cost. Any `Q` and `R` add to it.
        measured_outputs: those that the controller sees. One that contains a stage's disturbance arrives at the next
            stage, since the adversary moves after the controller. Any other is read before the control changes.
            With `sensor_cov` and no `C`, all outputs are measured; with none of the three, the state is.
        arguments: the other arguments of `Problem`, and a problem file's `Qz`, `z_reference`, `z_offset` and
            `y_offset`. The weights are those of one stage.

    A transfer function's states have no meaning, so by default all its outputs are both weighed and measured.
    """
    A, B, C, D = _matrices(system)
    if clash := sorted({"A", "B", "Cz", "Dz", *(() if disturbance_inputs is None else ("Xi",))} & set(arguments)):
        raise InputError(f"{', '.join(clash)} would be taken from the system. Leave the argument out.")
    chosen, everything = _positions("disturbance_inputs", disturbance_inputs, B.shape[1]), range(len(C))
    controls = [i for i in range(B.shape[1]) if i not in chosen]
    values = {"A": A, "B": B[:, controls], **({"Xi": B[:, chosen]} if chosen else {}), **arguments}
    if not hasattr(system, "A"):
        if "Q" in arguments:
            raise InputError("Q weighs states, and a transfer function has none of its own. Weigh its outputs with Qz.")
        performance_outputs = everything if performance_outputs is None else performance_outputs
        measured_outputs = everything if measured_outputs is None else measured_outputs
        if "Xi" not in values:
            values["Xi"], chosen = B, controls
    elif measured_outputs is None and values.get("sensor_cov") is not None and values.get("C") is None:
        measured_outputs = everything
    if "Xi" not in values:
        raise InputError("Say how the disturbance enters: give disturbance_inputs, or Xi.")
    width = checks.channel("Xi", values["Xi"], len(A)).shape[1]

    def outputs(name: str, positions: Sequence[int] | None) -> Outputs | None:
        rows = _positions(name, positions, len(C))
        direct = D[np.ix_(rows, chosen)] if chosen else np.zeros((len(rows), width))
        return Outputs(C[rows], D[np.ix_(rows, controls)], direct) if rows else None

    performance, measured = (
        outputs("performance_outputs", performance_outputs),
        outputs("measured_outputs", measured_outputs),
    )
    if measured and values.setdefault("C", measured.C) is not measured.C:
        raise InputError("C would be taken from the measured outputs. Leave one of the two out.")
    if measured and measured.E.any():
        logging.getLogger("wdrl_gym").info("A measured output contains the disturbance, so it arrives one stage later.")
    return problem_with_outputs(_in_discrete_time(values, system, sample_time), performance, measured)


def _positions(name: str, given: Sequence[int] | None, count: int) -> list[int]:
    positions = [checks.whole(name, i, 0, count - 1) for i in np.ravel([] if given is None else given).tolist()]
    if len(set(positions)) < len(positions):
        raise InputError(f"{name} has a position twice: {positions}. Give each once.")
    return positions


def _in_discrete_time(values: dict[str, Any], system: Any, sample_time: float | None) -> dict[str, Any]:
    if is_continuous(system):
        if sample_time is None:
            raise InputError("The system is in continuous time. Pass sample_time to discretise it.")
        return discretized(values, sample_time)
    if sample_time is not None and system.dt is not True and not np.isclose(sample_time, system.dt, atol=0):
        raise InputError(f"The system is already sampled at {system.dt}, not {sample_time}. Omit sample_time.")
    return {"stage_duration": sample_time if system.dt is True else system.dt, **values}


def _matrices(system: Any) -> list[Array]:
    """A, B, C and D."""
    if all(hasattr(system, key) for key in ("A", "B", "dt")):
        A, B = checks.square("A", system.A), checks.channel("B", system.B, len(np.atleast_2d(system.A)))
        C = np.asarray(getattr(system, "C", []), float).reshape(-1, len(A))
        return [A, B, C, np.broadcast_to(getattr(system, "D", 0.0), (len(C), B.shape[1]))]
    system = system.to_tf() if hasattr(system, "zeros") and not callable(system.zeros) else system
    if not all(hasattr(system, key) for key in ("num", "den", "dt")):
        raise InputError(f"system must be a state-space object or a transfer function, got {type(system).__name__}.")
    if isinstance(system.den, np.ndarray) and system.den.dtype != object:  # SciPy's has one input and one denominator.
        return _realized(
            [[each] for each in np.atleast_2d(system.num)], [[system.den]] * len(np.atleast_2d(system.num))
        )
    return _realized(system.num, system.den)


def _realized(numerators: Any, denominators: Any) -> list[Array]:
    """A minimal realisation. python-control needs Slycot for one with several inputs."""
    from scipy.signal import tf2ss

    shape, parts = (len(numerators), len(numerators[0])), []
    for i, j in np.ndindex(shape):
        if np.any(numerators[i][j]):
            try:
                A, B, C, D = tf2ss(np.trim_zeros(np.ravel(numerators[i][j]), "f"), denominators[i][j])
            except ValueError:
                raise InputError("The transfer function has more zeros than poles. Filter its derivative.") from None
            row, column = np.eye(shape[0])[:, [i]], np.eye(shape[1])[[j]]
            parts.append((A, B @ column, row @ C, row @ D @ column))
    if not any(B.any() and C.any() for _, B, C, _ in parts):
        raise InputError("The transfer function is only a gain, with no state to control. Give it its dynamics.")
    As, Bs, Cs, Ds = zip(*parts, strict=True)
    balanced, (units, _) = matrix_balance(block_diag(*As), permute=False, separate=True)
    reached = _reachable_part(balanced, np.vstack(Bs) / units[:, None], np.hstack(Cs) * units)
    transposed = _reachable_part(reached[0].T, reached[2].T, reached[1].T)
    return [transposed[0].T, transposed[2].T, transposed[1].T, np.sum(Ds, axis=0)]


def _reachable_part(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    basis = invariant_span(A, orth(B / np.where(B.any(axis=0), np.abs(B).max(axis=0), 1)), 1e-9)
    return basis.T @ A @ basis, basis.T @ B, C @ basis


def is_continuous(system: Any) -> bool:
    """For SciPy, a dt of None means continuous time. For python-control it means that nobody has said."""
    if system.dt is None and hasattr(system, "isctime"):
        raise InputError(
            "The system's dt is None, which python-control reads as neither continuous nor discrete time. Say which it "
            "is: build it with dt=0 for continuous time, or with its sample time (or dt=True) for discrete time."
        )
    return not system.dt


def _held(A: Array, inputs: Array, sample_time: float) -> Array:
    """[A, inputs] over one stage. `expm` works in balanced units, so that a small entry is as accurate as a large."""
    rates = np.pad(np.hstack([A, inputs]), ((0, inputs.shape[1]), (0, 0))) * sample_time
    with np.errstate(invalid="ignore"):  # SciPy also casts the scales to integers, which it does not use.
        balanced, (units, _) = matrix_balance(rates, permute=False, separate=True)
    exponential: Array = expm(balanced) * units[:, None] / units
    return exponential[: len(A)]
