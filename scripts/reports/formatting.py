"""Numbers as the reports print them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdrl_gym import Problem
from wdrl_gym.arrays import Array


def figure(value: float | None, digits: int = 5) -> str:
    """A number; a dash where there is none."""
    return "-" if value is None else f"{value + 0.0:.{digits}g}"


def percent(share: float) -> str:
    """A share. Below 1e-16 it is rounding."""
    if math.isinf(share):
        return "inf"
    if 10 <= abs(share) < 1e4:
        return f"{float(f'{100 * share:.3g}'):,.0f}%"
    return "0%" if abs(share) < 1e-16 else f"{100 * share:.3g}%"


def regret_text(score: Any) -> str:
    """A score's relative regret, unless it diverged: no average is then fair."""
    return f"{percent(score.diverged_fraction)} diverged" if score.diverged_fraction else percent(score.relative_regret)


def breach_text(share: float, largest: float) -> str:
    """How often and how far a limit was broken."""
    return f"{share:.1%} of stages, by up to {figure(largest, 3)}" if largest else "never"


def without_residue(array: Array) -> Array:
    """The array with zeros for what is only rounding."""
    return np.where(np.abs(array) > 1e-13 * np.abs(array).max(), array, 0.0)


def array_text(values: ArrayLike) -> str:
    """A vector or matrix on one line, unless it is large. Rounding residue prints as 0."""
    array = np.asarray(values)
    if array.size > 20:
        return f"{' x '.join(map(str, array.shape))} numbers, in the JSON"
    text = np.array2string(
        without_residue(array), 10**6, separator=", ", formatter={"float_kind": lambda v: figure(float(v))}
    )
    return " ".join(text.split())


def summary(problem: Problem) -> dict[str, Any]:
    """What identifies a problem in a report's data."""
    keys = ("name", "n_states", "n_controls", "n_disturbances", "penalty", "horizon")
    return {key: getattr(problem, key) for key in keys}


def heading(problem: Problem) -> str:
    """The same for a title."""
    return f"{problem.name} (penalty {problem.penalty:g}, horizon {problem.horizon:,})"
