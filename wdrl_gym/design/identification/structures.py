"""Choosing the order and the dead time, by predicting each row from a fit to other rows."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from ...arrays import triangular_root
from ...errors import InputError
from .arx import Structure, residual_cov
from .signals import Signals, lagged, regress

HIGHEST_ORDER, LONGEST_DELAY = 10, 50
ROWS_PER_COEFFICIENT = 5
FOLDS = 5  # Rows are dealt out at random, which is sound for white residuals, and gives each fold part of each step.


def search_range(signals: Signals, order: int | None, delay: int | None) -> tuple[range, range]:
    """The orders and the delays that the log has enough rows for."""

    def count(order: int, delay: int) -> int:
        return len(signals.rows([(0, order - 1 + delay)]))

    width, least = len(signals.names), (order or 1, delay or 0)
    available, needed = count(*least), 2 * least[0] * width + len(signals.outputs) + FOLDS
    if available < needed:
        raise InputError(
            f"The log is too short: order {least[0]} with delay {least[1]} needs {needed} rows that follow others "
            f"without a gap, and it has {available}. Log for longer or, if the times are uneven, use resample."
        )
    highest, longest = least
    while order is None and highest < HIGHEST_ORDER:
        if count(highest + 1, longest) < max(available / 2, ROWS_PER_COEFFICIENT * (highest + 1) * width):
            break
        highest += 1
    while delay is None and longest < min(LONGEST_DELAY, available // 10):
        if count(highest, longest + 1) < max(available / 3, needed):
            break
        longest += 1
    return range(least[0], highest + 1), range(least[1], longest + 1)


def ranked_structures(signals: Signals, orders: range, delays: range) -> list[Structure]:
    """Those that were tried, the best first. A further coefficient, or a delay, must gain more than chance would."""
    most = orders[-1]
    terms = Structure(most, delays[0], len(delays) - 1 + most, most).terms(signals)
    rows, places, p = signals.rows(terms), {term: i for i, term in enumerate(terms, 1)}, len(signals.outputs)
    folds = np.random.default_rng(0).permutation(len(rows)) % FOLDS
    held_out = [signals.root(terms + lagged(signals.outputs, 1, -1), rows[folds == i]) for i in range(FOLDS)]
    others = [triangular_root(*held_out[:i], *held_out[i + 1 :]) for i in range(FOLDS)]
    whole, tried = triangular_root(*held_out), set()

    @cache
    def score(structure: Structure) -> float:
        used = [0, *(places[term] for term in structure.terms(signals))]
        if regress(whole[:, used], whole[:, -p:])[1] < len(used):
            return math.inf
        tried.add(structure)
        errors = [
            test[:, -p:] - test[:, used] @ regress(train[:, used], train[:, -p:])[0]
            for test, train in zip(held_out, others, strict=True)
        ]
        misfit = len(rows) * np.linalg.slogdet(residual_cov(signals, signals.outputs, np.vstack(errors), len(rows)))[1]
        chance = (math.log(len(rows)) - 1) * p * len(used) + 2 * math.log(len(delays)) * (structure.delay > delays[0])
        return float(misfit + chance)

    def neighbours(best: Structure) -> Iterable[Structure]:
        lags = range(1, most + 1)
        yield from (best._replace(order=order) for order in orders)
        yield from (best._replace(disturbance_lags=count) for count in lags if signals.disturbances)
        near = [delay for delay in delays if abs(delay - best.delay) <= best.control_lags]
        yield from (best._replace(delay=delay, control_lags=count) for delay in near for count in lags)

    def plain(order: int, delay: int, lags: int) -> Structure:
        return Structure(order, delay, lags, lags if signals.disturbances else 0)

    is_given = len(orders) == len(delays) == 1
    starts = [plain(order, delay, lags) for order in orders for delay in delays for lags in (order, 1)[: 2 - is_given]]
    best = min(starts, key=score)
    while not is_given and best != (best := min(best, *neighbours(best), key=score)):
        pass
    return sorted(tried, key=lambda each: (score(each), each))
