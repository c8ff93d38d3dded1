"""The controllers that a tuning chooses among."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...errors import InputError, PenaltyError
from ...problem import Problem, Samples, checks
from ...solver import critical_penalty
from .disturbance_model import fit_autoregression, with_disturbance_memory

# Multiples of the critical penalty. They crowd towards it, where the policy changes fastest.
MULTIPLES = (1.01, 1.03, 1.1, 1.2, 1.5, 2, 3, 5, 10, 30, 100)
MULTIPLES_WITH_MEMORY = (1.03, 1.2, 2, 5, 30)
R_FACTORS = (0.01, 0.03, 0.1, 0.3, 3, 10)
AUTO_ORDERS = (1, 2, 3, 4)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design: the `problem` to solve, whose disturbance model has the order `memory`, with R times `R_factor`."""

    problem: Problem
    memory: int = 0
    R_factor: float = 1.0

    @property
    def is_robust(self) -> bool:
        return math.isfinite(self.problem.penalty)


def over_penalties(
    problem: Problem, memory: int, penalties: Sequence[float] | None, is_stationary: bool, notes: list[str]
) -> list[Candidate]:
    """One for each admissible penalty, in rising order with LQG last. `notes` hears of those that are not."""
    critical = critical_penalty(problem, is_stationary)
    if penalties is None:
        multiples = MULTIPLES_WITH_MEMORY if memory else MULTIPLES
        penalties = [float(f"{(critical or 1) * multiple:.4g}") for multiple in multiples]
    candidates, which = [], f" at AR order {memory}" if memory else ""
    for penalty in sorted({*map(checks.penalty, penalties), math.inf}):
        if penalty > critical:
            candidates.append(Candidate(problem.replace(penalty=penalty), memory))
        else:
            notes.append(f"Penalty {penalty:g} was left out{which}: it must exceed {critical:.6g}.")
    if len(candidates) < 2 and not memory:
        raise PenaltyError(f"No finite candidate is admissible. Give penalties above {critical:.10g}.")
    return candidates


def retuned(problem: Problem) -> list[Candidate]:
    """LQG designed for cheaper or dearer controls than it pays for."""
    return [Candidate(problem.replace(penalty=math.inf, R=factor * problem.R), R_factor=factor) for factor in R_FACTORS]


def memory_orders(memory: int | str | None) -> tuple[int, ...]:
    """The autoregressive orders to try. If no model is asked for, they show what one would save."""
    if memory == "auto":
        return AUTO_ORDERS
    if isinstance(memory, str):
        raise InputError(f'memory must be a whole number or "auto", got {memory!r}.')
    order = 0 if memory is None else checks.whole("memory", memory, 0)
    return (order,) if order else AUTO_ORDERS


def all_candidates(
    plant: Problem,
    design: Samples,
    penalties: Iterable[float] | None,
    memory: int | str | None,
    is_measured: bool,
    is_stationary: bool,
    notes: list[str],
) -> tuple[list[Candidate], list[Candidate]]:
    """Those without a disturbance model, and those with one: only LQG, as a baseline, unless one is asked for."""
    orders, given = memory_orders(memory), None if penalties is None else list(penalties)
    plain, with_memory = over_penalties(plant, 0, given, is_stationary, notes), []
    for order in orders:
        try:
            lagged = with_disturbance_memory(plant, fit_autoregression(design, order, plant.period), is_measured)
            if memory:
                with_memory += over_penalties(lagged, order, given, is_stationary, notes)
            else:
                with_memory.append(Candidate(lagged.replace(penalty=math.inf), order))
        except InputError as error:
            if memory == order:
                raise
            if memory or order == 1:
                notes.append(f"The disturbance model of AR order {order} was left out. {error}")
    return plain, with_memory
