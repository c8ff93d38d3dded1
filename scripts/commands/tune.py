"""wdrl tune."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..wiring import Export, Force, Out, ProblemOptions, Seed, note, numbers, progress_bar, require_free

if TYPE_CHECKING:
    from ..reports.report import Report


MEMORY = "How many past disturbances predict the next. auto chooses that with the penalty."
KIND = "The controller: optimal, tested in windows; or stationary, mpc or mpc:H, tested in one run."


def tune(
    options: ProblemOptions,
    penalties: Annotated[str | None, typer.Option(help="The candidates besides inf, as A,B,...")] = None,
    split: Annotated[str, typer.Option(help="The shares of the series for design and choice.")] = "0.4,0.3",
    memory: Annotated[str | None, typer.Option(help=MEMORY, metavar="N|auto")] = None,
    measured: Annotated[bool, typer.Option("--measured", help="The controller measures past disturbances.")] = False,
    kind: Annotated[str, typer.Option(help=KIND)] = "optimal",
    agent: Annotated[list[str] | None, typer.Option(help="A rival of your own, named as for compare.")] = None,
    save: Annotated[Path | None, typer.Option(help="Write the problem as tuned to this file.")] = None,
    export: Export = None,
    seed: Seed = 0,
    force: Force = False,
    out: Out = None,
) -> "Report":
    """Choose a controller by backtest on the samples, in time order, and hold it against its rivals."""
    import wdrl_gym
    from wdrl_agents.loading import agent_named
    from wdrl_gym.design import controller_path, on_first_part

    from ..reports.tuning import tune_report

    if options.penalty is not None:
        raise wdrl_gym.InputError("tune chooses the penalty. Use --penalties to give it candidates.")
    require_free(save, export, out, force)
    candidates, shares = numbers("penalties", penalties), numbers("split", split) or ()
    if export is not None:
        controller_path(export)
    problem = options.load(math.inf)
    with progress_bar("Testing candidates") as update:
        result = wdrl_gym.tune_penalty(
            problem,
            penalties=candidates,
            split=shares,
            seed=seed,
            memory=int(memory) if memory and memory.isdecimal() else memory,
            measured=measured,
            kind=kind,
            agents={name: agent_named(name, on_first_part(problem, None, shares)) for name in agent or []},
            progress=update,
        )
    if save is not None:
        note(f"Wrote {wdrl_gym.save_problem(result.problem, save)}")
    if export is not None:
        result.export(export)
        design = f"at penalty {result.penalty:g}" + (f" with a memory of {result.memory}" if result.memory else "")
        note(f"Wrote {export}: the {kind} controller {design}, verdict {result.verdict}")
    return tune_report(result)
