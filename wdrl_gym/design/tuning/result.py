"""The outcome of a tuning, in figures and in words, and its export."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import WDRLWarning
from ...intervals import Interval
from ...io import PathLike
from ...problem import Problem, Samples, time_text
from ...solver import Policy
from ..backtests import Backtest, Trace
from ..export import Controller, guarantee_of, write_controller
from .evidence import Change, Costs, Rival

TRIFLE = 1e-3  # of the cost


@dataclass(frozen=True, eq=False)
class Tuning:
    """The choice, and the evidence from data that took no part in it.

    Attributes:
        penalty, memory: the choice. The penalty is inf if LQG did best on the middle part. `memory` is the order
            of the autoregressive disturbance model, and 0 for none.
        verdict: "better", "worse" or "inconclusive" against LQG on the last part, or "lqg" if that was chosen.
        conclusion: the same in words.
        candidates: every admissible penalty with no disturbance model on the middle part, LQG last.
        memory_candidates: the designs with a disturbance model on the middle part.
        chosen, robust, lqg: on the last part, the choice; the finite penalty that did best with none; and LQG.
        difference: the mean of `chosen` minus LQG, window by window; negative favours the former. Unless a model
            was chosen, it is that of `robust`.
        rivals: the baselines on the last part, by name: the best of each sort of design and the user's own controllers.
        retuned_candidates: the designs for another R, on the middle part.
        due_to_memory, due_to_retuning, due_to_robustness: the three parts of `chosen` minus LQG. They lead from LQG to
            LQG with the chosen model, from there to that with its best R, and from there to the choice.
        choose_by: whether the choice, the verdict and those changes go by the "mean" or by the "worst" tenth.
        lost_to: the baselines that beat the choice beyond doubt, and by more than 0.1%.
        rows: the sizes of the three parts.
        notes: warnings of autocorrelation, drift and too little data.
        problem: as tested: the first part as samples, the chosen penalty and R, and any past disturbances as states.
        policy: the chosen controller, as tested.
    """

    penalty: float
    verdict: str
    conclusion: str
    candidates: list[Costs]
    robust: Costs
    lqg: Costs
    difference: float
    difference_interval: Interval
    tail_difference_interval: Interval
    rows: tuple[int, int, int]
    notes: list[str]
    problem: Problem = field(repr=False)
    memory: int
    kind: str
    chosen: Costs
    memory_candidates: list[Costs]
    rivals: dict[str, Rival]
    due_to_memory: Change
    due_to_robustness: Change
    policy: Policy = field(repr=False)
    due_to_retuning: Change
    retuned_candidates: list[Costs]
    choose_by: str
    _backtest: Backtest = field(repr=False)
    _log: Samples = field(repr=False)
    _traces: dict[str, Trace] = field(repr=False)  # of "chosen" and of LQG

    @property
    def lost_to(self) -> list[str]:
        return winners_over_chosen(self.rivals)

    def export(self, path: PathLike) -> Controller:
        """Write the chosen controller, with its verdict and its log. It warns if the controller lost to a baseline."""
        guarantee = guarantee_of(self.problem, self.policy)
        controller = Controller(self.kind.partition(":")[0], self.policy, guarantee, self.problem, self._record())
        remark = ""
        if self.memory:
            remark = f"The model's state is: {', '.join(self.problem.state_names)}."
            remark += " The guarantee speaks of the disturbance's innovations." if guarantee else ""
        if self.chosen.R_factor != 1:
            remark += f" The problem's R, which any guarantee speaks of, is yours times {self.chosen.R_factor:g}."
        write_controller(controller, path, remark.strip())
        if self.lost_to:
            warnings.warn(f"The controller in {path} {defeat(self.rivals, self.lost_to)}", WDRLWarning, stacklevel=2)
        return controller

    def _record(self) -> dict[str, Any]:
        log, N = self._log, self.problem.horizon
        times = {} if log.times is None else {"first": time_text(log.times[0]), "last": time_text(log.times[-1])}
        return {
            "verdict": self.verdict,
            "conclusion": self.conclusion,
            "lost_to": tuple(self.lost_to),
            "memory": self.memory,
            **({"R_factor": self.chosen.R_factor} if self.chosen.R_factor != 1 else {}),
            "cost_per_stage": self.chosen.mean / N,
            "lqg_cost_per_stage": self.lqg.mean / N,
            "first_tested_row": self._backtest.first_row,
            "first_tested_stage": self._backtest.first_stage,
            "tested_rows": len(self.chosen.windows) * N,
            "log": {
                "description": log.description or "an array",
                "columns": self._backtest.problem.disturbance_names,
                "rows": np.array(self.rows),
                "sha256": hashlib.sha256(log.values.astype("<f8").tobytes()).hexdigest(),
                **times,
            },
        }


def winners_over_chosen(rivals: Mapping[str, Rival]) -> list[str]:
    """Those whose whole interval favours them, and that save enough to matter."""
    return [
        name
        for name, rival in rivals.items()
        if rival.against_chosen.interval[1] < 0 and -rival.against_chosen.mean > TRIFLE * rival.costs.mean
    ]


def defeat(rivals: Mapping[str, Rival], winners: Sequence[str]) -> str:
    """The end of a sentence about a controller that lost to these."""
    listed = "; ".join(f"{name} cost {-rivals[name].against_chosen.mean:.3g} less per window" for name in winners)
    return f"lost on the held-out data: {listed}."
