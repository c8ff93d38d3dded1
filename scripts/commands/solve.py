"""wdrl solve."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..wiring import Export, Force, Out, ProblemOptions, note, require_free

if TYPE_CHECKING:
    from ..reports.report import Report


def solve(
    options: ProblemOptions,
    radius: Annotated[float | None, typer.Option(help="A Wasserstein radius: choose the penalty for it.")] = None,
    save: Annotated[Path | None, typer.Option(help="Write the problem to this file, to start from.")] = None,
    export: Export = None,
    kind: Annotated[str | None, typer.Option(help="The controller: optimal, stationary, hybrid, mpc or mpc:H.")] = None,
    q: Annotated[int | None, typer.Option(help="The hybrid controller's terminal stages.")] = None,
    tolerance: Annotated[float | None, typer.Option(help="Or the cost gap that it may have.")] = None,
    force: Force = False,
    out: Out = None,
) -> "Report":
    """Solve a problem exactly, check the paper's assumptions, and export a controller."""
    import wdrl_gym

    from ..reports.solution import solve_report

    if export is None and (kind, q, tolerance) != (None, None, None):
        raise wdrl_gym.InputError("--kind, --q and --tolerance describe the controller to export. Add --export FILE.")
    require_free(save, export, out, force)
    problem = options.load(None if radius is None else math.inf)
    if radius is not None and options.penalty is None:
        problem = problem.replace(penalty=wdrl_gym.penalty_for_radius(problem, radius))
    report = solve_report(problem, radius)
    if save is not None:
        note(f"Wrote {wdrl_gym.save_problem(problem, save)}")
    if export is not None:
        kind = kind or ("optimal" if q is None and tolerance is None else "hybrid")
        controller = wdrl_gym.export_controller(problem, export, kind, q=q, tolerance=tolerance, radius=radius)
        promise = "no guarantee, because of the limits"
        if controller.guarantee:
            promise = f"worst-case cost {controller.guarantee.worst_case_cost:.8g}"
        note(f"Wrote {export}: the {kind} controller, with {promise}")
    return report
