"""Several agents on one problem: what robustness costs, and what it buys."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdrl_gym import InputError, Problem, Shifted, moments, solve
from wdrl_gym.arrays import Array, diagonal
from wdrl_gym.intervals import Interval
from wdrl_gym.problem import checks, has_limits, without_sensors
from wdrl_gym.simulation import Adversary, Scenario

from ..exact import EXACT_AGENTS, usual_agents
from ..loading import agent_named
from .agent_units import Named, in_plant_units, problem_of
from .evaluation import Evaluation, evaluate, regret_notes
from .trial import Trial

SHIFT_SIZES = (-3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)
MOST_DEVIATIONS = 3  # of its own, by which the default shift moves a component
SCALES = (0.0, 1.0, 2.0, 3.0, 4.0)


@dataclass(frozen=True)
class PlainCost:
    """The expected plain cost with no adversary: exact for an affine policy, otherwise estimated."""

    cost: float
    diverged_fraction: float


@dataclass(frozen=True)
class Scores:
    """One agent against the environment's adversary, under the samples, and under the shifted samples.

    `by_shift` and `by_scale` are its plain costs at the `shift_sizes` and `scales` of the comparison.
    """

    evaluation: Evaluation
    nominal: PlainCost
    shifted: PlainCost
    by_shift: tuple[PlainCost, ...] = ()
    by_scale: tuple[PlainCost, ...] = ()


@dataclass(frozen=True)
class Difference:
    """The cost of agent `first` minus that of `second`, with its 95% interval, paired over common episodes.

    `under` is "adversary", "nominal" or "shifted". Between affine agents it is exact. If either diverged, there is
    no fair `mean`, and it is None.
    """

    first: str
    second: str
    under: str
    mean: float | None
    interval: Interval


@dataclass(frozen=True, eq=False)
class Comparison:
    """The scores by agent. `notes` names any default agent that this problem does not have.

    `shift_sizes` are multiples of `shift`, and `scales` of the samples' spread about their mean.
    """

    optimal_cost: float
    shift: Array
    agents: dict[str, Scores]
    notes: list[str]
    problem: Problem = field(repr=False)
    shift_sizes: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()
    differences: tuple[Difference, ...] = ()


def compare(
    problem: Named,
    agents: Mapping[str, Any] | Iterable[str] = (),
    *,
    exact: bool = True,
    episodes: int = 2000,
    seed: int = 0,
    shift: ArrayLike | None = None,
) -> Comparison:
    """Score agents on common episodes.

    Args:
        agents: names as `wdrl compare` takes them, or a mapping from labels to agents or to such names.
        exact: whether to put the exact agents first.
        shift: added to the samples for the shifted cost. By default it is one root-mean-square deviation of
            the samples, in the direction in which the adversary pushes, but at most three of any one component.
    """
    named, problem = problem, problem_of(problem)
    chosen, notes = {}, regret_notes(problem)
    optimum = solve(problem).cost
    if has_limits(problem):
        notes.append("Each agent's controls are clipped to their limits. The agent mpc plans for them.")
    for name in usual_agents(problem) if exact else ():
        try:
            chosen[name] = EXACT_AGENTS[name](problem)
        except InputError as error:
            notes.append(f"{name} is left out. {error}")
    names = [agents] if isinstance(agents, str) else agents
    given = names if isinstance(names, Mapping) else {name: name for name in names}
    chosen |= {
        str(label): in_plant_units(agent_named(agent, problem) if isinstance(agent, str) else agent, named)
        for label, agent in given.items()
    }
    if not chosen:
        raise InputError("There is no agent to compare. Name one, or keep the exact agents.")
    moved = _adversarys_shift(problem) if shift is None else checks.vector("shift", shift, problem.n_disturbances)

    adversaries: dict[Any, Adversary] = {"adversary": "worst-case"}
    adversaries |= {(size, 1.0): Shifted(size * moved) for size in SHIFT_SIZES}
    adversaries |= {(0.0, scale): Shifted(scale=scale) for scale in SCALES}
    scenarios = {key: Scenario(problem, adversary) for key, adversary in adversaries.items()}
    trials = {
        label: {key: Trial(agent, each, episodes, seed) for key, each in scenarios.items()}
        for label, agent in chosen.items()
    }
    scores = {
        label: Scores(
            evaluate(chosen[label], problem, episodes, seed),
            nominal=_plain_cost(own[0, 1]),
            shifted=_plain_cost(own[1, 1]),
            by_shift=tuple(_plain_cost(own[size, 1]) for size in SHIFT_SIZES),
            by_scale=tuple(_plain_cost(own[0, scale]) for scale in SCALES),
        )
        for label, own in trials.items()
    }
    for label, each in scores.items():
        notes += [f"{label}: {note}" for note in each.evaluation.notes if note not in notes]
    differences = tuple(
        Difference(first, second, under, *_difference(trials[first][key], trials[second][key]))
        for second, first in itertools.combinations(chosen, 2)
        for under, key in (("adversary", "adversary"), ("nominal", (0, 1)), ("shifted", (1, 1)))
    )
    return Comparison(optimum, moved, scores, notes, problem, SHIFT_SIZES, SCALES, differences)


def _plain_cost(trial: Trial) -> PlainCost:
    if trial.exact_regret is not None:
        return PlainCost(trial.optimum + trial.exact_regret, 0.0)
    return PlainCost(trial.optimum + trial.regret, trial.diverged_fraction)


def _difference(first: Trial, second: Trial) -> tuple[float | None, Interval]:
    if first.exact_regret is not None and second.exact_regret is not None:
        exact = first.exact_regret - second.exact_regret
        return (None, (-math.inf, math.inf)) if math.isnan(exact) else (exact, (exact, exact))
    differences = first.totals.regret - second.totals.regret
    low, high = first.interval(differences)
    mean = None if first.diverged_fraction or second.diverged_fraction else float(differences.mean())
    return mean, (-math.inf if second.diverged_fraction else low, high)


def _adversarys_shift(problem: Problem) -> Array:
    push = moments(without_sensors(problem)).adjoint[1:].mean(axis=0) @ problem.Xi
    direction = push if push.any() else np.ones_like(push)
    size = np.sqrt(diagonal(problem.sample_cov).sum(axis=-1).mean()) or np.abs(problem.sample_mean).max()
    shift: Array = direction * size / np.linalg.norm(direction)
    # Where the components have unlike units, the largest would set the size for all.
    deviations = np.sqrt(diagonal(problem.sample_cov).reshape(-1, len(shift)).mean(axis=0))
    excess = float((np.abs(shift)[deviations > 0] / deviations[deviations > 0]).max(initial=0)) / MOST_DEVIATIONS
    return shift / max(excess, 1)
