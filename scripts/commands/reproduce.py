"""wdrl reproduce."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..reports.report import Report


def reproduce(
    out: Annotated[Path, typer.Option(help="A folder for the panels and the report.")] = Path("out/paper"),
) -> "Report":
    """Redraw the paper's figures and check each number that it prints. Exits with 1 on a mismatch."""
    from ..reports.paper import reproduce_report

    return reproduce_report()
