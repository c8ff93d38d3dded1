"""What all the environments share: settings that are fixed once they are made, and their one error."""

from operator import attrgetter
from typing import Any

from gymnasium.error import ResetNeeded

from ..errors import InputError, unknown
from ..problem import Problem


class Fixed:
    """An attribute that can be read at this path, and refuses to be set: that would have no effect."""

    def __init__(self, path: str) -> None:
        self._read = attrgetter(path)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: object, owner: type) -> Any:
        return self if env is None else self._read(env)

    def __set__(self, env: object, value: object) -> None:
        raise InputError(f"An environment's {self._name} is fixed when it is made. Make a new environment.")


class FixedSettings:
    """The arguments that all the environments share."""

    _problem: Problem

    problem = Fixed("_problem")
    penalty = Fixed("_problem.penalty")
    horizon = Fixed("_problem.horizon")


def checked_render_mode(mode: str | None) -> str | None:
    """The mode, if it is one that the environments have."""
    if mode not in (None, "rgb_array"):
        raise unknown("render_mode", mode, ["rgb_array"])
    return mode


class NotRunningError(InputError, ResetNeeded):
    """There is no episode to step."""

    def __init__(self, message: str = "The episode has ended, or has not begun. Call reset() first.") -> None:
        super().__init__(message)
