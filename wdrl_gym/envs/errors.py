"""The error that is both ours and Gymnasium's."""

from gymnasium.error import ResetNeeded

from ..errors import InputError


class NotRunningError(InputError, ResetNeeded):
    """There is no episode to step."""

    def __init__(self, message: str = "The episode has ended, or has not begun. Call reset() first.") -> None:
        super().__init__(message)
