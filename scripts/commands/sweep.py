"""wdrl sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..wiring import progress_bar

if TYPE_CHECKING:
    from ..reports.report import Report


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file with problems, learners and seeds.")],
    workers: Annotated[int | None, typer.Option(help="Local processes; one for each core by default.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")] = None,
    add: Annotated[list[str] | None, typer.Option(help="A further learner, such as your own: module:function.")] = None,
    out: Annotated[Path, typer.Option(help="A folder for the results and the leaderboard.")] = Path("out/sweep"),
) -> "Report":
    """Train problems x learners x seeds into a leaderboard. The same command goes on where it stopped."""
    import wdrl_agents

    from ..reports.leaderboard import sweep_report

    with progress_bar("Runs") as update:
        return sweep_report(
            wdrl_agents.sweep(file, out, workers=workers, scheduler=scheduler, progress=update, add=add or ())
        )
