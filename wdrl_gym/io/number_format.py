"""Numbers as people write them: decimal points or commas, digit groups, and marks for a missing value."""

import re
from collections.abc import Iterable

import numpy as np

from ..arrays import Array

_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "n.a.", "nan", "null", "none", "\\n", "<na>", "\u2013", "\u2014"}
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_FAULT = re.compile(
    r"#?(err(or)?[ :]?\d*|fault|(\w+ )?fail(ed|ure)?|bad( \w+)?|invalid|offline|(over|under)(flow|range|load)?|ol"
    r"|[+-]?inf|(i/o )?timeout|no ?(data|value|signal)|missing|\*+)",
    re.IGNORECASE,
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{group} ']\d{{3}})+|\d*)([{mark}]\d*)?([eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in ((".", ","), (",", "."))
}


class TypedNumber(str):
    """A cell that the file stores as a number. No decimal mark or digit group applies to it."""

    __slots__ = ()


def is_fault(cell: str) -> bool:
    """Whether the cell is what a logger writes when a reading fails."""
    return bool(_FAULT.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, a mark for no value, or a spreadsheet's error such as #DIV/0!."""
    cell = cell.strip().casefold()
    return cell in _MISSING or bool(re.fullmatch(r"#[a-z/0]+[!?]|#n/a", cell))


def number(cell: str, mark: str) -> float | None:
    """The cell's value with this decimal mark, if it is a number."""
    if isinstance(cell, TypedNumber):
        return float(cell)
    cell = cell.translate(_SPELLING).strip()
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^\d{mark}eE+-]", "", cell).replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def evident_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    readable = ({mark for mark in ".," if number(cell, mark) is not None} for cell in set(cells))
    return {marks.pop() for marks in readable if len(marks) == 1}


def numbers(cells: list[str], mark: str) -> Array:
    """The cells' values, with NaN for each that is not a finite number."""
    joined, other = "\0".join(cells), "," if mark == "." else "."
    try:
        if other in joined or "_" in joined:
            raise ValueError
        values = np.array([cell or "nan" for cell in joined.replace(",", ".").split("\0")], dtype=float)
    except ValueError:
        known = {cell: number(cell, mark) for cell in set(cells)}
        values = np.array([known[cell] for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)
