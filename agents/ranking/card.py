"""Running a learner on the suite, and ranking it among the published baselines."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from wdrl_gym import load_problem
from wdrl_gym.errors import unknown
from wdrl_gym.io import PathLike

from ..learners.custom import Learn
from ..sweeps.running import results_of
from .statistics import Estimate, Scores, interquartile_mean, probability_of_improvement
from .suite import BUDGETS, TRACKS, VERSION, Outcome, Published, available_tasks, outcome_of, read_published, runs_of


@dataclass(frozen=True)
class Rank:
    """One learner on one track.

    Attributes:
        iqm: the interquartile mean of its scores; None unless it has run all the card's tasks.
        attacked_iqm: the same of J* over each run's cost under the strongest attack.
        improvement: for a baseline, the probability that the card's own learner does better.
    """

    learner: str
    track: str
    iqm: Estimate | None
    attacked_iqm: Estimate | None
    improvement: Estimate | None


@dataclass(frozen=True)
class ReportCard:
    """What `benchmark` returns.

    Attributes:
        learner: its name; None for the published results alone.
        suite: the suite's version.
        is_quick: if so, the results cannot be compared with the published ones.
        tasks, missing: those that were run, and those that need the extra `robots`.
        outcomes: the learner's runs, then the baselines' on the same tasks and tracks.
        ranks: for each track, the best first.
    """

    learner: str | None
    suite: int
    is_quick: bool
    tasks: list[str]
    missing: list[str]
    outcomes: list[Outcome]
    ranks: list[Rank]
    _published: Published = field(repr=False)

    def __repr__(self) -> str:
        return f"<ReportCard of {self.learner or 'the baselines'}. wdrl_scripts.benchmark_report shows it.>"


def benchmark(
    learner: str | Learn | None = None,
    out: PathLike = "out/benchmark",
    *,
    quick: bool = False,
    track: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> ReportCard:
    """Train a learner on each task, track and seed of the suite, and rank it. The same call resumes.

    Worker processes import the main module, so a script must call this under `if __name__ == "__main__":`.

    Args:
        learner: `learn(task, seed)`, or its name as "module:function". It trains on `task.env()` or
            `task.vector_env(n)` for `task.steps` steps. It returns a model in their units, as `evaluate` takes one,
            or the pair (model, wrap). None gives the published results alone.
        out: the folder that keeps the runs.
        quick: one seed, few steps and few episodes, for trying things out.
        track: only "worst-case" or only "nominal".
        workers, scheduler, progress: as for `sweep`.
    """
    if track not in (None, *TRACKS):
        raise unknown("track", track, TRACKS)
    published, tracks = read_published(), [track] if track else TRACKS
    tasks, name, own = list(BUDGETS), None, []
    if learner is not None:
        tasks, name = available_tasks(), _name_of(learner, published)
        problems = {task: load_problem(task) for task in tasks}
        runs = [run for each in tracks for run in runs_of(learner, name, problems.values(), each, quick)]
        results = results_of(runs, Path(out), workers, scheduler, progress)
        own = [outcome_of(result, name, problems[result.problem]) for result in results]
    outcomes = own + [each for each in published.outcomes if each.task in tasks and each.track in tracks]
    ranks = [rank for each in tracks for rank in _ranks(outcomes, each, name, len(tasks))]
    missing = [task for task in BUDGETS if task not in tasks]
    return ReportCard(name, VERSION, quick and bool(own), tasks, missing, outcomes, ranks, published)


def _name_of(learner: str | Learn, published: Published) -> str:
    name = learner if isinstance(learner, str) else getattr(getattr(learner, "func", learner), "__name__", "yours")
    return f"{name} (yours)" if name in published.groups else name


def scores_on(outcomes: Iterable[Outcome], track: str) -> dict[str, Scores]:
    """For each learner."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for each in outcomes:
        if each.track == track:
            found[each.learner][each.task].append(each.score)
    return {learner: {task: np.array(runs) for task, runs in tasks.items()} for learner, tasks in found.items()}


def _ranks(outcomes: list[Outcome], track: str, own: str | None, task_count: int) -> list[Rank]:
    scores = scores_on(outcomes, track)
    attacked = scores_on(
        (replace(each, score=min(each.score, 1 / (1 + max(each.worst_case, 0)))) for each in outcomes), track
    )
    ranks = [
        Rank(
            learner,
            track,
            interquartile_mean(theirs) if len(theirs) == task_count else None,
            interquartile_mean(attacked[learner]) if len(theirs) == task_count else None,
            probability_of_improvement(scores[own], theirs) if own not in (None, learner) and own else None,
        )
        for learner, theirs in scores.items()
    ]
    return sorted(ranks, key=lambda rank: -rank.iqm.value if rank.iqm else 1)
