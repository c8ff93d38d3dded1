"""The ways in which a recursion stops short. The first is the game's doing; the others are floating point's."""

from ..errors import LimitError


class Unbounded(Exception):
    """At some stage, penalty * I - Xi' P Xi is not positive definite."""


class Singular(LimitError):
    """Rounding has swamped R in the control's curvature."""


class Overflow(LimitError):
    """The values pass the largest floating-point number."""


class Undecidable(LimitError):
    """Rounding hides whether the game has a value."""
