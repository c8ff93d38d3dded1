"""The name and version of the format, which are stamped on every document that we write."""

from collections.abc import Mapping
from typing import Any

from ...errors import InputError
from ...problem import PLANT_KEYS, Problem, given_extensions, has_singular_R

# The newest version of each format. A reader must go on accepting all the earlier ones.
# A file gets the earliest version that can hold it, so that earlier releases read all that they can.
FORMAT_VERSIONS = {"problem": 3, "controller": 3, "agent": 3, "run": 2, "sweep": 1, "results": 1, "report": 1}


def stamp(kind: str, version: int = 1) -> dict[str, Any]:
    """The two keys that open every document that we write."""
    return {"format": f"wdrl-gym {kind}", "format_version": version}


def version_for(problem: Problem) -> int:
    """The earliest version of a problem, controller or agent file that holds this problem."""
    extensions = given_extensions(problem)
    if problem._robot or has_singular_R(problem) or not set(extensions).isdisjoint(PLANT_KEYS):
        return 3
    return 2 if extensions else 1


def unstamp(kind: str, document: Any, source: object) -> dict[str, Any]:
    """The document without its stamp, once that is checked. Files that people type may leave it out."""
    if not isinstance(document, Mapping):
        raise InputError(f"{source} must hold keys and values, not a {type(document).__name__}.")
    content, expected = dict(document), stamp(kind)
    found = content.pop("format", expected["format"])
    if found != expected["format"]:
        raise InputError(f"{source} is a {found!r} file, where a {expected['format']!r} file is needed.")
    version = content.pop("format_version", 1)
    if not isinstance(version, int | float):
        raise InputError(f"{source} must give format_version as a number, got {version!r}. Write numbers unquoted.")
    if version not in range(1, FORMAT_VERSIONS[kind] + 1):
        raise InputError(
            f"{source} has format version {version!r}, and this release reads up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade wdrl-gym."
        )
    return content
