"""What the held-out rows say of the chosen controller, and what it owes that to."""

import math
from collections.abc import Mapping

from .designs import LQG, RETUNED, RETUNED_WITH_MEMORY, ROBUST, WITH_MEMORY
from .evidence import Change, Costs, Rival, change

OF_ROBUSTNESS = {
    "better": "Robustness helps",
    "worse": "Robustness does not help, so keep LQG",
    "inconclusive": "There is no clear evidence that robustness helps",
    "lqg": "Keep LQG, which no finite penalty beat when choosing",
}
OF_THE_CHOICE = {
    "better": "The chosen controller beats LQG",
    "worse": "The chosen controller does worse than LQG, so keep LQG",
    "inconclusive": "There is no clear evidence that the chosen controller beats LQG",
}


def design_of(costs: Costs) -> str:
    """How it differs from plain LQG."""
    parts = [f"AR order {costs.memory}"] if costs.memory else []
    if costs.R_factor != 1:
        parts.append(f"R x {costs.R_factor:g}")
    if costs.penalty is not None and math.isfinite(costs.penalty):
        parts.append(f"penalty {costs.penalty:g}")
    return ", ".join(parts)


class Findings:
    """`Tuning` explains the attributes. `compared` is the choice or, if that is plain LQG, the best robust design."""

    def __init__(self, figures: Mapping[str, Costs], chosen: Costs, criterion: str) -> None:
        self._chosen, self._lqg, self._criterion = chosen, figures[LQG], criterion
        self.rivals = {
            name: Rival(each, self._change(each, self._lqg), self._change(each, chosen))
            for name, each in figures.items()
        }
        self.compared = figures[ROBUST] if chosen is self._lqg else chosen
        self._difference = self._change(self.compared, self._lqg)
        low, high = self._difference.interval
        self.verdict = (
            "lqg" if chosen is self._lqg else "better" if high < 0 else "worse" if low > 0 else "inconclusive"
        )
        predicting = figures[WITH_MEMORY if chosen.memory else LQG]
        self._retuned = figures[RETUNED_WITH_MEMORY if chosen.memory else RETUNED]
        if chosen is predicting:
            self._retuned = chosen
        self.due_to_memory = self._change(predicting, self._lqg)
        self.due_to_retuning = self._change(self._retuned, predicting)
        self.due_to_robustness = self._change(chosen, self._retuned)

    def _change(self, ours: Costs, theirs: Costs) -> Change:
        return change(ours, theirs, self._criterion)

    def conclusion(self, asked_for_memory: bool) -> str:
        chosen, (low, high) = self._chosen, self._difference.interval
        lacks_credit = (
            self.verdict == "better" and chosen.penalty != math.inf and self.due_to_robustness.interval[1] >= 0
        )
        openings = OF_THE_CHOICE if chosen.memory or chosen.R_factor != 1 or lacks_credit else OF_ROBUSTNESS
        ours, theirs, retuned = (getattr(each, self._criterion) for each in (self.compared, self._lqg, self._retuned))
        quantity = "mean cost" if self._criterion == "mean" else "cost of the worst tenth"
        design = design_of(self.compared) + (" with no robustness" if self.compared.penalty == math.inf else "")
        text = (
            f"{openings[self.verdict]}: on {len(self._lqg.windows)} held-out windows, the {quantity} is {ours:.5g} at "
            f"{design} and {theirs:.5g} for LQG (95% interval of the difference: {low:.3g} to {high:.3g})."
        )
        if lacks_credit:
            text += (
                f" There is no clear evidence that robustness is the cause: with none, "
                f"{design_of(self._retuned) or 'LQG'} costs {retuned:.5g}."
            )
        return text if asked_for_memory else text + self._memory_forgone()

    def _memory_forgone(self) -> str:
        """What a disturbance model would have saved."""
        if (rival := self.rivals.get(WITH_MEMORY)) is None:
            return ""
        opening = f" {WITH_MEMORY}, which predicts the disturbance, costs {getattr(rival.costs, self._criterion):.5g}"
        if (saving := -rival.against_chosen.mean) <= 0:
            return f"{opening}, and would have saved nothing."
        doubt = ", though not beyond doubt" if rival.against_chosen.interval[1] >= 0 else ""
        return f"{opening}, and would have saved {saving:.3g}{doubt}: try --memory auto."
