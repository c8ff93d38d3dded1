"""wdrl validate."""

from typing import TYPE_CHECKING, Annotated

import typer

from ..wiring import Out, ProblemOptions, Seed, note, progress_bar

if TYPE_CHECKING:
    from ..reports.report import Report


def validate(
    options: ProblemOptions,
    agent: Annotated[str, typer.Option(help="An affine agent, named as for compare.")] = "optimal",
    adversary: Annotated[str, typer.Option(help="worst-case, best-response or nominal.")] = "worst-case",
    episodes: Annotated[int, typer.Option(help="Episodes to simulate.")] = 100_000,
    seed: Seed = 0,
    out: Out = None,
) -> "Report":
    """Check the exact moments against Monte Carlo. Exits with 1 if they disagree."""
    from wdrl_agents.evaluation import linear_policy_of
    from wdrl_agents.loading import agent_named
    from wdrl_gym import InputError, validate_moments
    from wdrl_gym.problem import has_limits, without_limits

    from ..reports.validation import validate_report

    problem = options.load()
    if has_limits(problem):
        note("The limits on the controls are left out: exact moments exist only for the linear loop.")
        problem = without_limits(problem)
    policy = linear_policy_of(agent_named(agent, problem), problem)
    if policy is None:
        raise InputError(f"{agent} is not affine, so it has no exact moments. Score it with wdrl compare.")
    with progress_bar("Simulating") as update:
        result = validate_moments(problem, episodes, seed, policy=policy, adversary=adversary, progress=update)  # type: ignore[arg-type]
    return validate_report(problem, result)
