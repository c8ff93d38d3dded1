"""Dynamic controllers: linear controllers with a state of their own."""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ...arrays import Array, frozen, matvec
from ...errors import InputError, require_extra
from ...problem import checks, is_continuous
from ...stage_tables import stretched
from ..core.observability import balanced
from .affine import AffinePolicy
from .protocol import Limiter, LinearPolicy

# What an anti-windup gain may leave of an unstable mode's effect on the control, after one stage.
LEAK = 1e-6


class LinearController(LinearPolicy):
    """A controller with a state z, such as a PI or an observer. From the measurement y it asks for the control u:

        u      = C z + D y + control_offset
        next z = A z + B y + state_offset + anti_windup (applied control - u)

    Args:
        A, B, C, D: D is zero by default, as are the offsets. Any of these, and `anti_windup`, may have a first axis
            of stages.
        anti_windup: (states, controls). By default it is zero for a stable A. Otherwise it is the gain that keeps z
            bounded at a limit, which for a PI resets the integral to agree with the applied control.
        initial_state: z at stage 0; zero by default.
        horizon, period: which stage has which matrices, as for `AffinePolicy`.
        stage_duration: the seconds between two stages, which must then be the problem's.
        sensors: for an observer, the matrix that gives from z the measurement that it expects. `skip_missing` needs it.

    Each argument is an attribute. The matrices have a first axis of stages if there is a horizon or a period.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        state_offset: ArrayLike | None = None,
        control_offset: ArrayLike | None = None,
        anti_windup: ArrayLike | None = None,
        initial_state: ArrayLike | None = None,
        horizon: int | None = None,
        period: int | None = None,
        stage_duration: float | None = None,
        sensors: ArrayLike | None = None,
    ) -> None:
        size = np.atleast_2d(checks.numeric("A", A, copy=False)).shape[-1]
        A, B, C = _stack("A", A, size, size), _stack("B", B, size, -1), _stack("C", C, -1, size)
        m, p = C.shape[1], B.shape[2]
        if anti_windup is None:
            anti_windup = _anti_windup(A[0], C[0])
        blocks = [
            [_stack("D", D, m, p), C, np.zeros((1, m, m)), _offsets("control_offset", control_offset, m)],
            [B, A, _stack("anti_windup", anti_windup, size, m), _offsets("state_offset", state_offset, size)],
        ]
        lengths = sorted({len(block) for line in blocks for block in line} - {1})
        if len(lengths) > 1:
            raise InputError(f"The controller's matrices are for {lengths} stages. Give each once, or for all stages.")
        table = np.block([[stretched(block, max(lengths, default=1)) for block in line] for line in blocks])
        table = table if lengths else table[0]
        # It maps (y, z, applied control - u) to (u, next z).
        self._law = AffinePolicy(table[..., :-1], table[..., -1], horizon, period)
        self._shape = m, p
        self.horizon, self.period = self._law.horizon, self._law.period
        self.stage_duration = None if stage_duration is None else checks.nonnegative("stage_duration", stage_duration)
        self.initial_state = checks.vector(
            "initial_state", np.zeros(size) if initial_state is None else initial_state, size
        )
        self.sensors = None if sensors is None else frozen(_stack("sensors", sensors, p, size)[0].copy())
        to_control, to_state = np.split(self._law.K, [m], axis=-2)
        self.D, self.C, _ = np.split(to_control, [p, p + size], axis=-1)
        self.B, self.A, self.anti_windup = np.split(to_state, [p, p + size], axis=-1)
        self.control_offset, self.state_offset = np.split(self._law.k, [m], axis=-1)

    def control(
        self, state: ArrayLike, measurement: ArrayLike, stage: int | None = None, *, skip_missing: bool = False
    ) -> Any:
        """The control that it asks for, for one state and measurement or for each of a batch.

        With `skip_missing`, a reading that is NaN makes no correction, and the estimate rests on the prediction.
        """
        inputs = self._inputs(state, measurement, skip_missing)
        return self._law(inputs, stage)[..., : self._shape[0]]

    def next_state(
        self,
        state: ArrayLike,
        measurement: ArrayLike,
        applied: ArrayLike,
        stage: int | None = None,
        *,
        skip_missing: bool = False,
    ) -> Any:
        """Its next state, given the control that was really applied. `skip_missing` is as for `control`."""
        inputs, m = self._inputs(state, measurement, skip_missing), self._shape[0]
        inputs[..., -m:] = _vectors("applied", applied, m) - self._law(inputs, stage)[..., :m]
        return self._law(inputs, stage)[..., m:]

    def _inputs(self, state: ArrayLike, measurement: ArrayLike, skip_missing: bool) -> Array:
        z = _vectors("state", state, len(self.initial_state))
        y = self._readings(z, measurement, skip_missing)
        return np.concatenate([y, z, np.zeros((*y.shape[:-1], self._shape[0]))], axis=-1)

    def _readings(self, state: Array, measurement: Any, skip_missing: bool) -> Array:
        """The checked measurement. Each reading that is skipped is replaced by the one that was expected."""
        given = checks.numeric("measurement", measurement, allows_nan=True)
        is_missing = np.isnan(given)
        if is_missing.any() and self.sensors is None:
            raise InputError(
                "The measurement is NaN, and this controller has no estimator to predict it. Repeat the last reading, "
                "or use a controller from solve or steady_state with skip_missing=True."
            )
        if is_missing.any() and not skip_missing:
            raise InputError("The measurement is NaN. To go on from the prediction alone, pass skip_missing=True.")
        y = _vectors("measurement", np.nan_to_num(given), self._shape[1])
        if state.shape[:-1] != y.shape[:-1]:
            raise InputError(f"Give one state for each measurement, got the shapes {state.shape} and {y.shape}.")
        return y if self.sensors is None else np.where(is_missing, state @ self.sensors.T, y)

    def _advance(self, state: Array, measurement: Array, stages: Any, limit: Limiter) -> tuple[Array, Array]:
        m, law = self._shape[0], self._law._rows(stages)
        outputs = matvec(law[..., : -m - 1], np.concatenate([measurement, state], axis=-1)) + law[..., -1]
        applied = limit(outputs[..., :m])
        return applied, outputs[..., m:] + matvec(law[..., m:, -m - 1 : -1], applied - outputs[..., :m])

    def _table_for(self, horizon: int, period: int) -> Array:
        return self._law._table_for(horizon, period)

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        keys = ("A", "B", "C", "D", "anti_windup", "state_offset", "control_offset")
        first_axis = slice(None) if self.horizon or self.period else None
        constants = {"initial_state": self.initial_state} | ({} if self.sensors is None else {"sensors": self.sensors})
        return constants, {key: getattr(self, key)[first_axis] for key in keys}

    @classmethod
    def from_state_space(
        cls, system: Any, *, reference: ArrayLike | None = None, anti_windup: ArrayLike | None = None
    ) -> "LinearController":
        """From a discrete-time system of python-control or SciPy, whose output is u. Its input is y.

        With a `reference`, one vector or a cycle of rows, its input is the error: reference - y.
        Its `dt` is the `stage_duration`, unless that is True or 1, which stand for any one stage.
        """
        try:
            system = system.to_ss() if hasattr(system, "to_ss") else system
        except (ValueError, NotImplementedError) as error:
            raise InputError(
                f"The system has no state-space form here: {error}. Filter any derivative so that it is proper, "
                "and build a system of several inputs with control.ss."
            ) from None
        if not all(hasattr(system, key) for key in ("A", "B", "C", "D", "dt")):
            raise InputError(f"system must be a system of python-control or SciPy, got {type(system).__name__}.")
        if not np.size(system.A):
            raise InputError("The system has no state. Pass its gain as AffinePolicy(K, k).")
        if is_continuous(system):
            raise InputError("The controller is in continuous time. Discretise it at the plant's stage, with c2d.")
        inputs, constant, period = np.vstack([system.B, system.D]), np.zeros(len(system.A) + len(system.C)), None
        if list(getattr(system, "input_labels", ()))[-1:] == ["one"]:
            inputs, constant = inputs[:, :-1], inputs[:, -1]
        if reference is not None:
            rows = _offsets("reference", reference, inputs.shape[1])[..., 0]
            inputs, constant, period = -inputs, constant + rows @ inputs.T, len(rows) if len(rows) > 1 else None
        (B, D), (f, h) = np.split(inputs, [len(system.A)]), np.split(constant, [len(system.A)], axis=-1)
        duration = None if system.dt == 1 else system.dt
        return cls(
            system.A,
            B,
            system.C,
            D,
            state_offset=f,
            control_offset=h,
            anti_windup=anti_windup,
            period=period,
            stage_duration=duration,
        )

    def to_state_space(self) -> Any:
        """A system of python-control from y to u, for use within the limits. Any offsets are a last input, "one"."""
        require_extra("control", "control")
        import control

        if not self._law._is_constant:
            raise InputError(
                "This controller changes with the stage, and a python-control system cannot. Use the stationary "
                "controller of a problem without a period."
            )
        A, B, C, D = (each.reshape(each.shape[-2:]) for each in (self.A, self.B, self.C, self.D))
        labels = [f"y[{i}]" for i in range(self._shape[1])]
        if self._law.k.any():
            B, D = np.column_stack([B, self.state_offset.ravel()]), np.column_stack([D, self.control_offset.ravel()])
            labels.append("one")
        outputs = [f"u[{i}]" for i in range(len(C))]
        return control.ss(A, B, C, D, self.stage_duration or True, inputs=labels, outputs=outputs)

    def __repr__(self) -> str:
        (m, p), size = self._shape, len(self.initial_state)
        return f"<LinearController: {p} measurements, {size} states, {m} controls, horizon {self.horizon}>"


def _vectors(name: str, value: ArrayLike, size: int) -> Array:
    array = np.atleast_1d(checks.numeric(name, value))
    if array.shape[-1] != size:
        raise InputError(f"{name} must hold {size} number(s), got shape {array.shape}.")
    return array


def _stack(name: str, value: ArrayLike | None, rows: int, columns: int) -> Array:
    """Matrices of this shape, in which -1 is free, as (stages, rows, columns)."""
    array = np.zeros((rows, columns)) if value is None else checks.numeric(name, value, copy=False)
    if (array.ndim < 2 and 1 in (rows, columns) and rows * columns in (array.size, -1)) or (
        array.ndim == 1 and -array.size == rows * columns
    ):
        array = array.reshape(rows, columns)
    fits = all(wanted in (-1, found) for wanted, found in zip((columns, rows), array.shape[::-1], strict=False))
    if array.ndim not in (2, 3) or not fits:
        shape = " x ".join("any" if size < 0 else str(size) for size in (rows, columns))
        raise InputError(
            f"The controller's {name} must be {shape}, got shape {array.shape}. Check the sizes of A, B and C."
        )
    return array.reshape(-1, *array.shape[-2:])


def _offsets(name: str, value: ArrayLike | None, size: int) -> Array:
    """One vector or a row for each stage, as (stages, size, 1)."""
    array = np.zeros(size) if value is None else checks.numeric(name, value)
    return _vectors(name, array.reshape(-1, 1) if size == 1 else array, size).reshape(-1, size, 1)


def _anti_windup(A: Array, C: Array) -> Array:
    """The gain of an observer of z from u, which makes A - gain C stable."""
    if np.abs(np.linalg.eigvals(A)).max() < 1 - 1e-9 or not C.any():
        return np.zeros(C.T.shape)
    units = balanced(A, C.T @ C)[2]
    A, C = A * units[:, None] / units, C / units
    R = LEAK * np.diag(np.where(C.any(axis=1), (C**2).sum(axis=1), 1))
    try:
        X = scipy.linalg.solve_discrete_are(A.T, C.T, np.eye(len(A)), R)
    except (ValueError, np.linalg.LinAlgError):
        raise InputError(
            "The controller has an unstable state that never reaches the control, so no gain keeps it bounded. "
            "Remove that state, or give anti_windup."
        ) from None
    gain: Array = np.linalg.solve(C @ X @ C.T + R, C @ X @ A.T).T / units[:, None]
    return gain
