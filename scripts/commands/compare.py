"""wdrl compare."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..wiring import Out, ProblemOptions, Seed, numbers
from .train import train_with_progress

if TYPE_CHECKING:
    from ..reports.report import Report

AGENT = (
    "An agent to add: hybrid:Q, mpc, mpc:H, a saved agent, controller or .zip model, or module:object. May be repeated."
)


def _zip_option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="A .zip model of stable-baselines3")


def compare(
    options: ProblemOptions,
    agent: Annotated[list[str] | None, typer.Option(help=AGENT)] = None,
    exact: Annotated[bool, typer.Option(help="Include optimal, hybrid, stationary, lqg and centered.")] = True,
    train: Annotated[list[str] | None, typer.Option(help="A learner to train first, and add.")] = None,
    shift: Annotated[str | None, typer.Option(help="The shift of the samples, as A,B,...")] = None,
    validate: Annotated[bool, typer.Option("--validate", help="Also check the moments.")] = False,
    episodes: Annotated[int, typer.Option(help="Episodes for each agent.")] = 2000,
    allow_pickle: Annotated[bool, _zip_option("Load it, though it can run any code.", "--allow-pickle")] = False,
    normalize: Annotated[Path | None, _zip_option("The file of its VecNormalize statistics.")] = None,
    trained_on: Annotated[str | None, _zip_option("Its training id, or the problem of its TrainingView.")] = None,
    seed: Seed = 0,
    out: Out = None,
) -> "Report":
    """Score agents against the exact optimum, and show what robustness costs and buys."""
    import wdrl_agents
    from wdrl_agents.loading import agent_named
    from wdrl_agents.views import mapped_back
    from wdrl_gym import InputError, validate_moments

    from ..reports.agents import compare_report

    problem, moved = options.load(), numbers("shift", shift)
    if (normalize or trained_on) and sum(name.lower().endswith(".zip") for name in agent or []) == 0:
        raise InputError("--normalize and --trained-on describe a .zip model. Add one with --agent.")
    agents: dict[str, Any] = {}
    for name in agent or []:
        found = agent_named(
            name, problem, options.problem, allow_pickle=allow_pickle, normalize=normalize, trained_on=trained_on
        )
        agents[name] = mapped_back(found, options.problem)
    agents |= {name: train_with_progress(problem, name, seed=seed) for name in train or []}
    result = wdrl_agents.compare(problem, agents, exact=exact, episodes=episodes, seed=seed, shift=moved)
    curves = {name: [agents[name].curve] for name in train or []}
    return compare_report(result, validate_moments(problem, seed=seed) if validate else None, curves)
