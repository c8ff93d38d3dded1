"""Plants in continuous time, and the state-space objects of python-control and SciPy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import expm, matrix_balance

from ..arrays import Array
from ..errors import InputError
from . import checks
from .definition import Problem, from_dict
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
    system: Any, *, sample_time: float | None = None, disturbance_inputs: Sequence[int] | None = None, **arguments: Any
) -> Problem:
    """A problem whose plant is a python-control or SciPy state-space object. D is not used.

    Args:
        sample_time: for a continuous-time system, which is discretised by zero-order hold.
        disturbance_inputs: the positions of the system's inputs that are disturbances. Or pass `Xi`, in the
            system's own kind of time.
        arguments: the other arguments of `Problem`. The weights are those of one stage. With `sensor_cov` and
            no `C`, the controller sees only the system's outputs; with neither, it sees the state.
    """
    if not all(hasattr(system, key) for key in ("A", "B", "dt")):
        raise InputError(
            f"system must be a state-space object with A, B and dt, got {type(system).__name__}. "
            "Convert it with control.ss(system) or system.to_ss()."
        )
    if clash := sorted({"A", "B", *(() if disturbance_inputs is None else ("Xi",))} & set(arguments)):
        raise InputError(f"{', '.join(clash)} would be taken from the system. Leave the argument out.")
    values = {"A": system.A, "B": system.B, **arguments}
    if values.get("sensor_cov") is not None and values.get("C") is None:
        if np.any(system.D):
            raise InputError("The system's D is not zero, but sensors read the state alone. Give C, or make D zero.")
        values["C"] = system.C
    if disturbance_inputs is not None:
        B = np.asarray(system.B)
        chosen = [checks.whole("disturbance_inputs", i, 0, B.shape[1] - 1) for i in disturbance_inputs]
        values.update(B=np.delete(B, chosen, axis=1), Xi=B[:, chosen])
    if is_continuous(system):
        if sample_time is None:
            raise InputError("The system is in continuous time. Pass sample_time to discretise it.")
        return from_dict(discretized(values, sample_time))
    if sample_time is not None and system.dt is not True and not np.isclose(sample_time, system.dt, atol=0):
        raise InputError(f"The system is already sampled at {system.dt}, not {sample_time}. Omit sample_time.")
    return from_dict({"stage_duration": sample_time if system.dt is True else system.dt, **values})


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
