"""How the hot loops are compiled."""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

from .arrays import Array
from .errors import InputError
from .stage_tables import row_index

F = TypeVar("F", bound=Callable[..., Any])
IS_DISABLED = bool(numba.config.DISABLE_JIT)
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


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells a user at a terminal, once, why nothing seems to happen. Loading from the cache raises no event."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = str(started.data["dispatcher"].py_func.__module__).startswith("wdrl_gym.")
        if is_ours and not self.is_given and sys.stderr and sys.stderr.isatty():
            self.is_given = True
            print("wdrl-gym is compiling its inner loops. This takes some seconds, and is cached.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def compiled(**options: Any) -> Callable[[F], F]:
    """Compile with Numba, cached on disk and without the GIL.

    Numba's own thread pool is never used, because it does not survive a fork.
    """

    def decorate(function: F) -> F:
        # Numba's cache notices changes to the function's own file only, and not to the functions and constants that
        # it imports. Naming the cache after all of those keeps it from going stale.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
        settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True, **options}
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


def require_compiler() -> None:
    """Refuse to run code that has no meaning as plain Python."""
    if IS_DISABLED:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but episodes are simulated only by compiled code. Unset that variable. "
            "The solver runs either way."
        )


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


compiled_row_index = helper()(row_index)


def _marker(*attributes: str) -> Any:
    """A statement for compiled code, which gives the function that it stands in these attributes of LLVM's.

    Its optional argument is a constant that says whether it applies.
    """

    def typed(_: Any, applies: Any = None) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            for attribute in attributes if getattr(applies, "literal_value", True) else ():
                builder.function.attributes.add(attribute)

        return numba.types.void(applies or numba.types.none), generate

    return (lambda *_: None) if IS_DISABLED else intrinsic(prefer_literal=True)(typed)


# The function is then optimised once, and not again at every call.
never_inline = _marker("noinline")
# LLVM then leaves the function's loops as they are, which is quick to compile. If the function is inlined, they are
# unrolled for its caller's sizes; that would not happen had they been unrolled for unknown sizes before.
optimize_for_size = _marker("minsize", "optsize")


@compiled(no_cpython_wrapper=True, _nrt=True)
def product(left: Array, right: Array, out: Array) -> None:
    """`np.dot` for the helpers, which cannot call it themselves because it may allocate."""
    never_inline()
    np.dot(left, right, out)
