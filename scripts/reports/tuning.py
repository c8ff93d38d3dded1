"""The report of `wdrl tune`."""

import math
from collections.abc import Iterator

import numpy as np

from wdrl_gym import plots
from wdrl_gym.design import Change, Costs, Tuning
from wdrl_gym.io import plain, to_csv

from .formatting import figure, summary
from .report import Picture, Report, Table

SHOWN = 4  # outputs, and controls


def _design(costs: Costs) -> str:
    if costs.penalty is None:
        return "yours"
    parts = [f"AR order {costs.memory}"] if costs.memory else []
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
    )
    causes = [
        ["AR model", _change(tuning.due_to_memory)],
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
    rows = [
        [
            label,
            *(figure(each[i], 3) for i in outputs for each in (costs.bias, costs.rms_error)),
            *(f"{costs.time_at_limit[i]:.1%}" for i in limited),
        ]
        for label, costs in _labels(tuning).items()
    ]
    caption = "Errors are measured from the set points, on the held-out rows."
    return Table("How the plant behaved", ["controller", *header], rows, caption)


def _choice(tuning: Tuning) -> Table:
    """Every penalty at the chosen autoregressive order, and the best penalty at each other order."""
    every = [*tuning.candidates, *tuning.memory_candidates]
    rows = []
    for order in sorted({each.memory for each in every}):
        group = [each for each in every if each.memory == order]
        for each in group if order == tuning.memory else [min(group, key=lambda costs: costs.mean)]:
            is_chosen = (each.memory, each.penalty) == (tuning.memory, tuning.penalty)
            penalty = "inf (LQG)" if each.penalty == math.inf else f"{each.penalty:g}"
            rows.append([str(order), penalty, figure(each.mean), figure(each.tail), "chosen" if is_chosen else ""])
    caption = f"Each was designed on the first {tuning.rows[0]:,} rows. For other orders, only the best is shown."
    header = ["AR order", "penalty", "per window", "worst tenth", ""]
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
