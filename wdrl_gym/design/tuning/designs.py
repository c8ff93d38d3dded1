"""Designing the candidates of a tuning, running them, and picking the best."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from ...errors import InputError, LimitError, PenaltyError, WDRLWarning
from ...problem import Problem
from ...simulation import FeedbackAgent
from ...solver import Integral, Policy, critical_penalty, integral_threshold, wants_integral
from ..backtests import Backtest, Trace
from ..export import designed
from .baselines import best_R_factor
from .candidates import Candidate
from .evidence import Costs, costs_of

LQG = "LQG"
RETUNED = "LQG, R retuned"
WITH_MEMORY = "LQG with memory"
RETUNED_WITH_MEMORY = "LQG with memory, R retuned"
PI = "PI, tuned"
ROBUST = "robust"
ROBUST_WITH_MEMORY = "robust with memory"


class Designs:
    """The candidates' controllers of one kind, their costs on the rows for choosing, and what was warned of."""

    def __init__(
        self, kind: str, is_measured: bool, integral: Integral, seed: int, choosing: Backtest, notes: list[str]
    ) -> None:
        self._kind, self._is_measured, self._integral, self._seed = kind, is_measured, integral, seed
        self._choosing, self._notes = choosing, notes
        self.policies: dict[Candidate, Policy] = {}
        self.costs: dict[Candidate, Costs] = {}
        self.warnings: dict[Candidate, list[str]] = {}

    def threshold(self, problem: Problem) -> float:
        """What a candidate's penalty must exceed."""
        if wants_integral(self._integral):
            return integral_threshold(problem, self._integral)
        return critical_penalty(problem, stationary=self._kind != "optimal")

    def run(self, candidate: Candidate, backtest: Backtest) -> Trace:
        agent = FeedbackAgent(candidate.problem, self.policies[candidate])
        return backtest.run(agent, self._seed, candidate.memory if self._is_measured else 0)

    def test(self, candidate: Candidate) -> Costs | None:
        """Design and run it. Any but plain LQG that cannot be designed is left out, with a note."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", WDRLWarning)
                self.policies[candidate] = designed(candidate.problem, self._kind, integral=self._integral)
                trace = self.run(candidate, self._choosing)
        except (PenaltyError, LimitError) as error:
            if not candidate.memory and candidate.R_factor == 1 and not candidate.is_robust:
                raise
            if candidate.R_factor == 1:
                design = f"The design of AR order {candidate.memory} at penalty {candidate.problem.penalty:g}"
                self._notes.append(f"{design} was left out. {error}")
            return None
        self.warnings[candidate] = list(dict.fromkeys(str(each.message) for each in caught))
        self.costs[candidate] = costs_of(trace, self._choosing.problem, candidate)
        return self.costs[candidate]

    def retune(self, lqg: Candidate, criterion: str) -> Candidate:
        """The best of this design's kind over all R. Only that one is kept."""
        tried = {1.0: lqg}

        def cost_of(factor: float) -> float:
            costs = self.costs[lqg] if factor == 1 else self.test(tried.setdefault(factor, lqg.retuned(factor)))
            return getattr(costs, criterion) if costs else math.inf

        best = tried[best_R_factor(cost_of)]
        for each in set(tried.values()) - {lqg, best}:
            self.costs.pop(each, None)
        return best

    def ranked(self, criterion: str) -> list[Candidate]:
        """The best first. Among equals, the simplest is the best."""

        def rank(each: Candidate) -> tuple[Any, ...]:
            return getattr(self.costs[each], criterion), each.memory, -each.problem.penalty, each.R_factor != 1

        # Without its LQG, there is no telling what a disturbance model is worth.
        orders = {each.memory for each in self.costs if not each.is_robust}
        return sorted((each for each in self.costs if each.memory in orders), key=rank)


def choice(ranked: Sequence[Candidate], memory: int | str | None, retunes: bool, notes: Sequence[str]) -> Candidate:
    """The best of those that the user's options allow."""
    allowed = [each for each in ranked if retunes or each.R_factor == 1]
    eligible = [each for each in allowed if memory == "auto" or each.memory == (memory or 0)]
    if not (eligible and any(each.is_robust and not each.memory for each in allowed)):
        raise InputError(f"Too few of the candidates could be designed. {' '.join(notes)}")
    return eligible[0]


def finalists(ranked: Sequence[Candidate], chosen: Candidate) -> dict[str, Candidate]:
    """By name, the best of each sort of design."""
    trusting = [each for each in ranked if not each.is_robust]
    predicting = [each for each in trusting if each.memory and chosen.memory in (0, each.memory)]
    sorts = {
        LQG: [each for each in trusting if not each.memory and each.R_factor == 1],
        RETUNED: [each for each in trusting if not each.memory],
        WITH_MEMORY: [each for each in predicting if each.R_factor == 1],
        RETUNED_WITH_MEMORY: predicting if chosen.memory else [],
        ROBUST: [each for each in ranked if each.is_robust and not each.memory],
        ROBUST_WITH_MEMORY: [each for each in ranked if each.is_robust and each.memory],
    }
    return {name: sort[0] for name, sort in sorts.items() if sort}
