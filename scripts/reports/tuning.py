"""The report of `wdrl tune`."""

import math
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from wdrl_gym import plots
from wdrl_gym.design import Change, Costs, Tuning, design_of
from wdrl_gym.io import plain, to_csv
from wdrl_gym.problem import limited_states

from .formatting import breach_text, figure, summary
from .report import Picture, Report, Table

SHOWN = 4  # outputs, and controls


def _design(costs: Costs) -> str:
    return "-" if costs.penalty is None else design_of(costs) or "plain"


def _change(change: Change) -> str:
    if math.isinf(change.mean):
        return "diverged"
    low, high = change.interval
    return "none" if low == high == 0 else f"{change.mean:+.3g} ({low:+.3g} to {high:+.3g})"


def _labels(tuning: Tuning) -> dict[str, Costs]:
    """The baselines, with the choice marked."""
    first = next((name for name, each in tuning.rivals.items() if each.costs is tuning.chosen), None)
    return {f"{name} (chosen)" if name == first else name: each.costs for name, each in tuning.rivals.items()}


def _evidence(tuning: Tuning) -> list[Table]:
    N = tuning.problem.horizon
    rows = [
        [label, _design(costs), *map(figure, (costs.mean / N, costs.mean, costs.tail)), _change(each.against_chosen)]
        for (label, costs), each in zip(_labels(tuning).items(), tuning.rivals.values(), strict=True)
    ]
    header = ["controller", "design", "per stage", "per window", "worst tenth", "minus the chosen"]
    manner = "restarted in each window" if tuning.kind == "optimal" else "ran through all the windows without a restart"
    caption = (
        f"Costs on held-out rows, used neither to design nor to choose. A window is {N:,} stages, and each controller "
        f"{manner}. Worst tenth is the mean of the costliest 10% of the windows. Differences are per window, with "
        "their 95% intervals. With memory, an autoregressive (AR) model predicts each disturbance from earlier ones."
    ) + (" The differences are those of the worst tenth." if tuning.choose_by == "worst" else "")
    causes = [
        ["AR model", _change(tuning.due_to_memory)],
        ["retuning R", _change(tuning.due_to_retuning)],
        ["robustness", _change(tuning.due_to_robustness)],
    ]
    return [
        Table(f"Test: the last {tuning.rows[2]:,} rows", header, rows, caption),
        Table("Where the difference from LQG comes from", ["cause", "change in the cost of a window"], causes),
    ]


def _outputs(tuning: Tuning) -> list[int]:
    """The states that weigh most in the chosen controller's cost."""
    weights = tuning._backtest.problem.Q.diagonal()
    ranked = np.argsort(-weights * tuning.chosen.rms_error**2, kind="stable")[: min(np.count_nonzero(weights), SHOWN)]
    return sorted(ranked.tolist())


def _behaviour(tuning: Tuning) -> Table:
    plant, outputs = tuning._backtest.problem, _outputs(tuning)
    limited = np.flatnonzero(np.isfinite(plant.control_min) | np.isfinite(plant.control_max))[:SHOWN]
    header = [f"{plant.state_names[i]}: {what}" for i in outputs for what in ("bias", "RMS error")]
    header += [f"{plant.control_names[i]}: at a limit" for i in limited]
    bounded = limited_states(plant)[:SHOWN]
    header += [f"{plant.state_names[i]}: beyond its limits" for i in bounded]
    rows = [
        [
            label,
            *(figure(each[i], 3) for i in outputs for each in (costs.bias, costs.rms_error)),
            *(f"{costs.time_at_limit[i]:.1%}" for i in limited),
            *(breach_text(costs.time_beyond_limits[i], costs.largest_breach[i]) for i in bounded),
        ]
        for label, costs in _labels(tuning).items()
    ]
    caption = "Errors are measured from the set points, on the held-out rows."
    return Table("How the plant behaved", ["controller", *header], rows, caption)


def _choice(tuning: Tuning) -> Table:
    """Every penalty at the chosen autoregressive order and R, and the best penalty at each other."""
    every, rows = [*tuning.candidates, *tuning.memory_candidates, *tuning.retuned_candidates], []
    chosen, cost = (
        (tuning.memory, tuning.chosen.R_factor),
        attrgetter("tail" if tuning.choose_by == "worst" else "mean"),
    )
    for sort in sorted({(each.memory, each.R_factor) for each in every}):
        group = [each for each in every if (each.memory, each.R_factor) == sort]
        for each in group if sort == chosen else [min(group, key=cost)]:
            mark = "chosen" if sort == chosen and each.penalty == tuning.penalty else ""
            penalty = "inf (LQG)" if each.penalty == math.inf else f"{each.penalty:g}"
            rows.append([str(sort[0]), f"{sort[1]:g}", penalty, figure(each.mean), figure(each.tail), mark])
    caption = f"Each was designed on the first {tuning.rows[0]:,} rows. Of the other sorts, only the best is shown."
    header = ["AR order", "factor on R", "penalty", "per window", "worst tenth", ""]
    return Table(f"Choice: the middle {tuning.rows[1]:,} rows", header, rows, caption)


def tune_report(tuning: Tuning) -> Report:
    """The result of `tune_penalty`."""
    plant, trace = tuning._backtest.problem, tuning._traces["chosen"]

    def pictures() -> Iterator[Picture]:
        yield Picture(plots.plot_held_out(tuning), "Each controller's cost on the held-out rows, in time order.")
        for i in _outputs(tuning):
            caption = "The first held-out rows. traces.csv has them all."
            yield Picture(plots.plot_state_trace(tuning, i), caption, table=2)
        for i in range(min(plant.n_controls, SHOWN)):
            yield Picture(plots.plot_control_trace(tuning, i), "The control applied on the same rows.", table=2)
        yield Picture(plots.plot_tuning(tuning), "Costs on the middle rows. A lower penalty is more robust.", table=3)

    columns = {"robust": tuning.robust, "lqg": tuning.lqg, "chosen": tuning.chosen}
    windows = enumerate(zip(*(costs.windows.tolist() for costs in columns.values()), strict=True), 1)
    names = [*plant.state_names, *(f"set point of {name}" for name in plant.state_names), *plant.control_names]
    data = {"problem": summary(tuning.problem), **plain(tuning), "lost_to": tuning.lost_to}
    return Report(
        f"Tuning: {plant.name}, on {', '.join(plant.disturbance_names)}",
        tuning.conclusion,
        {key: value for key, value in data.items() if key not in ("conclusion", "notes")},
        [*_evidence(tuning), _behaviour(tuning), _choice(tuning)],
        pictures,
        tuning.notes,
        _files={
            "windows.csv": to_csv(["window", *columns], ([i, *costs] for i, costs in windows)),
            "traces.csv": to_csv(names, np.hstack([trace.states, trace.set_points, trace.controls]).tolist()),
        },
    )
