"""Designing the candidates of a tuning, running them, and picking the best."""

import warnings
from collections.abc import Callable, Mapping, Sequence

from ...errors import InputError, LimitError, PenaltyError, WDRLWarning
from ...simulation import FeedbackAgent
from ...solver import Policy
from ..backtests import Backtest, Trace
from ..export import designed
from .candidates import Candidate
from .evidence import Costs, costs_of

LQG = "LQG"
RETUNED = "LQG, R retuned"
WITH_MEMORY = "LQG with memory"
ROBUST = "robust"
ROBUST_WITH_MEMORY = "robust with memory"


class Designs:
    """The candidates' controllers of one kind, and what was warned of in designing each."""

    def __init__(self, kind: str, is_measured: bool, seed: int) -> None:
        self._kind, self._is_measured, self._seed = kind, is_measured, seed
        self.policies: dict[Candidate, Policy] = {}
        self.notes: dict[Candidate, list[str]] = {}

    def run(self, candidate: Candidate, backtest: Backtest) -> Trace:
        agent = FeedbackAgent(candidate.problem, self.policies[candidate])
        return backtest.run(agent, self._seed, candidate.memory if self._is_measured else 0)

    def choose_among(
        self,
        candidates: list[Candidate],
        backtest: Backtest,
        notes: list[str],
        progress: Callable[[int, int], None] | None,
    ) -> dict[Candidate, Costs]:
        """Design each, and return its costs. A mere baseline that cannot be designed is left out, with a note."""
        costs = {}
        for done, candidate in enumerate(candidates):
            if progress:
                progress(done, len(candidates))
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", WDRLWarning)
                    self.policies[candidate] = designed(candidate.problem, self._kind)
                    costs[candidate] = costs_of(self.run(candidate, backtest), backtest.problem, candidate)
            except (PenaltyError, LimitError) as error:
                if not candidate.memory and candidate.R_factor == 1 and not candidate.is_robust:
                    raise
                notes.append(
                    f"The design of AR order {candidate.memory} at penalty {candidate.problem.penalty:g} was left "
                    f"out. {error}"
                )
            self.notes[candidate] = list(dict.fromkeys(str(each.message) for each in caught))
        return costs


def finalists(
    costs: Mapping[Candidate, Costs], memory: int | str | None, notes: Sequence[str]
) -> tuple[Candidate, dict[str, Candidate]]:
    """The choice, and by name the best of each sort of design. Among equals, the simplest is the best."""
    ranked = sorted(costs, key=lambda each: (costs[each].mean, each.memory, -each.problem.penalty))
    trusting = [each for each in ranked if not each.is_robust]
    # Without its LQG, there is no telling what a disturbance model is worth.
    ranked = [each for each in ranked if each.R_factor == 1 and any(each.memory == other.memory for other in trusting)]
    eligible = [each for each in ranked if memory == "auto" or each.memory == (memory or 0)]
    robust = [each for each in ranked if each.is_robust and not each.memory]
    if not (eligible and robust):
        raise InputError(f"Too few of the candidates could be designed. {' '.join(notes)}")
    chosen = eligible[0]
    sorts = {
        LQG: [each for each in trusting if not each.memory and each.R_factor == 1],
        RETUNED: [each for each in trusting if not each.memory],
        WITH_MEMORY: [each for each in trusting if each.memory and chosen.memory in (0, each.memory)],
        ROBUST: robust,
        ROBUST_WITH_MEMORY: [each for each in ranked if each.is_robust and each.memory],
    }
    return chosen, {name: sort[0] for name, sort in sorts.items() if sort}
