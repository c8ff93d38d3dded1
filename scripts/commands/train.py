"""wdrl train."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..wiring import ProblemOptions, Seed, note, progress_bar

if TYPE_CHECKING:
    from wdrl_agents.learners.trained import TrainedAgent
    from wdrl_gym import Problem

    from ..reports.report import Report

LEARNER = "model, lspi, affine, ppo, ppo-quick, ppo-memory, sac or td3."
REGIME = "Whom it trains against: worst-case, nominal, randomized or rarl."


def train(
    options: ProblemOptions,
    learner: Annotated[str, typer.Option(help=LEARNER)] = "ppo",
    steps: Annotated[
        float | None, typer.Option(metavar="N", help="Environment steps, in place of the recipe's.")
    ] = None,
    setting: Annotated[list[str] | None, typer.Option(help="Change the recipe: KEY=VALUE.")] = None,
    regime: Annotated[str, typer.Option(help=REGIME)] = "worst-case",
    tensorboard: Annotated[Path | None, typer.Option(help="A folder to log the curve to.")] = None,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(help="A folder for agent.npz and the report.")] = Path("out/train"),
) -> "Report":
    """Train a learner. After an interruption, the same command resumes from the last checkpoint."""
    from ..reports.agents import train_report

    settings = dict(map(_setting, setting or [])) | ({} if steps is None else {"steps": steps})
    agent = train_with_progress(
        options.load(),
        learner,
        seed=seed,
        settings=settings,
        path=out / "agent.npz",
        regime=regime,
        tensorboard=tensorboard,
    )
    note(f"The agent is in {out / 'agent.npz'}")
    return train_report(agent)


def _setting(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def train_with_progress(problem: "Problem", learner: str, **arguments: Any) -> "TrainedAgent":
    """Train under a progress bar that shows the regret."""
    import wdrl_agents

    from ..reports.formatting import regret_text

    with progress_bar(f"Training {learner}") as update:

        def show(agent: "TrainedAgent") -> None:
            total = agent.recipe["steps"]
            update(min(agent.steps, total), total, f"(regret {regret_text(agent.curve[-1])})")

        return wdrl_agents.train(problem, learner, progress=show, **arguments)
