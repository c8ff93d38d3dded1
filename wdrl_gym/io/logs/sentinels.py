"""Numbers that are no measurements: sentinel values such as -9999, and a header of channel codes."""

import re
import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...problem import same_name

_CUSTOMARY = re.compile(
    r"-?(99+(\.9+|\.25)?|9\.99+|99+0+|[67]999+|7777+|8888+|3276[78]|65535|214748364[78]|4294967295|[\d.]+e\+[23]\d+)"
)


def sentinels_for(column: str, missing: Sequence[str]) -> list[str]:
    """The sentinel values that apply to a column. NAME=99 applies to that one alone."""
    pairs = (sentinel.rpartition("=") for sentinel in missing)
    return [sentinel for name, _, sentinel in pairs if not name or same_name(name, column)]


def sentinel_warning(columns: Sequence[Array], labels: Sequence[str]) -> str:
    """A warning about the values that look like sentinel values, or "" if none do."""
    found, settings = [], []
    suspects = [_suspects(column[~np.isnan(column)]) for column in columns]
    for column, label, sentinels in zip(columns, labels, suspects, strict=True):
        for sentinel in sentinels:
            text = _shortest_text(sentinel)
            found.append(f"{text} in {(column == sentinel).sum():,} row(s) of {label}")
            is_valid_elsewhere = any(
                sentinel in other and sentinel not in its for other, its in zip(columns, suspects, strict=True)
            )
            settings.append(f"{label.replace(',', '')}={text}" if is_valid_elsewhere else text)
    if not found:
        return ""
    flag = shlex.quote(",".join(dict.fromkeys(settings)))
    return (
        f"These stand apart from the other values, like sentinel values for missing data: {'; '.join(found)}. "
        f"They were read as measurements. To leave them out, add --missing={flag} --drop-missing."
    )


def _shortest_text(value: float) -> str:
    """The value with the fewest digits that read back exactly, in the precision in which it was stored."""
    is_single = abs(value) < 3.5e38 and float(np.float32(value)) == value and value != round(value)
    return (str(np.float32(value)) if is_single else repr(float(value))).removesuffix(".0")


def _suspects(values: Array) -> list[float]:
    """The extreme values that are customary sentinels or recur exactly, and lie far from the other values."""
    distinct, counts = np.unique(values, return_counts=True)
    ends = np.unique(np.r_[: min(3, len(distinct)), max(len(distinct) - 3, 0) : len(distinct)])
    customary = [i for i in ends if _CUSTOMARY.fullmatch(_shortest_text(float(distinct[i])))]
    rest = np.delete(distinct, customary)
    if not len(rest):
        return distinct.tolist() if len(values) > 1 else []
    # A short log does not show its range, so there a sentinel must lie farther out.
    is_long = len(values) - counts[customary].sum() >= 30
    reach = max(np.ptp(rest) * (0.4 if is_long else 3), np.abs(rest).max() / 10)
    low = max(rest[0] - reach, 0) if is_long and rest[0] >= 0 else rest[0] - reach
    sentinels = [float(distinct[i]) for i in customary if not low <= distinct[i] <= rest[-1] + reach]
    return sentinels + list(_repeated_outliers(rest, np.delete(counts, customary)))


def _repeated_outliers(distinct: Array, counts: Array) -> Iterator[float]:
    """An extreme value other than zero that recurs exactly, far beyond all the others."""
    if len(distinct) > 10:
        for end, neighbor, others in ((0, 1, distinct[1:]), (-1, -2, distinct[:-1])):
            if counts[end] > 1 and distinct[end] and abs(distinct[end] - distinct[neighbor]) > 5 * np.ptp(others):
                yield float(distinct[end])


def is_numeric_header(values: Array) -> bool:
    """Whether the first row is whole numbers that lie far outside all the later rows, as channel codes do."""
    first, rest = values[0], values[1:]
    if len(rest) < 3 or np.isnan(rest).all(axis=0).any() or (first != np.round(first)).any():
        return False
    low, high = np.nanmin(rest, axis=0), np.nanmax(rest, axis=0)
    is_apart = np.maximum(low - first, first - high) > 3 * (high - low)
    return bool(is_apart.sum() >= min(2, len(first)) and first.any())
