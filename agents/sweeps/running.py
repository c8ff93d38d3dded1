"""Running a sweep, or what remains of it."""

from collections.abc import Callable
from pathlib import Path

from wdrl_gym.errors import require_extra
from wdrl_gym.io import PathLike, write_file
from wdrl_gym.problem import checks
from wdrl_gym.simulation import cores

from ..evaluation import evaluate
from ..learners.trained import TrainedAgent
from ..learners.training import train
from .plan import Run, read_plan
from .results import Leaderboard, RunResult, leaderboard, read_result, write_result
from .workers import on_cluster, on_processes


def _result(run: Run, **outcome: object) -> RunResult:
    return RunResult(run.problem.name, run.learner, run.seed, run.recipe, run.episodes, **outcome)  # type: ignore[arg-type]


def _execute(run: Run) -> tuple[RunResult, TrainedAgent]:
    settings = {key: value for key, value in run.recipe.items() if key != "algorithm"}
    agent = train(run.problem, run.learner, seed=run.seed, settings=settings)
    score = vars(evaluate(agent, run.problem, run.episodes))
    kept = (
        "relative_regret",
        "relative_regret_interval",
        "diverged_fraction",
        "worst_case_cost",
        "worst_case_is_exact",
    )
    effort = {key: getattr(agent, key) for key in ("steps", "seconds", "curve", "versions")}
    return _result(run, **effort, **{key: score[key] for key in kept}), agent


def sweep(
    file: PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Leaderboard:
    """Train and score every run of a sweep file that has no result in `out` yet. Failed runs are tried again.

    Results go to `out/runs` and agents to `out/agents`, each as it arrives. Worker processes import the main
    module, so a script must call this under `if __name__ == "__main__":`.

    Args:
        workers: local processes; by default one for each core.
        scheduler: the address of a Dask scheduler, to run there instead.
        progress: called with the runs done and their total.
    """
    runs, folder = read_plan(Path(file)), Path(out)
    files = {run: folder / "runs" / f"{run.name}.json" for run in runs}
    stored = {run: read_result(path) for run, path in files.items() if path.exists()}
    results = {run: result for run, result in stored.items() if result.error is None}
    pending = [run for run in runs if run not in results]
    if pending:
        write_file(folder / "runs" / ".writable", "").unlink()  # Find out now, not after the first run.
    if scheduler is not None and pending:
        outcomes = on_cluster(_execute, pending, scheduler)
    else:
        if any(run.recipe["algorithm"] != "affine" for run in pending):
            require_extra("stable_baselines3", "rl")
        outcomes = on_processes(_execute, pending, cores() if workers is None else checks.whole("workers", workers))
    if progress:
        progress(len(results), len(runs))
    for run, outcome in outcomes:
        if isinstance(outcome, str):
            results[run] = _result(run, error=outcome)
        else:
            results[run], agent = outcome
            agent.save(folder / "agents" / f"{run.name}.npz")
        write_result(results[run], files[run])
        if progress:
            progress(len(results), len(runs))
    return leaderboard([results[run] for run in runs], {run.problem.name: run.problem for run in runs})
