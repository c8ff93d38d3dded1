"""The report of `wdrl tune`."""

import math
from collections.abc import Iterator

import numpy as np

from wdrl_gym.design import Change, Costs, Tuning
from wdrl_gym.io import plain, to_csv

from .formatting import figure, summary
from .report import Picture, Report, Table

SHOWN = 4  # outputs, and controls


def _design(costs: Costs) -> str:
    if costs.penalty is None:
        return "yours"
    parts = [f"memory {costs.memory}"] if costs.memory else []
    if costs.R_factor != 1:
        parts.append(f"R x {costs.R_factor:g}")
    if math.isfinite(costs.penalty):
        parts.append(f"penalty {costs.penalty:g}")
    return ", ".join(parts) or "plain"


def _change(change: Change) -> str:
    if math.isinf(change.mean):
        return "diverged"
    low, high = change.interval
    return "none" if low == high == 0 else f"{change.mean:+.3g} ({low:+.3g} to {high:+.3g})"


def _labels(tuning: Tuning) -> dict[str, Costs]:
    """The rivals, with the choice marked."""
    first = next((name for name, rival in tuning.rivals.items() if rival.costs is tuning.chosen), None)
    return {f"{name} (chosen)" if name == first else name: rival.costs for name, rival in tuning.rivals.items()}


def _evidence(tuning: Tuning) -> list[Table]:
    N = tuning.problem.horizon
    rows = [
        [
            label,
            _design(costs),
            *map(figure, (costs.mean / N, costs.mean, costs.tail)),
            _change(rival.against_chosen),
        ]
        for (label, costs), rival in zip(_labels(tuning).items(), tuning.rivals.values(), strict=True)
    ]
    header = ["controller", "design", "a stage", "a window", "worst tenth", "less the chosen"]
    manner = (
        "Each window starts afresh"
        if tuning.kind == "optimal"
        else f"Each {tuning.kind} controller ran without a break"
    )
    caption = (
        f"Costs on rows that took no part in the design or the choice. {manner}, and a window is {N:,} stages. "
        "Differences are for a window, paired, with their 95% intervals."
    )
    causes = [["memory", _change(tuning.due_to_memory)], ["robustness", _change(tuning.due_to_robustness)]]
    return [
        Table(f"Evidence: the last {tuning.rows[2]:,} rows", header, rows, caption),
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
    rows = [
        [
            label,
            *(figure(each[i], 3) for i in outputs for each in (costs.bias, costs.rms_error)),
            *(f"{costs.time_at_limit[i]:.1%}" for i in limited),
        ]
        for label, costs in _labels(tuning).items()
    ]
    return Table(
        "How the plant behaved", ["controller", *header], rows, "Errors are from the set points, on the same rows."
    )


def _choice(tuning: Tuning) -> Table:
    """Every penalty at the chosen memory, and the best of each other memory."""
    every = [*tuning.candidates, *tuning.memory_candidates]
    rows = []
    for memory in sorted({each.memory for each in every}):
        group = [each for each in every if each.memory == memory]
        for each in group if memory == tuning.memory else [min(group, key=lambda costs: costs.mean)]:
            is_chosen = (each.memory, each.penalty) == (tuning.memory, tuning.penalty)
            penalty = "inf (LQG)" if each.penalty == math.inf else f"{each.penalty:g}"
            rows.append([str(memory), penalty, figure(each.mean), figure(each.tail), "chosen" if is_chosen else ""])
    caption = (
        f"Each controller was designed on the first {tuning.rows[0]:,} rows. Of other memories, only the best is shown."
    )
    return Table(
        f"Choice: the middle {tuning.rows[1]:,} rows",
        ["memory", "penalty", "a window", "worst tenth", ""],
        rows,
        caption,
    )


def tune_report(tuning: Tuning) -> Report:
    """The result of `tune_penalty`."""
    plant, trace = tuning._backtest.problem, tuning._traces["chosen"]

    def pictures() -> Iterator[Picture]:
        from wdrl_gym.plots import plot_control_trace, plot_held_out, plot_state_trace, plot_tuning

        for i in _outputs(tuning):
            yield Picture(plot_state_trace(tuning, i), "The first held-out rows. traces.csv has them all.")
        for i in range(min(plant.n_controls, SHOWN)):
            yield Picture(plot_control_trace(tuning, i), "The control that was applied, on the same rows.")
        yield Picture(plot_held_out(tuning), "The last part of the series, window by window in time order.")
        yield Picture(plot_tuning(tuning), "The middle part of the series. A lower penalty is more robust.")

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
