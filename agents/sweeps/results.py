"""The result of a run, its file, and the leaderboard that results make."""

import math
import statistics
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from scipy.special import bdtr

from wdrl_gym import Problem
from wdrl_gym.intervals import Interval
from wdrl_gym.io import parsing, plain, read_document, write_document

from ..learners.recipe import Recipe, label_of
from ..learners.trained import CurvePoint, curve_from


@dataclass(frozen=True)
class RunResult:
    """One seed. A run that raised, or lost its worker, has an `error` and infinite scores."""

    problem: str
    learner: str
    seed: int
    recipe: Recipe
    episodes: int
    error: str | None = None
    steps: int = 0
    seconds: float = 0.0
    relative_regret: float = math.inf
    relative_regret_interval: Interval = (math.inf, math.inf)
    diverged_fraction: float = 0.0
    worst_case_cost: float = math.inf
    worst_case_is_exact: bool = False
    curve: tuple[CurvePoint, ...] = ()
    versions: dict[str, str] = field(default_factory=dict)
    mean_score: float | None = None  # `Evaluation.score`
    diverging_push: float | None = None

    @property
    def score(self) -> float:
        """The relative regret, or inf if any episode diverged: the mean would then flatter the agent."""
        return math.inf if self.diverged_fraction else self.relative_regret


def write_result(result: RunResult, path: Path) -> None:
    """Write it whole or not at all."""
    write_document(path, "run", plain(result), version=2)


def read_result(path: Path) -> RunResult:
    """Read what `write_result` wrote."""
    content = read_document(path, "run")
    with parsing(path, "result of a run"):
        content |= {key: float(content[key]) for key in ("relative_regret", "worst_case_cost")}
        content["relative_regret_interval"] = tuple(map(float, content["relative_regret_interval"]))
        content["curve"] = curve_from(content["curve"])
        return RunResult(**content)


@dataclass(frozen=True)
class Standing:
    """One learner on one problem, with its regime in brackets unless that is the exact adversary.

    `interval` holds the median over all seeds with probability `confidence`.
    """

    problem: str
    learner: str
    median: float
    interval: Interval
    confidence: float
    runs: list[RunResult]


@dataclass(frozen=True, eq=False)
class Leaderboard:
    """The standings, in the sweep file's order, and the number of runs that ended in an error."""

    standings: list[Standing]
    failures: int
    problems: dict[str, Problem] = field(repr=False)


def leaderboard(results: list[RunResult], problems: dict[str, Problem]) -> Leaderboard:
    """Group the seeds. Failed and diverged ones count, as infinite."""
    groups = defaultdict(list)
    for result in results:
        groups[result.problem, label_of(result.learner, result.recipe)].append(result)
    standings = []
    for (problem, learner), runs in groups.items():
        scores, count = sorted(run.score for run in runs), len(runs)
        # Order statistics bound a median whatever the distribution: trim as many from each end as 95% allows.
        trim = max((j for j in range(count // 2) if 2 * bdtr(j, count, 0.5) <= 0.05), default=0)
        confidence = float(1 - 2 * bdtr(trim, count, 0.5))
        standings.append(
            Standing(problem, learner, statistics.median(scores), (scores[trim], scores[-1 - trim]), confidence, runs)
        )
    return Leaderboard(standings, sum(result.error is not None for result in results), problems)
