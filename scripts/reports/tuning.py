"""The report of `wdrl tune`."""

from collections.abc import Iterator

from wdrl_gym.design import Costs, Tuning
from wdrl_gym.io import plain, to_csv

from .formatting import figure, summary
from .report import Picture, Report, Table


def _row(costs: Costs) -> list[str]:
    return [
        "inf (LQG)" if costs.penalty == float("inf") else f"{costs.penalty:g}",
        figure(costs.mean),
        figure(costs.tail),
    ]


def tune_report(tuning: Tuning) -> Report:
    """The result of `tune_penalty`."""
    (design, choice, last), header = tuning.rows, ["penalty", "mean cost", "mean of the worst tenth"]
    intervals = (tuning.difference_interval, tuning.tail_difference_interval)
    held_out = [
        _row(tuning.robust),
        _row(tuning.lqg),
        ["difference", figure(tuning.difference, 3), figure(tuning.robust.tail - tuning.lqg.tail, 3)],
        ["its 95% interval", *(f"{low:.3g} to {high:.3g}" for low, high in intervals)],
    ]
    candidates = [[*_row(each), "chosen" if each.penalty == tuning.penalty else ""] for each in tuning.candidates]
    tables = [
        Table(
            f"Evidence: the last {last:,} rows",
            header,
            held_out,
            "These rows took no part in the design or the choice. A negative difference favours robustness.",
        ),
        Table(
            f"Choice: the middle {choice:,} rows",
            [*header, ""],
            candidates,
            f"Each controller was designed on the first {design:,} rows.",
        ),
    ]

    def pictures() -> Iterator[Picture]:
        from wdrl_gym.plots import plot_held_out, plot_tuning

        yield Picture(plot_tuning(tuning), "The middle part of the series. A lower penalty is more robust.")
        yield Picture(plot_held_out(tuning), "The last part of the series, window by window in time order.")

    windows = zip(range(1, last + 1), tuning.robust.windows.tolist(), tuning.lqg.windows.tolist(), strict=False)
    data = {"problem": summary(tuning.problem), **plain(tuning)}
    return Report(
        f"Tuning: {tuning.problem.name}, on {', '.join(tuning.problem.disturbance_names)}",
        tuning.conclusion,
        {key: value for key, value in data.items() if key not in ("conclusion", "notes")},
        tables,
        pictures,
        tuning.notes,
        _files={"windows.csv": to_csv(["window", "robust", "lqg"], windows)},
    )
