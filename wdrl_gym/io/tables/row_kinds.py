"""What one row of a file is: data, a header, units, a comment, a setting, a footnote or a summary."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .cells import is_date_or_time, is_fault, is_missing, is_number, is_word

Row = list[str]

_SUMMARY = re.compile(
    r"\s*((grand )?(totals?|sum|summe|mean|average)\b|(count|median|min|max)(imum)?\W*$|st(d|dev)\b)", re.IGNORECASE
)
_SYMBOL = (
    r"[kMGmc\u00b5\u03bcunh]?(s|m|g|K|A|V|W|Wh|Pa|Hz|N|Nm|J|l|L|bar|rad)|h|min|%|rpm|ppm|pu|psi|(deg ?|\u00b0)[CF]?|C"
)
_UNIT = re.compile(rf"[\[(].*[\])]|1|-*|(1|{_SYMBOL})([ */.]({_SYMBOL})|\^?-?[123\u00b2\u00b3])*")


def is_comment(row: Row) -> bool:
    first = row[0]
    return first.startswith("#") and not (is_missing(first) or is_fault(first) or first[1:].isdigit())


def is_labeled(row: Row) -> bool:
    """Whether the row begins with a word, as the lines of a preamble do."""
    return is_word(row[0]) and not is_date_or_time(row[0]) and not is_fault(row[0])


def is_units(row: Row) -> bool:
    """Whether each cell is a unit, a dash, a 1 or empty."""
    return all(_UNIT.fullmatch(cell.strip()) for cell in row)


def is_summary(row: Row) -> bool:
    return any(map(_SUMMARY.match, row))


def is_footnote(row: Row, numeric: list[int]) -> bool:
    """Whether a last row holds only words, such as a source, and cannot be a damaged measurement."""
    first = row[0]
    if is_missing(first) or is_fault(first) or is_date_or_time(first) or any(map(is_number, row)):
        return False
    if not re.search(r"[^\W\d]{3}", first):
        return len(row) == 1 and not re.search(r"\w", first)  # A rule or a fence.
    if numeric == [0]:
        return " " in first.strip()
    return len(row) <= max(numeric) or not "".join(row[1:]).strip()


@dataclass(frozen=True)
class Layout:
    """What most rows of data look like, against which the other rows are judged."""

    width: int
    numeric: list[int]  # the columns that hold mostly numbers
    times: list[int]  # those that hold mostly dates or times
    has_labels: bool  # whether the rows begin with a word
    sentinels: set[str]  # the words that stand for no value

    @classmethod
    def of(cls, rows: list[Row], sentinels: Sequence[str]) -> "Layout":
        survey = [row for row in rows if not is_comment(row) and any(map(is_number, row))]
        has_labels = bool(survey) and is_labeled(survey[len(survey) * 9 // 10 - 1])
        survey = [row for row in survey if has_labels or not is_labeled(row)]
        width = max(Counter(map(len, survey)).items(), key=lambda item: item[::-1], default=(0, 0))[0]
        numeric, times, words = [], [], set(sentinels)
        for i, column in enumerate(zip(*(row for row in survey if len(row) == width), strict=True)):
            texts = list(filter(is_word, column))
            is_errors = not texts and any(cell.startswith("#") for cell in column)
            if sum(map(is_number, column)) >= max(len(texts), 1) or is_errors:
                numeric.append(i)
                words.update(filter(is_word, column[1:]))
            elif 2 * sum(map(is_date_or_time, column)) > len(column):
                times.append(i)
        return cls(width, numeric, times, has_labels, words)

    def names_in(self, row: Row) -> Row:
        """The cells of a header. numpy.savetxt writes its own as a comment."""
        if is_comment(row):
            row = row[1:] if row[0] == "#" and len(row) > self.width else [row[0].lstrip("# "), *row[1:]]
        return [cell.strip() for cell in row]

    def is_data(self, row: Row) -> bool:
        """Whether the row is a measurement beyond doubt."""
        if is_comment(row) or self._names_the_times(row) or (is_labeled(row) and not self.has_labels):
            return False
        is_timed = len(row) >= self.width and any(map(is_date_or_time, _cells(row, self.times)))
        return is_timed or all(map(is_number, _cells(row, self.numeric)))

    def may_be_data(self, row: Row) -> bool:
        """Whether the row could be a damaged measurement."""
        if is_comment(row):
            return True
        cells = _cells(row, self.numeric)
        if any(map(is_number, cells)):
            return len(row) >= self.width and not self.is_setting(row)
        return not any(map(is_word, row)) or (len(row) == self.width and self._has_failed(cells))

    def is_setting(self, row: Row) -> bool:
        """Whether the row is a label with its values, as in a preamble."""
        could_be_damaged = len(row) == self.width and 0 in self.numeric
        is_pair = is_labeled(row) and any(map(is_number, row)) and not is_comment(row)
        return is_pair and not (self.has_labels or could_be_damaged or self._names_the_times(row) or is_units(row))

    def may_be_header(self, row: Row) -> bool:
        names = self.names_in(row)
        cells, filled = _cells(names, self.numeric), sum(map(bool, names))
        if any(map(is_number, cells)):
            return not is_comment(row) and self._names_the_times(row)
        if is_comment(row):
            return len(names) == self.width
        # A title fills fewer cells than a header, which may leave an index unnamed.
        is_wide = 2 * filled >= len(cells) and filled + (not row[0]) >= min(self.width, 2)
        has_failed = self._has_failed(cells) and cells not in (["error"], ["Error"])
        return is_wide and any(map(is_word, cells)) and not has_failed

    def is_annotation(self, row: Row) -> bool:
        """Whether a row below the header says more about the columns, as units do, and is no failed measurement."""
        if is_comment(row):
            return True
        cells, times = _cells(row, self.numeric), _cells(row, self.times)
        words = _words(cells)
        if any(map(is_date_or_time, times)) or self._has_failed(cells):
            return False
        if is_units(cells) and (times or words or (len(row) > 1 and all(cell.strip() == "-" for cell in cells))):
            return True
        is_one_sentinel = not times and len(words) == len(row) > 1 and len(set(words)) == 1
        return bool(words) and not is_one_sentinel and not any(map(is_number, cells))

    def _has_failed(self, cells: Row) -> bool:
        words = _words(cells)
        return bool(words) and all(is_fault(word) or word in self.sentinels for word in words)

    def _names_the_times(self, row: Row) -> bool:
        """Whether the row has words in the columns of times. It is then a header, even if other names are numbers."""
        cells = _cells(row, self.times)
        is_whole = bool(cells) and len(row) == self.width and not is_units(row)
        return is_whole and all(is_word(cell) and not is_fault(cell) and not re.search(r"\d", cell) for cell in cells)


def _cells(row: Row, columns: list[int]) -> Row:
    return [row[i] if i < len(row) else "" for i in columns]


def _words(cells: Row) -> Row:
    return [cell.strip() for cell in cells if is_word(cell)]
