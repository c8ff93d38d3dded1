"""Checks at the boundary: each turns what a caller typed into one well-formed value, or explains why not."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Array, frozen, least_eigenvalue, symmetric, unit_diagonal
from ..errors import InputError

# Asymmetry or negativity, relative to the entries concerned, that counts as rounding.
ROUNDING = 1e-10


def numeric(name: str, value: Any, allows_nan: bool = False, copy: bool = True) -> Array:
    """An array of finite real numbers. Without `copy` it may be the caller's own."""
    if getattr(value, "requires_grad", False):
        value = value.detach()
    if hasattr(value, "toarray"):
        value = value.toarray()
    if hasattr(value, "isna") and all(kind.kind in "iuf" for kind in np.ravel(value.dtypes)):
        value = value.to_numpy(dtype=float, na_value=np.nan)  # The nullable types of pandas.
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be rectangular: give every row the same length.") from None
    if array.dtype.kind not in "iuf" or np.ma.is_masked(value):
        raise InputError(f"{name} must hold real numbers, got {value!r:.60}. Give plain numbers only.")
    if array.size == 0:
        raise InputError(f"{name} is empty, with shape {array.shape}. Give at least one number.")
    is_valid = ~np.isinf(array) if allows_nan else np.isfinite(array)
    if not is_valid.all():
        index = tuple(np.argwhere(~np.atleast_1d(is_valid))[0].tolist())
        bad = np.atleast_1d(array)[index]
        raise InputError(f"{name} must be finite, got {bad} at index {list(index)}. Correct that entry.")
    return np.array(array, dtype=np.float64, order="C") if copy else np.asarray(array, dtype=np.float64)


def whole(name: str, value: Any, least: int = 1, most: int = 2**53) -> int:
    """A whole number within bounds. 1e9 is one."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and least <= value <= most and value == int(value)):
        bounds = f"of at least {least}" if most == 2**53 else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {bounds}, got {value!r}.")
    return int(value)


def nonnegative(name: str, value: Any) -> float:
    """A finite number that is at least zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, got {value!r}.")
    return float(value)


def penalty(value: Any, name: str = "penalty") -> float:
    """A positive number. Infinity may be spelled "inf", as JSON needs."""
    if isinstance(value, str) and value.strip().lower() in ("inf", "infinity"):
        return math.inf
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 1e-200:
        raise InputError(f"{name} must be a positive number, or inf for plain LQG, got {value!r}.")
    return float(value)


def vector(name: str, value: Any, size: int) -> Array:
    """A flat vector, from a flat, row or column one."""
    array = numeric(name, value)
    if array.size != size or array.squeeze().ndim > 1:
        raise InputError(f"{name} must be a vector of {size} numbers, got shape {array.shape}.")
    return frozen(array.reshape(size))


def series(name: str, value: Any, width: int) -> Array:
    """Rows in time order. A flat vector is one column."""
    array = numeric(name, value)
    if array.ndim == 1 and width == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != width:
        raise InputError(f"{name} must have {width} columns and one row a stage, got shape {array.shape}.")
    return array


def square(name: str, value: Any) -> Array:
    """A square matrix of any size."""
    array = np.atleast_2d(numeric(name, value))
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"{name} must be square, got shape {array.shape}. Give one row for each state.")
    return frozen(array)


def channel(name: str, value: Any, n: int, row: str = "state of A") -> Array:
    """A matrix with n rows. A flat vector is one column, and a scalar that multiple of the identity."""
    array = numeric(name, value)
    if array.ndim == 0:
        array = array * np.eye(n)
    elif array.ndim == 1 and n in (1, array.size):
        array = array.reshape(n, -1)
    if array.ndim != 2 or len(array) != n:
        raise InputError(
            f"{name} must have {n} rows, one for each {row}, got shape {array.shape}. Check whether it is transposed."
        )
    return frozen(array)


def sensors(value: Any, n: int, name: str = "C") -> Array:
    """A matrix with n columns. A flat vector is one row, and a scalar that multiple of the identity."""
    array = numeric(name, value)
    if array.ndim == 0:
        array = array * np.eye(n)
    elif array.ndim == 1 and n in (1, array.size):
        array = array.reshape(-1, n)
    if array.ndim != 2 or array.shape[1] != n:
        raise InputError(
            f"{name} must have {n} columns, one for each state of A, got shape {array.shape}. Give one sensor a row."
        )
    return frozen(array)


def weight(name: str, value: Any, size: int) -> Array:
    """A symmetric semidefinite matrix, from a scalar, a diagonal or the matrix."""
    array = numeric(name, value)
    if array.ndim == 0:
        array = array * np.eye(size)
    elif array.size == size and array.squeeze().ndim <= 1:
        array = np.diag(array.ravel())
    if array.shape != (size, size):
        raise InputError(
            f"{name} must be a scalar, {size} diagonal entries or a {size} x {size} matrix, got shape {array.shape}."
        )
    # A unit diagonal makes the checks independent of the units of each component.
    scale = np.sqrt(np.maximum(np.abs(array.diagonal()), 1e-4 * np.abs(array).max()))
    scale[scale == 0] = 1
    unit = array / scale / scale[:, None]
    if np.abs(unit - unit.T).max() > ROUNDING:
        i, j = np.unravel_index(np.abs(unit - unit.T).argmax(), unit.shape)
        raise InputError(
            f"{name} must be symmetric, got {array[i, j]} at [{i}, {j}] and {array[j, i]} at [{j}, {i}]. "
            f"Correct one of them, or pass ({name} + {name}') / 2."
        )
    array = symmetric(array)
    if least_eigenvalue(symmetric(unit)) <= -ROUNDING:
        raise InputError(
            f"{name} must be positive semidefinite, got the eigenvalue {least_eigenvalue(array):.3g}. Check the signs, "
            "and give more digits if it was rounded."
        )
    return frozen(array)


def cross_term(value: Any, Q: Array, R: Array) -> Array:
    """An S with which no stage can have a negative cost."""
    if value is None:
        return frozen(np.zeros((len(Q), len(R))))
    S = channel("S", value, len(Q)) if np.ndim(value) or np.any(value) else frozen(np.zeros((len(Q), len(R))))
    if S.shape[1] != len(R):
        raise InputError(f"S must have {len(R)} columns, one for each control, got shape {S.shape}.")
    if least_eigenvalue(unit_diagonal(np.block([[Q, S], [S.T, R]]))[0]) <= -ROUNDING:
        raise InputError(
            "S is too large for Q and R: [[Q, S], [S', R]] must be positive semidefinite. A stage costs 2 x'Su, so "
            "check the factor 2, and give more digits if they were rounded."
        )
    return S


def labels(name: str, value: Iterable[str] | None, letter: str, size: int) -> tuple[str, ...]:
    """One name for each component: x1, x2 and so on unless given."""
    if value is None:
        return tuple(f"{letter}{i + 1}" for i in range(size))
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if len(names) != size or not all(isinstance(item, str) for item in names):
        raise InputError(f"{name} must be a list of {size} strings, got {value!r}.")
    # A file name that is not UTF-8 holds characters that can be neither written nor drawn.
    return tuple(each.encode(errors="backslashreplace").decode() for each in names)
