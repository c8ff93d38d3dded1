"""What the library raises and warns. Every message names the cause and the remedy."""

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used as it is."""


class PenaltyError(InputError):
    """The penalty is so small that the adversary's gain is unbounded."""


class NoSteadyStateError(InputError):
    """The problem has no steady state that passes the checks."""


class LimitError(InputError):
    """The request does not fit the limits of memory, time or floating point."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class WDRLWarning(UserWarning):
    """A result holds, with a qualification that the user must know."""


def require_extra(module: str, extra: str) -> None:
    """Raise one line with the install command unless `module` is installed."""
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(
            f'{module} is not installed: run pip install ".[{extra}]" in a clone, or else "wdrl-gym[{extra}]".'
        )


def unknown(kind: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(given).casefold(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {given!r}.{hint} Choose from: {', '.join(names.values())}.")
