"""The user's own objects, by the name "module:object"."""

import importlib
import re
import sys
from pathlib import Path
from typing import Any

from wdrl_gym import InputError


def is_object_name(name: str) -> bool:
    """Whether the name has that form."""
    return bool(re.fullmatch(r"\w[\w.]*:\w+", name))


def imported(name: str) -> Any:
    """The object, from the working folder or from an installed module."""
    module, _, attribute = name.partition(":")
    folder = str(Path.cwd())  # An installed command does not look there by itself.
    sys.path.insert(0, folder)
    try:
        return getattr(importlib.import_module(module.removesuffix(".py")), attribute)
    except (ImportError, AttributeError) as error:
        raise InputError(f"Cannot load {name}: {error}. Run from the folder that holds it.") from error
    finally:
        sys.path.remove(folder)
