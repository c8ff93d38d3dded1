"""How the hot loops are compiled."""

import hashlib
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])
RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import", re.MULTILINE)


@cache
def _digest(file: Path) -> str:
    """A hash of this module and of all that it imports from its own package, directly or not."""
    sources, pending = {}, [file]
    while pending:
        source = pending.pop()
        sources[source] = text = source.read_bytes()
        for dots, module in RELATIVE_IMPORT.findall(text.decode()):
            target = source.parents[len(dots) - 1].joinpath(*module.split("."))
            found = target.rglob("*.py") if target.is_dir() else [target.with_suffix(".py")]
            pending += [each for each in found if each not in sources]
    return hashlib.sha256(b"".join(sources[each] for each in sorted(sources))).hexdigest()[:8]


def compiled(**options: Any) -> Callable[[F], F]:
    """Compile with Numba, cached on disk and without the GIL.

    Numba's own thread pool is never used, because it does not survive a fork.
    """

    def decorate(function: F) -> F:
        # Numba's cache notices changes to the function's own file only, and not to the functions and constants that
        # it imports. Naming the cache after all of those keeps it from going stale.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
        settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
            return cast(F, numba.njit(**settings)(function))

    return decorate


def helper(**options: Any) -> Callable[[F], F]:
    """Compile a function that only compiled code calls, and that allocates nothing. It compiles much sooner."""
    return compiled(no_cpython_wrapper=True, _nrt=False, **options)


def inlined(function: F) -> F:
    """Compile a helper into each of its callers, so that their constants reach its loops."""
    return helper(forceinline=True)(function)


def entry_point(function: Any, first: Any, *like: Any) -> Callable[..., Any]:
    """The function with its first argument bound, and no check of types: the others must be `like` these."""
    return partial(function.compile(tuple(map(numba.typeof, (first, *like)))), first)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  Its BLAS is the one that Numba calls.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """NumPy and Numba each have a BLAS, and the idle threads of one spin on the cores that the other needs."""
    return cast(AbstractContextManager[Any], _thread_pools().limit(limits=1, user_api="blas"))
