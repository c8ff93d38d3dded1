"""Several agents on one problem: what robustness costs, and what it buys."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wdrl_gym import InputError, Problem, Shifted, expected_cost, load_problem, moments, solve
from wdrl_gym.arrays import Array, diagonal
from wdrl_gym.io import ProblemLike
from wdrl_gym.problem import checks

from .evaluation import Evaluation, affine_policy_of, evaluate
from .exact import EXACT_AGENTS
from .loading import agent_named


@dataclass(frozen=True)
class PlainCost:
    """The expected plain cost with no adversary: exact for an affine policy, otherwise estimated."""

    cost: float
    diverged_fraction: float


@dataclass(frozen=True)
class Scores:
    """One agent against the environment's adversary, under the samples, and under the shifted samples."""

    evaluation: Evaluation
    nominal: PlainCost
    shifted: PlainCost


@dataclass(frozen=True, eq=False)
class Comparison:
    """The scores by agent. `notes` names any default agent that this problem does not have."""

    optimal_cost: float
    shift: Array
    agents: dict[str, Scores]
    notes: list[str]
    problem: Problem = field(repr=False)


def compare(
    problem: ProblemLike,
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
            the samples, in the direction in which the adversary pushes.
    """
    problem = load_problem(problem)
    chosen, notes = {}, []
    optimum = solve(problem).cost
    for name, make in EXACT_AGENTS.items() if exact else ():
        try:
            chosen[name] = make(problem)
        except InputError as error:
            notes.append(f"{name} is left out. {error}")
    names = [agents] if isinstance(agents, str) else agents
    given = names if isinstance(names, Mapping) else {name: name for name in names}
    chosen |= {
        str(label): agent_named(agent, problem) if isinstance(agent, str) else agent for label, agent in given.items()
    }
    if not chosen:
        raise InputError("There is no agent to compare. Name one, or keep the exact agents.")
    moved = _adversarys_shift(problem) if shift is None else checks.vector("shift", shift, problem.n_disturbances)

    def plain_cost(agent: Any, adversary: Shifted) -> PlainCost:
        world = problem.replace(samples=adversary.samples(problem), penalty=np.inf)
        if (policy := affine_policy_of(agent)) is not None:
            return PlainCost(expected_cost(world, policy), 0.0)
        # The optimum plus the exact regret has the mean cost's expectation, and far less noise.
        score = evaluate(agent, world, episodes, seed)
        return PlainCost(solve(world).cost + (score.regret or 0.0), score.diverged_fraction)

    scores = {
        label: Scores(
            evaluate(agent, problem, episodes, seed), plain_cost(agent, Shifted()), plain_cost(agent, Shifted(moved))
        )
        for label, agent in chosen.items()
    }
    return Comparison(optimum, moved, scores, notes, problem)


def _adversarys_shift(problem: Problem) -> Array:
    push = moments(problem).adjoint[1:].mean(axis=0) @ problem.Xi
    direction = push if push.any() else np.ones_like(push)
    size = np.sqrt(diagonal(problem.sample_cov).sum(axis=-1).mean()) or np.abs(problem.sample_mean).max()
    shift: Array = direction * size / np.linalg.norm(direction)
    return shift
