"""Designing the candidates of a tuning, and running them."""

import warnings
from collections.abc import Callable

from ..errors import LimitError, PenaltyError, WDRLWarning
from ..simulation import Feedback, FeedbackAgent
from .backtests import Backtest, Trace
from .candidates import Candidate
from .evidence import Costs, costs_of
from .export import designed


class Designs:
    """The candidates' controllers of one kind, and what was warned of in designing each."""

    def __init__(self, kind: str, is_measured: bool, seed: int) -> None:
        self._kind, self._is_measured, self._seed = kind, is_measured, seed
        self.policies: dict[Candidate, Feedback] = {}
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
        """Design each, and return its costs. A mere rival that cannot be designed is left out, with a note."""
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
                    f"The design with memory {candidate.memory} at penalty {candidate.problem.penalty:g} was left "
                    f"out. {error}"
                )
            self.notes[candidate] = list(dict.fromkeys(str(each.message) for each in caught))
        return costs
