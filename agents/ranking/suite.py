"""The suite. Any change to what it runs or how it scores needs a new `VERSION`, and new published results."""

import importlib.util
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import cloudpickle

from wdrl_gym import Problem, solve
from wdrl_gym.io import parsing, plain, read_document, write_document

from ..learners.custom import Learn, custom_recipe
from ..learners.recipe import regime_of
from ..sweeps.plan import Run
from ..sweeps.results import RunResult

VERSION = 1
ROBOTS = ("pendulum", "two-link-arm", "six-joint-arm")
BUDGETS = {  # steps
    "robust": 2**19,
    "near-threshold": 2**19,
    "six-state": 2**19,
    "two-area-grid": 2**19,
    "sensor": 2**19,
    "pendulum": 2**18,
    "two-link-arm": 2**19,
    "six-joint-arm": 2**19,
}
TRACKS = ("worst-case", "nominal")
SEEDS, EPISODES = (1, 2, 3, 4, 5), 2000
QUICK_STEPS, QUICK_EPISODES = 2**12, 50
PUBLISHED = Path(__file__).with_name("published.json")


@dataclass(frozen=True)
class Outcome:
    """One run. The figures are those of `evaluate`, and a run that failed has an `error` and the score 0.

    `worst_case` is how far the strongest attack raised the cost above J*, as a share of J*.
    """

    learner: str
    track: str
    task: str
    seed: int
    score: float
    relative_regret: float
    diverged_fraction: float
    worst_case: float
    diverging_push: float | None
    steps: int
    seconds: float
    error: str | None = None


@dataclass(frozen=True)
class Published:
    """The baselines' results. `groups` says what each learner knows beforehand."""

    commit: str
    versions: dict[str, str]
    groups: dict[str, str]
    outcomes: list[Outcome]


def available_tasks() -> list[str]:
    """The robots need MuJoCo."""
    return [name for name in BUDGETS if name not in ROBOTS or importlib.util.find_spec("mujoco")]


def runs_of(learner: str | Learn, name: str, problems: Iterable[Problem], track: str, is_quick: bool) -> list[Run]:
    """Those of a function of (task, seed), on one track."""
    recipe = custom_recipe(learner, track, with_imports=True) | {"suite": VERSION, "is_quick": is_quick}
    function = None if isinstance(learner, str) else cloudpickle.dumps(learner)
    seeds, episodes = (SEEDS[:1], QUICK_EPISODES) if is_quick else (SEEDS, EPISODES)
    return [
        Run(each, name, recipe | {"steps": QUICK_STEPS if is_quick else BUDGETS[each.name]}, seed, episodes, function)
        for each in problems
        for seed in seeds
    ]


def outcome_of(result: RunResult, learner: str, problem: Problem) -> Outcome:
    """A regime other than the exact adversary counts as the nominal track."""
    return Outcome(
        learner,
        TRACKS[regime_of(result.recipe) != TRACKS[0]],
        result.problem,
        result.seed,
        result.mean_score or 0.0,
        result.relative_regret,
        result.diverged_fraction,
        max(
            result.worst_case_cost / solve(problem).cost - 1, result.relative_regret
        ),  # That adversary is an attack too.
        result.diverging_push,
        result.steps,
        result.seconds,
        result.error,
    )


def read_published(path: Path = PUBLISHED) -> Published:
    content = read_document(path, "results")
    with parsing(path, "file of results"):
        rows: list[Any] = [[math.inf if each == "inf" else each for each in row] for row in content["rows"]]
        outcomes = [Outcome(*row) for row in rows]
        return Published(content["commit"], content["versions"], content["groups"], outcomes)


def write_published(published: Published, path: Path) -> None:
    """A row for each outcome, with five digits."""
    rows = [
        [float(f"{each:.5g}") if isinstance(each, float) else each for each in vars(outcome).values()]
        for outcome in published.outcomes
    ]
    content = {key: value for key, value in plain(published).items() if key != "outcomes"}
    write_document(
        path, "results", {"suite": VERSION, **content, "columns": [f.name for f in fields(Outcome)], "rows": rows}
    )
