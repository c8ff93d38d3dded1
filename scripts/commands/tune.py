"""wdrl tune."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..wiring import Export, Force, Integral, Out, ProblemOptions, Seed, note, numbers, progress_bar, require_free

if TYPE_CHECKING:
    from ..reports.report import Report

SPLIT = "The shares of the log for designing and for choosing. The rest is held out as the test."
MEMORY = "The autoregressive order: how many past disturbances predict the next. auto chooses it too."
KIND = "The controller: optimal, which restarts after each horizon; or stationary or mpc[:H[:MARGIN]], which run on."


def tune(
    options: ProblemOptions,
    penalties: Annotated[str | None, typer.Option(help="The penalties to try besides inf, as A,B,...")] = None,
    split: Annotated[str, typer.Option(help=SPLIT)] = "0.4,0.3",
    memory: Annotated[str | None, typer.Option(help=MEMORY, metavar="P|auto")] = None,
    measured: Annotated[bool, typer.Option("--measured", help="The controller measures past disturbances.")] = False,
    kind: Annotated[str, typer.Option(help=KIND)] = "optimal",
    retune: Annotated[bool, typer.Option("--retune", help="Let a design for another R be chosen.")] = False,
    choose_by: Annotated[str, typer.Option(help="mean, or worst for the worst tenth of the windows.")] = "mean",
    integral: Integral = False,
    agent: Annotated[list[str] | None, typer.Option(help="Add a baseline, as for wdrl compare --agent.")] = None,
    save: Annotated[Path | None, typer.Option(help="Write the problem as tuned to this file.")] = None,
    export: Export = None,
    seed: Seed = 0,
    force: Force = False,
    out: Out = None,
) -> "Report":
    """Choose a controller by backtest on a log, and compare it with baselines on held-out data."""
    import wdrl_gym
    from wdrl_agents.loading import agent_named
    from wdrl_gym.design import controller_path, design_of, on_first_part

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
            retune=retune,
            choose_by=choose_by,
            integral=integral,
        )
    if save is not None:
        note(f"Wrote {wdrl_gym.save_problem(result.problem, save)}")
    if export is not None:
        result.export(export)
        design = design_of(result.chosen) or "plain LQG"
        note(f"Wrote {export}: the {kind} controller for {problem.name} ({design}), verdict {result.verdict}")
    return tune_report(result)
