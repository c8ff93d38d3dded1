"""The reports of `wdrl compare` and `wdrl train`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from wdrl_agents.comparison import Comparison, PlainCost
from wdrl_agents.evaluation import Evaluation, evaluate, relative
from wdrl_agents.exact import LQGAgent, StationaryAgent
from wdrl_agents.learners.trained import TrainedAgent
from wdrl_gym import InputError, Problem, expected_regret, solve
from wdrl_gym.analysis import Validation
from wdrl_gym.io import plain, to_csv

from .formatting import array_text, figure, heading, percent, regret_text, summary
from .pictures import problem_pictures
from .report import Picture, Report, Table
from .validation import validation_table

Curves = Mapping[str, Sequence[Sequence[Any]]]
SCORES = ["return", "regret / J*", "95% interval", "diverged", "worst case"]


def _scores(score: Evaluation) -> list[str]:
    worst = "unbounded" if math.isinf(score.worst_case_cost) else figure(score.worst_case_cost)
    worst = worst if score.worst_case_is_exact else f">= {worst}"
    if score.diverged_fraction or score.relative_regret_interval is None:
        return ["diverged", "diverged", "-", percent(score.diverged_fraction), worst]
    interval = " to ".join(map(percent, score.relative_regret_interval))
    return [figure(score.mean_return), regret_text(score), interval, "0", worst]


def _plain_cost(cost: PlainCost) -> str:
    return "diverged" if cost.diverged_fraction else figure(cost.cost)


def curves_picture(problem: Problem, curves: Curves, name: str = "") -> Picture:
    from wdrl_gym.plots import plot_regret_curves

    levels = {}
    for label, agent in (("stationary", StationaryAgent), ("lqg", LQGAgent)):
        with suppress(InputError):  # Not every problem has a steady state.
            levels[label] = relative(expected_regret(problem, agent(problem).policy), solve(problem).cost)
    caption = f"{problem.name}: one curve for each seed, not drawn where it diverges. Flat lines are exact policies."
    if levels.get("lqg", 0) > 1e6:
        caption += f" LQG is off the scale, at {levels.pop('lqg'):.1g} times J*."
    ax = plot_regret_curves(curves, levels)
    ax.set_title(f"Regret during training: {problem.name}", loc="left", fontsize=11, parse_math=False)
    return Picture(ax, caption, name)


def compare_report(
    comparison: Comparison, validation: Validation | None = None, curves: Curves | None = None
) -> Report:
    """The result of `compare`, with a validation of the moments and learners' curves if given."""
    problem, agents = comparison.problem, comparison.agents
    evaluations = {name: scores.evaluation for name, scores in agents.items()}
    regrets = {name: math.inf if e.diverged_fraction else e.relative_regret or 0.0 for name, e in evaluations.items()}
    ranked = [f"{name} {regret_text(evaluations[name])}" for name in sorted(regrets, key=regrets.__getitem__)]
    conclusion = f"Against the robust optimum J* = {comparison.optimal_cost:.6g}, the regrets are: {', '.join(ranked)}"
    rows = [
        [name, *_scores(s.evaluation), _plain_cost(s.nominal), _plain_cost(s.shifted)] for name, s in agents.items()
    ]
    episodes = next(iter(evaluations.values())).episodes
    caption = (
        f"Return and regret are against the environment's adversary, over {episodes:,} common "
        "episodes; regret is the far less noisy of the two. Worst case is against the agent's own best adversary, "
        "and >= marks a lower bound. Nominal and shifted are plain costs with no adversary: under the samples, "
        f"and under the samples moved by {array_text(comparison.shift)}."
    )
    tables = [Table("Agents", ["agent", *SCORES, "nominal", "shifted"], rows, caption)]
    if validation:
        tables.append(validation_table(validation))
        conclusion += f"; Monte Carlo {'confirms' if validation.passed else 'CONTRADICTS'} the exact moments"

    def pictures() -> Iterator[Picture]:
        from wdrl_gym.plots import plot_regrets

        yield Picture(plot_regrets(regrets), "Lower is better. The scale is logarithmic.")
        if curves:
            yield curves_picture(problem, curves)
        yield from problem_pictures(problem, validation)

    data = {"problem": summary(problem), **plain(comparison), "validation": validation}
    return Report(
        f"Comparison: {heading(problem)}",
        f"{conclusion}.",
        data,
        tables,
        pictures,
        comparison.notes,
        passed=validation is None or validation.passed,
        _files={"agents.csv": to_csv(tables[0].header, ([row[0], *map(_number, row[1:])] for row in rows))},
    )


def _number(cell: str) -> str | float:
    try:
        return float(cell)
    except ValueError:
        return cell


def train_report(agent: TrainedAgent) -> Report:
    """A trained agent's score on 2,000 fresh episodes, and its curve."""
    problem, score = agent.problem, evaluate(agent, agent.problem, 2000)
    outcome = f"a regret of {regret_text(score)} of J*"
    if score.diverged_fraction:
        outcome = f"not learnt to hold the plant: {regret_text(score)}"
    curve = [[f"{point.steps:,}", regret_text(point)] for point in agent.curve[::-2][::-1]]
    return Report(
        f"Training: {agent.learner} on {heading(problem)}",
        f"After {agent.steps:,} steps in {agent.seconds:.0f} s, {agent.learner} has {outcome}.",
        {**plain(agent), "problem": summary(problem), "evaluation": score},
        [
            Table("On the unchanged environment", SCORES, [_scores(score)]),
            Table("During training", ["steps", "regret / J*"], curve),
        ],
        lambda: [curves_picture(problem, {agent.learner: [agent.curve]})],
    )
