"""The report of `wdrl fit`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from wdrl_gym import plots
from wdrl_gym.design import WHITE, Design, Fit
from wdrl_gym.io import plain
from wdrl_gym.problem import has_limits, limited_states

from .formatting import breach_text, figure
from .report import Picture, Report, Table

SHOWN = 4  # outputs, inputs and time constants


def _duration(length: float, is_seconds: bool) -> str:
    units = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)) if is_seconds else (("stages", 1),)
    unit, size = next((each for each in units if abs(length) >= 2 * each[1]), units[-1])
    return f"{abs(length) / size:.3g} {unit}" + " (growing)" * bool(length < 0)


def _model_tables(fit: Fit) -> list[Table]:
    s, run = fit._model.signals, fit.free_run
    outputs, has_clock = s.named(s.outputs), bool(s.stage)
    quality = [
        ["order", str(fit.order)],
        ["dead time in stages", ", ".join(f"{delay} for {name}" for name, delay in fit.delays.items())],
        ["time constants", ", ".join(_duration(each, has_clock) for each in fit.time_constants[:SHOWN])],
        ["residuals", f"{'white' if fit.whiteness >= WHITE else 'not white'} (p = {fit.whiteness:.2g})"],
    ]
    caption = "The earlier rows alone do not determine the model, so there is no free run."
    if run:
        quality += [
            [f"RMS error of {name}", f"{error:.3g} in a free run; {naive:.3g} for the naive forecast"]
            for name, error, naive in zip(outputs, run.error, run.naive_error, strict=True)
        ]
        caption = (
            f"The free run simulates the last {len(run.rows):,} rows from the inputs alone, with coefficients that "
            "were fitted to the rows before. The naive forecast holds the value at the start."
        ) + f" Both start {run.starts} times, after gaps or since the model is unstable." * (run.starts > 1)
    gains = [
        [name, *(f"{gain:.3g} ({low:.3g} to {high:.3g})" for gain, low, high in row.T)]
        for name, row in zip(
            s.names[len(outputs) :], np.array([fit.gains, *fit.gain_intervals]).transpose(2, 0, 1), strict=True
        )
    ]
    meaning = "The lasting change of each output for a unit of each input, with its 90% interval."
    if not 0 < fit.time_constants[0] < (s.stage or 1) * len(fit._model.rows) / 4:
        meaning += " These say little: the plant is unstable, integrates, or is slow beside the length of the log."
    return [
        Table("The model", ["property", "value"], quality, caption),
        Table("Steady gains", ["input", *outputs], gains, meaning),
    ]


def _cost(cost: float) -> str:
    return "unstable" if math.isinf(cost) else figure(cost, 3)


def _design_tables(fit: Fit, design: Design) -> list[Table]:
    plant, rows, behaviour = design.plain_problem, [], []
    outputs, bounded = fit._model.signals.outputs[:SHOWN], limited_states(plant)[:SHOWN]
    controls = range(min(plant.n_controls, SHOWN) if has_limits(plant) else 0)
    for name, each in design.evidence.items():
        rows.append([name, "the fitted model", "", _cost(each.model_cost), ""])
        for plants, risk in (
            ("drawn from its uncertainty", each.drawn),
            ("other orders and delays", each.other_structures),
        ):
            if risk:
                rows.append(["", plants, f"{risk.unstable:.1%}", _cost(risk.median_cost), _cost(risk.high_cost)])
        replay = each.replay
        behaviour.append([name, _cost(replay.mean / plant.horizon), *(_cost(replay.rms_error[i]) for i in outputs)])
        behaviour[-1] += [f"{replay.time_at_limit[i]:.1%}" for i in controls]
        behaviour[-1] += [breach_text(replay.time_beyond_limits[i], replay.largest_breach[i]) for i in bounded]
    header = ["controller", "cost per stage", *(f"{plant.state_names[i]}: RMS error" for i in outputs)]
    header += [f"{plant.control_names[i]}: at a limit" for i in controls]
    header += [f"{plant.state_names[i]}: beyond its limits" for i in bounded]
    m = plant.n_controls
    others = "; ".join(
        f"order {each.structure.order}, delay {'/'.join(map(str, each.structure.delays[:m]))}" for each in fit._others
    )
    caption = (
        "The exact steady cost of a stage, with no limits. Certainty equivalence is LQG that trusts the fitted model. "
        f"Each set has about 200 plants. The others have {others or 'no fit'}. These costs have no change of load in "
        "them, so the PI is tuned with slow integral action, and faster action shows as a higher cost."
    )
    return [
        Table(
            "If the model is wrong",
            ["controller", "plants", "unstable", "median cost", "90th percentile"],
            rows,
            caption,
        ),
        Table("If the model is right", header, behaviour, "The log's latest residuals, replayed with any limits."),
    ]


def fit_report(fit: Fit, design: Design | None = None) -> Report:
    """The result of `fit_plant`, and of its `design`."""
    s, run = fit._model.signals, fit.free_run
    delays = " and ".join(dict.fromkeys(str(fit.delays[name]) for name in s.named(s.controls)))
    conclusion = (
        f"The model of {', '.join(s.named(s.outputs))} has order {fit.order} and a dead time of {delays} stages."
    )
    keys = ("order", "delay", "delays", "whiteness", "refusal", "gains", "gain_intervals", "time_constants")
    data: dict[str, Any] = {"columns": s.names, "stage_duration": s.stage} | {key: getattr(fit, key) for key in keys}
    data["free_run"] = run and {"error": run.error, "naive_error": run.naive_error, "starts": run.starts}
    tables, notes = _model_tables(fit), list(fit.notes)
    if fit.refusal:
        conclusion += f" No controller can be designed from it. {fit.refusal}"
    elif design is None:
        conclusion += " For a controller, give a set point."
    else:
        (name, ours), (_, trusting), *_ = design.evidence.items()
        conclusion += (
            f" The {name} controller is unstable on {ours.drawn.unstable:.0%} of the plants that the log makes "
            f"plausible, and LQG that trusts the model on {trusting.drawn.unstable:.0%}."
        )
        if ours.other_structures:
            conclusion += f" With other orders and delays, its share is {ours.other_structures.unstable:.0%}."
        data["design"] = {
            key: plain(getattr(design, key)) for key in ("hedge", "confidence", "certified_cost", "evidence")
        }
        tables, notes = tables + _design_tables(fit, design), design._risks() + design.notes
    if run and (run.error > run.naive_error).any():
        notes.append("The free run is worse than the naive forecast. Look for a disturbance that the model lacks.")

    def pictures() -> Iterator[Picture]:
        for i in s.outputs[: SHOWN if run else 0]:
            yield Picture(
                plots.plot_free_run(fit, i), "The model, run on rows that its coefficients were not fitted to."
            )
        for i in (s.controls + s.disturbances)[:SHOWN]:
            yield Picture(plots.plot_step_responses(fit, i), "The band holds 90% of the plausible plants.", table=1)
        if design:
            for signal, count in (("states", len(s.outputs)), ("controls", len(s.controls))):
                for i in range(min(count, SHOWN)):
                    yield Picture(plots.plot_replay(design, signal, i), "The end of the replay.", table=3)

    return Report(f"Fit: {s.name}", conclusion, data, tables, pictures, notes, passed=not fit.refusal)
