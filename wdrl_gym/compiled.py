"""How the hot loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[F], F]:
    """Compile with Numba, cached on disk and without the GIL.

    Numba's own thread pool is never used, because it does not survive a fork. Its cache notices changes to
    the function's own file only, so compiled functions that call each other share a file.
    """

    def decorate(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
            return cast(F, numba.njit(**settings)(function))

    return decorate


def entry_point(function: Any, first: Any, *like: Any) -> Callable[..., Any]:
    """The function with its first argument bound, and no check of types: the others must be `like` these."""
    return partial(function.compile(tuple(map(numba.typeof, (first, *like)))), first)
