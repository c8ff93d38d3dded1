"""wdrl compare."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..wiring import Out, ProblemOptions, Seed, numbers
from .train import train_with_progress

if TYPE_CHECKING:
    from ..reports.report import Report

AGENT = "An agent to add: hybrid:Q, a saved agent or controller, or module:object. May be repeated."


def compare(
    options: ProblemOptions,
    agent: Annotated[list[str] | None, typer.Option(help=AGENT)] = None,
    exact: Annotated[bool, typer.Option(help="Include optimal, hybrid, stationary, lqg and centered.")] = True,
    train: Annotated[list[str] | None, typer.Option(help="A learner to train first, and add.")] = None,
    shift: Annotated[str | None, typer.Option(help="The shift of the samples, as A,B,...")] = None,
    validate: Annotated[bool, typer.Option("--validate", help="Also check the moments.")] = False,
    episodes: Annotated[int, typer.Option(help="Episodes for each agent.")] = 2000,
    seed: Seed = 0,
    out: Out = None,
) -> "Report":
    """Score agents against the exact optimum, and show what robustness costs and buys."""
    import wdrl_agents
    from wdrl_agents.loading import agent_named
    from wdrl_gym import validate_moments

    from ..reports.agents import compare_report

    problem, moved = options.load(), numbers("shift", shift)
    agents: dict[str, Any] = {name: agent_named(name, problem) for name in agent or []}
    agents |= {name: train_with_progress(problem, name, seed=seed) for name in train or []}
    result = wdrl_agents.compare(problem, agents, exact=exact, episodes=episodes, seed=seed, shift=moved)
    curves = {name: [agents[name].curve] for name in train or []}
    return compare_report(result, validate_moments(problem, seed=seed) if validate else None, curves)
