"""The ways in which the solver stops short, and linear algebra that raises those and not NumPy's own error."""

import numpy as np

from ...arrays import Array
from ...errors import LimitError

SINGULAR = (
    "Rounding has made a matrix of the solution singular. Either the penalty is within rounding of the critical one, "
    "or the weights differ by too many orders of magnitude. Raise the penalty a little, or raise R."
)


class Unbounded(Exception):
    """At some stage, penalty * I - Xi' P Xi is not positive definite."""


class Singular(LimitError):
    """Rounding has made a matrix singular that is not so in exact arithmetic."""


class Overflow(LimitError):
    """The values pass the largest floating-point number."""


class Undecidable(LimitError):
    """Rounding hides whether the game has a value."""


def require_finite(value: Array, stages: int) -> None:
    """Refuse a value that is about to overflow."""
    if not np.abs(value).max() < 1e290:
        raise Overflow(
            f"The cost-to-go overflows within {stages:,} stages of the end. Shorten the horizon; steady_state "
            "tells whether B leaves a costly mode unstable."
        )


def solved(matrix: Array, right: Array) -> Array:
    """`np.linalg.solve`."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        raise Singular(SINGULAR) from None


def cholesky(matrix: Array) -> Array:
    """`np.linalg.cholesky`, of a matrix that is definite in exact arithmetic."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise Singular(SINGULAR) from None
