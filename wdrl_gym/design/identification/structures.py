"""Choosing the order and the dead times, by predicting each row from a fit to other rows."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...arrays import triangular_root
from ...errors import InputError
from ..regression import regress
from .arx import Structure, residual_cov
from .signals import Signals, lagged

HIGHEST_ORDER, LONGEST_DELAY = 10, 100
ROWS_PER_COEFFICIENT = 5
CYCLE = 0.1  # of the errors' variance, which a disturbance's dead time must save
MOST_ROWS = 100_000  # that the choice uses
FOLDS = 5  # Rows are dealt out at random, which is sound for white residuals, and gives each fold part of each step.


class Search:
    """Over the structures that the log has enough rows for.

    Attributes:
        delays: those that are tried, for each input.
    """

    def __init__(self, signals: Signals, order: int | None, delays: Sequence[int] | None) -> None:
        self._signals, self._is_given = signals, order is not None and delays is not None
        highest, longest = _reach(signals, order, max(delays or [0]))
        self.delays = [range(delay, delay + 1) for delay in delays or []]
        self.delays += [range(1 if self._is_given else longest + 1)] * (
            len(signals.names) - len(signals.outputs) - len(self.delays)
        )
        windows = tuple(range(each.start, each[-1] + highest) for each in self.delays)
        terms = Structure(highest, windows).terms(signals)
        rows = np.random.default_rng(0).permutation(_rows(signals, highest, terms))[:MOST_ROWS]
        columns = terms + lagged(signals.outputs, 1, -1)
        self._held_out = [signals.root(columns, rows[i::FOLDS]) for i in range(FOLDS)]
        self._others = [triangular_root(*self._held_out[:i], *self._held_out[i + 1 :]) for i in range(FOLDS)]
        self._whole, self._count = triangular_root(*self._held_out), len(rows)
        self._orders, self._places = range(order or 1, highest + 1), {term: i for i, term in enumerate(terms, 1)}
        self._scores: dict[Structure, float] = {}

    def score(self, structure: Structure) -> float:
        """Lower is better. A further coefficient must gain more than chance would."""
        if structure not in self._scores:
            s, count, p = self._signals, self._count, len(self._signals.outputs)
            used = [0, *(self._places[term] for term in structure.terms(s))]
            errors = [
                test[:, -p:] - test[:, used] @ regress(train[:, used], train[:, -p:])[0]
                for test, train in zip(self._held_out, self._others, strict=True)
            ]
            misfit = count * np.linalg.slogdet(residual_cov(s, s.outputs, np.vstack(errors), count))[1]
            is_determined = regress(self._whole[:, used], self._whole[:, -p:])[1] == len(used)
            self._scores[structure] = misfit + (math.log(count) - 1) * p * len(used) if is_determined else math.inf
        return self._scores[structure]

    def ranked(self) -> list[Structure]:
        """Those that were tried and that the log determines, with the choice first."""
        starts = [
            Structure(order, tuple(range(each.start, each.start + lags) for each in self.delays))
            for order in self._orders
            for lags in ([order] if self._is_given else [order, 1])
        ]
        best = min(starts, key=self.score)
        while not self._is_given and best != (best := min(best, *self._neighbours(best), key=self.score)):
            pass
        for i, delays in enumerate(self.delays):
            # Of many dead times, one fits better by chance. A disturbance's past also stands in for any daily cycle.
            chance = 2 * math.log(len(delays)) + CYCLE * self._count * (i >= len(self._signals.controls))
            prompt = best.with_window(i, delays.start, len(best.windows[i]))
            if self.score(prompt) < self.score(best) + chance:
                best = prompt
        return [
            each for each in dict.fromkeys([best, *sorted(self._scores, key=self.score)]) if self.score(each) < math.inf
        ]

    def _neighbours(self, best: Structure) -> Iterator[Structure]:
        for order in self._orders:
            yield best._replace(order=order)
        for i, (window, delays) in enumerate(zip(best.windows, self.delays, strict=True)):
            for delay in delays:
                is_near = window.start - 2 <= delay <= window.stop
                for count in range(1, (self._orders[-1] if is_near else min(2, self._orders[-1])) + 1):
                    yield best.with_window(i, delay, count)


def _reach(signals: Signals, order: int | None, given_delay: int) -> tuple[int, int]:
    """The highest order and the longest delay to try."""

    def count(order: int, delay: int) -> int:
        return len(signals.rows([(0, order - 1 + delay)]))

    width, highest, longest = len(signals.names), order or 1, given_delay
    available, needed = count(highest, longest), 2 * highest * width + len(signals.outputs) + FOLDS
    if available < needed:
        raise InputError(
            f"The log is too short: order {highest} with delay {longest} needs {needed} rows that follow others "
            f"without a gap, and it has {available}. Log for longer. "
            "If the times are uneven or run backwards, use resample."
        )
    most = order or min(HIGHEST_ORDER, _early_step(signals) or HIGHEST_ORDER)
    while highest < most:
        if count(highest + 1, longest) < max(available / 2, ROWS_PER_COEFFICIENT * (highest + 1) * width):
            break
        highest += 1
    while longest < min(LONGEST_DELAY, available // 10) and count(highest, longest + 1) >= max(available / 3, needed):
        longest += 1
    return highest, longest


def _early_step(signals: Signals) -> int:
    """The row of the first step, if half of a control's moves come so early that long lags would skip them. Or 0."""
    moves = np.square(np.diff(signals.deviations[:, signals.controls], axis=0))
    early = min(HIGHEST_ORDER + LONGEST_DELAY, HIGHEST_ORDER + len(moves) // 10)
    is_large = moves[:early, 2 * moves[:early].sum(axis=0) >= moves.sum(axis=0)] > 0.1 * moves.max(axis=0).min()
    return 1 + int(is_large.any(axis=1).argmax()) if is_large.any() else 0


def _rows(signals: Signals, order: int, terms: Any) -> Any:
    """Those that have all the terms. Before an early step, the inputs are taken to have been at rest."""
    rows = signals.rows(terms)
    if not _early_step(signals):
        return rows
    first = signals.rows([(0, order - 1)])
    return np.union1d(rows, first[first == order - 1 + np.arange(len(first))])
