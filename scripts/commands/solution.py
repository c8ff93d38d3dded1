"""The commands about the exact solution: wdrl solve, validate and reproduce."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..wiring import Export, Force, Integral, Out, ProblemOptions, Seed, note, progress_bar, require_free

if TYPE_CHECKING:
    from ..reports.report import Report


def solve(
    options: ProblemOptions,
    radius: Annotated[float | None, typer.Option(help="Choose the penalty for this Wasserstein radius.")] = None,
    save: Annotated[Path | None, typer.Option(help="Write the problem to this file, to edit as your own.")] = None,
    export: Export = None,
    kind: Annotated[str | None, typer.Option(help="Export optimal, stationary, hybrid or mpc[:H[:MARGIN]].")] = None,
    q: Annotated[int | None, typer.Option(help="For hybrid: how many final stages use the optimal gains.")] = None,
    tolerance: Annotated[float | None, typer.Option(help="For hybrid: choose --q to meet this cost gap.")] = None,
    integral: Integral = False,
    force: Force = False,
    out: Out = None,
) -> "Report":
    """Solve a problem exactly, check the paper's assumptions, and export a controller."""
    import wdrl_gym

    from ..reports.solution import solve_report

    if export is None and (kind, q, tolerance, integral) != (None, None, None, False):
        raise wdrl_gym.InputError("--kind, --q, --tolerance and --integral describe a controller. Add --export FILE.")
    require_free(save, export, out, force)
    problem = options.load(None if radius is None else math.inf)
    if radius is not None and options.penalty is None:
        problem = problem.replace(penalty=wdrl_gym.penalty_for_radius(problem, radius))
    report = solve_report(problem, radius)
    if save is not None:
        note(f"Wrote {wdrl_gym.save_problem(problem, save)}")
    if export is not None:
        kind = kind or ("stationary" if integral else "optimal" if q is None and tolerance is None else "hybrid")
        controller = wdrl_gym.export_controller(
            problem, export, kind, q=q, tolerance=tolerance, radius=radius, integral=integral
        )
        promise = "no guarantee, because of the limits"
        if controller.guarantee:
            promise = f"worst-case cost {controller.guarantee.worst_case_cost:.8g}"
        note(f"Wrote {export}: the {kind} controller, with {promise}")
    return report


def validate(
    options: ProblemOptions,
    agent: Annotated[str, typer.Option(help="An affine agent, as for wdrl compare --agent.")] = "optimal",
    adversary: Annotated[str, typer.Option(help="worst-case, best-response or nominal.")] = "worst-case",
    episodes: Annotated[int, typer.Option(help="Episodes to simulate.")] = 100_000,
    seed: Seed = 0,
    out: Out = None,
) -> "Report":
    """Check the exact means and covariances against simulation. Exits with 1 if they disagree."""
    from wdrl_agents.loading import agent_named
    from wdrl_agents.scoring.trial import linear_policy_of
    from wdrl_gym import InputError, validate_moments
    from wdrl_gym.problem import has_limits, without_limits

    from ..reports.solution import validate_report

    problem = options.load()
    if has_limits(problem):
        note("The limits on the controls are ignored, because exact moments exist only without them.")
        problem = without_limits(problem)
    policy = linear_policy_of(agent_named(agent, problem), problem)
    if policy is None:
        raise InputError(f"{agent} is not affine, so it has no exact moments. Score it with wdrl compare.")
    with progress_bar("Simulating") as update:
        result = validate_moments(problem, episodes, seed, policy=policy, adversary=adversary, progress=update)  # type: ignore[arg-type]
    return validate_report(problem, result)


def reproduce(
    out: Annotated[Path, typer.Option(help="A folder for the panels and the report.")] = Path("out/paper"),
) -> "Report":
    """Redraw the paper's figures and check each number that it prints. Exits with 1 on a mismatch."""
    from ..reports.paper import reproduce_report

    return reproduce_report()
