"""The commands about agents: wdrl compare, train, sweep and benchmark."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..wiring import Out, ProblemOptions, Seed, note, numbers, progress_bar

if TYPE_CHECKING:
    from wdrl_agents.learners.trained import TrainedAgent
    from wdrl_gym import Problem

    from ..reports.report import Report

LEARNER = "model, robust-model, dynamics, robust-dynamics, lspi, affine, ppo, ppo-quick, ppo-memory, sac or td3."
REGIME = "The disturbances to train against: worst-case, nominal, randomized or rarl."
AGENT = "Add an agent: hybrid:Q, mpc[:H[:MARGIN]], a saved agent, controller or .zip, or module:object. Repeatable."

Workers = Annotated[int | None, typer.Option(help="Local processes; one for each core by default.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")]


def _zip_option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="A .zip model of stable-baselines3")


def compare(
    options: ProblemOptions,
    agent: Annotated[list[str] | None, typer.Option(help=AGENT)] = None,
    exact: Annotated[bool, typer.Option(help="Include optimal, hybrid, stationary, lqg and centered.")] = True,
    train: Annotated[list[str] | None, typer.Option(help="Train this learner first, and add it.")] = None,
    shift: Annotated[str | None, typer.Option(help="Move the samples by A,B,... for the shifted cost.")] = None,
    validate: Annotated[bool, typer.Option("--validate", help="Also run wdrl validate.")] = False,
    episodes: Annotated[int, typer.Option(help="Episodes for each agent.")] = 2000,
    allow_pickle: Annotated[bool, _zip_option("Load it. Loading can run any code.", "--allow-pickle")] = False,
    normalize: Annotated[Path | None, _zip_option("The file of its VecNormalize statistics.")] = None,
    trained_on: Annotated[str | None, _zip_option("The environment id or problem it was trained on.")] = None,
    seed: Seed = 0,
    out: Out = None,
) -> "Report":
    """Score agents against the exact optimum, and on disturbances other than the worst case."""
    import wdrl_agents
    from wdrl_agents.loading import agent_named
    from wdrl_agents.scoring.agent_units import in_plant_units
    from wdrl_gym import InputError, validate_moments

    from ..reports.agents import compare_report

    problem, moved = options.load(), numbers("shift", shift)
    if (normalize or trained_on) and not any(name.lower().endswith(".zip") for name in agent or []):
        raise InputError("--normalize and --trained-on describe a .zip model. Add one with --agent.")
    agents: dict[str, Any] = {}
    for name in agent or []:
        found = agent_named(
            name, problem, options.problem, allow_pickle=allow_pickle, normalize=normalize, trained_on=trained_on
        )
        agents[name] = in_plant_units(found, options.problem)
    agents |= {name: _train_with_progress(problem, name, seed=seed) for name in train or []}
    result = wdrl_agents.compare(problem, agents, exact=exact, episodes=episodes, seed=seed, shift=moved)
    curves = {name: [agents[name].curve] for name in train or []}
    return compare_report(result, validate_moments(problem, seed=seed) if validate else None, curves)


def train(
    options: ProblemOptions,
    learner: Annotated[str, typer.Option(help=LEARNER)] = "ppo",
    steps: Annotated[float | None, typer.Option(metavar="N", help="Environment steps to train for.")] = None,
    setting: Annotated[list[str] | None, typer.Option(help="Change a hyperparameter: KEY=VALUE.")] = None,
    regime: Annotated[str, typer.Option(help=REGIME)] = "worst-case",
    tensorboard: Annotated[Path | None, typer.Option(help="A folder to log the training curve to.")] = None,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(help="A folder for agent.npz and the report.")] = Path("out/train"),
) -> "Report":
    """Train a learner. After an interruption, the same command resumes from the last checkpoint."""
    from ..reports.agents import train_report

    settings = dict(map(_setting, setting or [])) | ({} if steps is None else {"steps": steps})
    problem, path = options.load(), out / "agent.npz"
    agent = _train_with_progress(
        problem, learner, seed=seed, settings=settings, path=path, regime=regime, tensorboard=tensorboard
    )
    note(f"The agent is in {path}")
    return train_report(agent)


def _setting(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def _train_with_progress(problem: "Problem", learner: str, **arguments: Any) -> "TrainedAgent":
    """Train under a progress bar that shows the regret."""
    import wdrl_agents

    from ..reports.formatting import regret_text

    with progress_bar(f"Training {learner}") as update:

        def show(agent: "TrainedAgent") -> None:
            total = agent.recipe["steps"]
            update(min(agent.steps, total), total, f"(regret {regret_text(agent.curve[-1])})")

        return wdrl_agents.train(problem, learner, progress=show, **arguments)


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file with problems, learners and seeds.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    add: Annotated[list[str] | None, typer.Option(help="Add a learner, such as your own: module:function.")] = None,
    out: Annotated[Path, typer.Option(help="A folder for the results and the leaderboard.")] = Path("out/sweep"),
) -> "Report":
    """Train and rank learners over several problems and seeds. After an interruption, the same command resumes."""
    import wdrl_agents

    from ..reports.leaderboard import sweep_report

    with progress_bar("Runs") as update:
        leaderboard = wdrl_agents.sweep(file, out, workers=workers, scheduler=scheduler, progress=update, add=add or ())
    return sweep_report(leaderboard)


def benchmark(
    learner: Annotated[str | None, typer.Argument(help="module:function. Without it, the published results.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small run for trying things out. Not comparable.")] = False,
    track: Annotated[str | None, typer.Option(help="Run only one track: worst-case or nominal.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Annotated[Path, typer.Option(help="A folder for the runs and the report card.")] = Path("out/benchmark"),
) -> "Report":
    """Rank your function learn(task, seed) among the published baselines. The same command resumes."""
    import wdrl_agents

    from ..reports.card import benchmark_report

    with progress_bar("Runs") as update:
        card = wdrl_agents.benchmark(
            learner, out, quick=quick, track=track, workers=workers, scheduler=scheduler, progress=update
        )
    return benchmark_report(card)
