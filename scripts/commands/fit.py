"""wdrl fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..wiring import Export, Force, Integral, LogOptions, Out, note, numbers, require_free

if TYPE_CHECKING:
    from ..reports.report import Report


def _design_option(text: str, *names: str) -> Any:
    return typer.Option(
        *names, help=text, rich_help_panel="The controller. Give one number, or one for each signal as A,B"
    )


def fit(
    log: Annotated[Path, typer.Argument(help="The log: text, a workbook, NPY, MAT or Parquet.")],
    outputs: Annotated[str, typer.Option(help="The columns to control, as NAME,NAME or positions from 1.")],
    controls: Annotated[str, typer.Option(help="The columns that the controller will set.")],
    options: LogOptions,
    disturbances: Annotated[str | None, typer.Option(help="The columns that it will measure, but cannot set.")] = None,
    order: Annotated[str, typer.Option(help="How many past values the model uses.", metavar="N|auto")] = "auto",
    delay: Annotated[
        str, typer.Option(help="The dead time in stages, or one for each control.", metavar="N|auto")
    ] = "auto",
    resample: Annotated[float | None, typer.Option(help="Use stages of this length.", metavar="SECONDS")] = None,
    reference: Annotated[str | None, _design_option("The set points.", "--set-point", "--reference")] = None,
    control_min: Annotated[str | None, _design_option("The lower limits of the controls.")] = None,
    control_max: Annotated[str | None, _design_option("Their upper limits.")] = None,
    control_rate_max: Annotated[str | None, _design_option("The most that they can change in a stage.")] = None,
    output_min: Annotated[str | None, _design_option("Soft lower limits of the outputs, for MPC.")] = None,
    output_max: Annotated[str | None, _design_option("Soft upper limits.")] = None,
    aggressiveness: Annotated[float | None, _design_option("Above 1, the controls move more; below 1, less.")] = None,
    output_weights: Annotated[str | None, _design_option("Q; by default 9 / range^2 in the log.")] = None,
    control_weights: Annotated[str | None, _design_option("R; by default 1 / range^2 in the log.")] = None,
    kind: Annotated[str | None, _design_option("stationary, the default, or mpc[:H[:MARGIN]].")] = None,
    confidence: Annotated[float | None, _design_option("Certify the design at this level, such as 0.95.")] = None,
    integral: Integral = False,
    save: Annotated[Path | None, typer.Option(help="Write the model, with your cost, as a problem file.")] = None,
    export: Export = None,
    force: Force = False,
    out: Out = None,
) -> "Report":
    """Fit a model to a log of a plant's outputs and controls, and design a controller that allows for its error."""
    import wdrl_gym
    from wdrl_gym.design import controller_path

    from ..reports.fit import fit_report

    require_free(save, export, out, force)
    if export is not None:
        controller_path(export)
        if reference is None:
            raise wdrl_gym.InputError("A controller needs a set point. Add --set-point.")
    lists = {
        "reference": numbers("set-point", reference),
        "Q": numbers("output-weights", output_weights),
        "R": numbers("control-weights", control_weights),
        "control_min": numbers("control-min", control_min),
        "control_max": numbers("control-max", control_max),
        "control_rate_max": numbers("control-rate-max", control_rate_max),
        "output_min": numbers("output-min", output_min),
        "output_max": numbers("output-max", output_max),
    }
    asked: dict[str, Any] = {key: each[0] if len(each) == 1 else each for key, each in lists.items() if each}
    rest = {"aggressiveness": aggressiveness, "kind": kind, "confidence": confidence, "integral": integral or None}
    asked |= {key: value for key, value in rest.items() if value is not None}
    structure: Any = int(order) if order.isdecimal() else order, delay if delay == "auto" else numbers("delay", delay)
    result = wdrl_gym.fit_plant(
        log, outputs, controls, disturbances or (), *structure, resample=resample, **options.given()
    )
    design = result.design(**asked) if asked and not result.refusal else None
    if save is not None:
        note(f"Wrote {wdrl_gym.save_problem(design.plain_problem if design else result.problem, save)}")
    if design and export is not None:
        design.export(export)
        note(f"Wrote {export}")
    return fit_report(result, design)
