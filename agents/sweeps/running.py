"""Running a sweep, or what remains of it."""

import logging
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from threadpoolctl import threadpool_limits

from wdrl_gym import WDRLWarning
from wdrl_gym.errors import require_extra
from wdrl_gym.io import PathLike, write_file
from wdrl_gym.problem import checks
from wdrl_gym.simulation import cores

from ..learners.custom import train_custom
from ..learners.recipe import FIXED_KEYS, is_deep, regime_of
from ..learners.trained import CurvePoint, TrainedAgent
from ..learners.training import train, versions_for
from ..loading import imported
from ..scoring.agent_units import Named
from ..scoring.evaluation import evaluate
from .plan import Run, read_plan
from .results import Leaderboard, RunResult, leaderboard, read_result, write_result
from .workers import on_cluster, on_processes

SCORES = (
    *("relative_regret", "relative_regret_interval", "diverged_fraction"),
    *("worst_case_cost", "worst_case_is_exact", "diverging_push"),
)


def _result(run: Run, **outcome: object) -> RunResult:
    return RunResult(run.problem.name, run.learner, run.seed, run.recipe, run.episodes, **outcome)  # type: ignore[arg-type]


def _execute(run: Run) -> tuple[RunResult, TrainedAgent | None]:
    named: Named = run.problem
    effort: dict[str, Any]
    wrap = None
    if run.recipe["algorithm"] == "custom":
        began, learn = time.process_time(), pickle.loads(run.function) if run.function else imported(run.learner)
        with threadpool_limits(1):
            agent, named, steps = train_custom(learn, run.problem, run.recipe, run.seed)
        effort = {"steps": steps, "seconds": time.process_time() - began}
        effort["versions"] = versions_for(run.problem, uses_torch="stable_baselines3" in sys.modules)
        agent, wrap = agent if isinstance(agent, tuple) and len(agent) == 2 else (agent, None)
    else:
        settings = {key: value for key, value in run.recipe.items() if key not in FIXED_KEYS}
        agent = train(run.problem, run.learner, seed=run.seed, settings=settings, regime=regime_of(run.recipe))
        effort = {key: getattr(agent, key) for key in ("steps", "seconds", "curve", "versions")}
    with warnings.catch_warnings(action="ignore", category=WDRLWarning):  # Each run would repeat them.
        scores = evaluate(agent, named, run.episodes, wrap=wrap)
    last = CurvePoint(effort["steps"], cast(float, scores.relative_regret), scores.diverged_fraction)
    outcome = {"curve": (last,), "mean_score": scores.score, **effort} | {key: getattr(scores, key) for key in SCORES}
    return _result(run, **outcome), agent if isinstance(agent, TrainedAgent) else None


def sweep(
    file: PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    add: Sequence[str] = (),
) -> Leaderboard:
    """Train and score every run of a sweep file that has no result in `out` yet. Failed runs are tried again.

    Results go to `out/runs` and agents to `out/agents`, each as it arrives. Worker processes import the main
    module, so a script must call this under `if __name__ == "__main__":`.

    Args:
        workers: local processes; by default one for each core.
        scheduler: the address of a Dask scheduler, to run there instead.
        progress: called with the runs done and their total.
        add: further learners. "module:function" is your own: `function(view, seed)` learns on the training
            environments of `view`, a `TrainingView`, and returns a model in their units.
    """
    runs = read_plan(Path(file), [add] if isinstance(add, str) else add)
    results = results_of(runs, Path(out), workers, scheduler, progress)
    return leaderboard(results, {run.problem.name: run.problem for run in runs})


def results_of(
    runs: Sequence[Run],
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> list[RunResult]:
    """Each run's result, from the folder or from running it now. `sweep` explains the arguments."""
    files = {run: folder / "runs" / f"{run.name}.json" for run in runs}
    stored = {run: read_result(path) for run, path in files.items() if path.exists()}
    # A file's name keeps only the plain letters of its problem's, which may since have changed.
    results = {run: replace(result, problem=run.problem.name) for run, result in stored.items() if result.error is None}
    pending = [run for run in runs if run not in results]
    if results:
        reused = f"{len(results):,} finished runs are reused from {folder / 'runs'}. To run them again, delete it."
        logging.getLogger("wdrl_gym").info(reused)
    if pending:
        write_file(folder / "runs" / ".writable", "").unlink()  # Find out now, not after the first run.
    if scheduler is not None and pending:
        outcomes = on_cluster(_execute, pending, scheduler)
    else:
        if any(is_deep(run.recipe) for run in pending):
            require_extra("stable_baselines3", "rl")
        outcomes = on_processes(_execute, pending, cores() if workers is None else checks.whole("workers", workers))
    if progress:
        progress(len(results), len(runs))
    for run, outcome in outcomes:
        if isinstance(outcome, str):
            results[run] = _result(run, error=outcome)
        else:
            results[run], agent = outcome
            if agent is not None:
                agent.save(folder / "agents" / f"{run.name}.npz")
        write_result(results[run], files[run])
        if progress:
            progress(len(results), len(runs))
    return [results[run] for run in runs]
