"""What one cell of text holds: a number, with either decimal mark; a missing value; a fault; a time; or a word."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from ...arrays import Array

_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "n.a.", "nan", "null", "none", "\\n", "<na>", "\u2013", "\u2014"}
_SWITCH = {"true": "1", "false": "0", "on": "1", "off": "0"}
_TO_ASCII = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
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
_TIME_OF_DAY = re.compile(r"\s*\d+:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp]\.?[Mm]\.?)?\s*([A-Z]{1,5}|[+-][\d:]+)?\s*")
_DATE_OR_TIME = re.compile(
    r"\s*([^\W\d]+[,.]? +){0,2}(\d+([-/.])\w+\3\d|(\d\S* +(\w+ +){0,2})?\d+:\d\d|\d{4}-\d\d|\d+,? (\w+ )?\d{4}|\d{8}T)"
)


class TypedNumber(str):
    """A cell that the file stores as a number. No decimal mark or digit group applies to it."""

    __slots__ = ()


def as_switch(cells: list[str]) -> list[str]:
    """With 1 and 0 for true and false, or for on and off, unless the column also has numbers."""
    if not any(cell.strip().casefold() in _SWITCH for cell in cells[:500]) or any(map(is_number, set(cells))):
        return cells
    return [_SWITCH.get(cell.strip().casefold(), cell) for cell in cells]


def is_fault(cell: str) -> bool:
    """Whether the cell is what a logger writes when a reading fails."""
    return bool(_FAULT.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, a placeholder such as NA, or a spreadsheet's error such as #DIV/0!."""
    cell = cell.strip().casefold()
    return cell in _MISSING or bool(re.fullmatch(r"#[a-z/0]+[!?]|#n/a", cell))


def number(cell: str, mark: str) -> float | None:
    """The cell's value with this decimal mark, if it is a number."""
    if isinstance(cell, TypedNumber):
        return float(cell)
    cell = cell.translate(_TO_ASCII).strip()
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^\d{mark}eE+-]", "", cell).replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_word(cell: str) -> bool:
    """Whether the cell is neither a number nor a missing value."""
    return not is_missing(cell) and not is_number(cell)


def is_date_or_time(cell: str) -> bool:
    """Whether the cell begins like a date or a time of day."""
    return bool(_DATE_OR_TIME.match(cell)) and not is_number(cell)


def is_time_of_day(cell: str) -> bool:
    """Whether the cell is a time with no date."""
    return bool(_TIME_OF_DAY.fullmatch(cell))


def evident_decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks for which there is evidence: a cell that is a number with that mark and not the other."""
    readable = ({mark for mark in ".," if number(cell, mark) is not None} for cell in set(cells))
    return {marks.pop() for marks in readable if len(marks) == 1}


def numbers(cells: list[str], mark: str) -> Array:
    """The cells' values, with NaN for each that is not a finite number."""
    joined = "\0".join(cells)
    other_mark = "," if mark == "." else "."
    values = None
    # NumPy is much faster, but knows no digit groups and takes 1_0 for ten.
    if other_mark not in joined and "_" not in joined and joined.count("\0") == len(cells) - 1:
        with suppress(ValueError):
            values = np.array([cell or "nan" for cell in joined.replace(",", ".").split("\0")], dtype=float)
    if values is None:
        known = {cell: number(cell, mark) for cell in set(cells)}
        values = np.array([known[cell] for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)
