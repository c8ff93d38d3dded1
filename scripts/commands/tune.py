"""wdrl tune."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..wiring import Export, Force, Out, ProblemOptions, Seed, note, numbers, require_free

if TYPE_CHECKING:
    from ..reports.report import Report


def tune(
    options: ProblemOptions,
    penalties: Annotated[str | None, typer.Option(help="The candidates besides inf, as A,B,...")] = None,
    split: Annotated[str, typer.Option(help="The shares of the series for design and choice.")] = "0.4,0.3",
    save: Annotated[Path | None, typer.Option(help="Write the problem as tuned to this file.")] = None,
    export: Export = None,
    seed: Seed = 0,
    force: Force = False,
    out: Out = None,
) -> "Report":
    """Choose the penalty by backtest on the samples, in time order, and say whether it beats LQG."""
    import wdrl_gym

    from ..reports.tuning import tune_report

    if options.penalty is not None:
        raise wdrl_gym.InputError("tune chooses the penalty. Use --penalties to give it candidates.")
    require_free(save, export, out, force)
    candidates, shares = numbers("penalties", penalties), numbers("split", split) or ()
    result = wdrl_gym.tune_penalty(options.load(math.inf), penalties=candidates, split=shares, seed=seed)
    if save is not None:
        note(f"Wrote {wdrl_gym.save_problem(result.problem, save)}")
    if export is not None:
        wdrl_gym.export_controller(result.problem, export)
        note(f"Wrote {export}: the optimal controller at penalty {result.penalty:g}, verdict {result.verdict}")
    return tune_report(result)
