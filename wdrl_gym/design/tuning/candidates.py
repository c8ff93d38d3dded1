"""The controllers that a tuning chooses among."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...errors import InputError, PenaltyError
from ...problem import Problem, Samples, checks
from .disturbance_model import fit_autoregression, with_disturbance_memory

# Multiples of the critical penalty. They crowd towards it, where the policy changes fastest.
MULTIPLES = (1.01, 1.03, 1.1, 1.2, 1.5, 2, 3, 5, 10, 30, 100)
FEW_MULTIPLES = (1.03, 1.2, 2, 5, 30)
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

    def retuned(self, factor: float) -> "Candidate":
        """The same, designed for cheaper or dearer controls than it pays for."""
        cross = {"S": math.sqrt(factor) * self.problem.S} if self.problem.S.any() else {}
        return Candidate(self.problem.replace(R=factor * self.problem.R, **cross), self.memory, factor)


def over_penalties(
    lqg: Candidate, penalties: Sequence[float] | None, threshold: Callable[[Problem], float], notes: list[str]
) -> list[Candidate]:
    """The design at each admissible penalty, in rising order with LQG last. `notes` hears of those that are not."""
    critical, is_plain = threshold(lqg.problem), not lqg.memory and lqg.R_factor == 1
    if penalties is None:
        multiples = MULTIPLES if is_plain else FEW_MULTIPLES
        penalties = [float(f"{(critical or 1) * multiple:.4g}") for multiple in multiples]
    candidates, which = [], f" at AR order {lqg.memory}" if lqg.memory else ""
    for penalty in sorted({*map(checks.penalty, penalties)} - {math.inf}):
        if penalty > critical:
            candidates.append(replace(lqg, problem=lqg.problem.replace(penalty=penalty)))
        elif lqg.R_factor == 1:
            notes.append(f"Penalty {penalty:g} was left out{which}: it must exceed {critical:.6g}.")
    if is_plain and not candidates:
        raise PenaltyError(f"No finite candidate is admissible. Give penalties above {critical:.10g}.")
    return [*candidates, lqg]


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
    penalties: Sequence[float] | None,
    memory: int | str | None,
    is_measured: bool,
    threshold: Callable[[Problem], float],
    notes: list[str],
) -> tuple[list[Candidate], list[Candidate]]:
    """Those without a disturbance model, and those with one: only LQG, as a baseline, unless one is asked for."""
    orders, plant = memory_orders(memory), plant.replace(penalty=math.inf)
    plain, with_memory = over_penalties(Candidate(plant), penalties, threshold, notes), []
    for order in orders:
        try:
            lagged = with_disturbance_memory(plant, fit_autoregression(design, order, plant.period), is_measured)
            lqg = Candidate(lagged, order)
            with_memory += over_penalties(lqg, penalties, threshold, notes) if memory else [lqg]
        except InputError as error:
            if memory == order:
                raise
            if memory or order == 1:
                notes.append(f"The disturbance model of AR order {order} was left out. {error}")
    return plain, with_memory
