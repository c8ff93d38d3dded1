"""The reports of `wdrl compare` and `wdrl train`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from wdrl_agents.exact import EXACT_AGENTS, usual_agents
from wdrl_agents.learners.recipe import label_of
from wdrl_agents.learners.trained import TrainedAgent
from wdrl_agents.scoring.comparison import Comparison, PlainCost
from wdrl_agents.scoring.evaluation import Evaluation, evaluate
from wdrl_agents.scoring.trial import Trial, relative
from wdrl_gym import InputError, Problem, plots
from wdrl_gym.analysis import Validation
from wdrl_gym.io import plain, to_csv
from wdrl_gym.problem import has_limits, limited_states
from wdrl_gym.simulation import Scenario

from .formatting import array_text, figure, heading, percent, regret_text, summary
from .report import Picture, Report, Table
from .solution import problem_pictures, validation_table

Curves = Mapping[str, Sequence[Sequence[Any]]]
BASELINE_EPISODES = 500
SCORES = ["return", "regret / J*", "95% interval", "diverged", "worst case"]


def _score_header(problem: Problem) -> list[str]:
    """With limits, J* is only a lower bound."""
    return [SCORES[0], "above the bound J*", *SCORES[2:]] if has_limits(problem) else SCORES


def _worst(cost: float | None) -> str:
    return "unbounded" if cost == math.inf else figure(cost)


def _scores(score: Evaluation) -> list[str]:
    worst = _worst(score.worst_case_cost)
    if not score.worst_case_is_exact and math.isfinite(score.worst_case_cost):
        worst = "unbounded locally" if score.local_worst_case_cost == math.inf else f">= {worst}"
    if score.diverged_fraction or score.relative_regret_interval is None:
        return ["diverged", "diverged", "-", percent(score.diverged_fraction), worst]
    interval = " to ".join(map(percent, score.relative_regret_interval))
    return [figure(score.mean_return), regret_text(score), interval, "0", worst]


def _worst_case_tables(evaluations: Mapping[str, Evaluation]) -> list[Table]:
    """One table for the agents that are not affine, if there are any."""
    rows = [
        [
            name,
            _worst(score.worst_case_cost),
            _worst(score.local_worst_case_cost),
            "none found" if score.diverging_push is None else figure(score.diverging_push, 3),
        ]
        for name, score in evaluations.items()
        if not score.worst_case_is_exact
    ]
    caption = (
        "The lower bound holds with 99.8% confidence. The local worst case is the exact one of the policy linearised "
        "along its mean trajectory. The diverging push is the smallest change to one disturbance that was found to "
        "make the policy diverge. If there is one, the policy's worst case over a long horizon is unbounded."
    )
    header = ["agent", "lower bound", "local worst case", "diverging push"]
    return [Table("The worst case of policies that are not affine", header, rows, caption)] if rows else []


def _breach_tables(problem: Problem, evaluations: Mapping[str, Evaluation]) -> list[Table]:
    """One table, if the states have limits."""
    bounded = limited_states(problem)
    rows = [
        [name, f"{each.time_beyond_limits:.1%}", *(figure(each.largest_breach[i], 3) for i in bounded)]
        for name, each in evaluations.items()
        if each.largest_breach
    ]
    header = ["agent", "stages beyond a limit", *(f"{problem.state_names[i]}: by up to" for i in bounded)]
    return [Table("The states' limits, against the adversary", header, rows)] if rows else []


def _difference_table(comparison: Comparison) -> Table:
    """Each agent against LQG, the optimum and the user's other agents. The JSON has every pair."""
    pairs: dict[tuple[str, str], list[str]] = defaultdict(list)
    left_out = set(usual_agents(comparison.problem)) - {"lqg", "optimal"}
    for each in comparison.differences:
        low, high = (figure(end, 3) for end in each.interval)
        is_exact = each.interval[0] == each.interval[1]
        cell = figure(each.mean, 3) + ("" if is_exact else f" ({low} to {high})")
        if left_out.isdisjoint((each.first, each.second)):
            pairs[each.first, each.second].append("diverged" if each.mean is None else cell)
    rows = [[f"{first} minus {second}", *cells] for (first, second), cells in pairs.items()]
    caption = (
        "Differences in cost on the same episodes, with their 95% intervals. Between affine agents they are exact. "
        "A negative difference favours the first agent."
    )
    return Table("Paired differences", ["agents", "against the adversary", "nominal", "shifted"], rows, caption)


def _robustness_pictures(comparison: Comparison) -> Iterator[Picture]:
    shift = f"The samples are moved by this multiple of {array_text(comparison.shift)}."
    for what, sizes, caption in (
        ("shift", comparison.shift_sizes, f"{shift} An agent is not drawn where it diverges."),
        ("scale", comparison.scales, "The samples' spread about their mean is multiplied by the scale."),
    ):
        costs = {
            name: [math.inf if each.diverged_fraction else each.cost for each in getattr(scores, f"by_{what}")]
            for name, scores in comparison.agents.items()
        }
        if sizes:
            yield Picture(plots.plot_plain_costs(costs, sizes, what), caption)


def _plain_cost(cost: PlainCost) -> str:
    return "diverged" if cost.diverged_fraction else figure(cost.cost)


def baseline_regrets(problem: Problem) -> dict[str, float]:
    """The relative regrets of the exact agents that a learner is compared with. With limits they are simulated."""
    names = ["stationary", "lqg"]
    if problem.C is not None:
        names.append("robust-kalman")
    if has_limits(problem):
        names.append("mpc")
    levels = {}
    for label in names:
        with suppress(InputError):  # Not every problem has a steady state.
            trial = Trial(EXACT_AGENTS[label](problem), Scenario(problem), BASELINE_EPISODES, 0)
            if trial.exact_regret is not None:
                levels[label] = relative(trial.exact_regret, trial.optimum)
            else:
                levels[label] = math.inf if trial.diverged_fraction else trial.relative_regret
    return {label: math.inf if level > 1e6 else level for label, level in levels.items()}


def curves_picture(
    problem: Problem, curves: Curves, baselines: Mapping[str, float], name: str = "", table: int = 0
) -> Picture:
    """Training curves, over the baselines' regrets."""
    caption = "Each curve is one training run, with gaps where its policy diverged. Flat lines are exact baselines."
    if baselines.get("lqg") == math.inf:
        caption += " LQG diverges."
    ax = plots.plot_regret_curves(curves, {label: level for label, level in baselines.items() if level < math.inf})
    ax.set_title(f"Regret during training: {problem.name}", loc="left", fontsize=11, parse_math=False)
    return Picture(ax, caption, name, table=table)


def compare_report(
    comparison: Comparison, validation: Validation | None = None, curves: Curves | None = None
) -> Report:
    """The result of `compare`, with a validation of the moments and learners' curves if given."""
    problem, agents = comparison.problem, comparison.agents
    evaluations = {name: scores.evaluation for name, scores in agents.items()}
    regrets = {name: math.inf if e.diverged_fraction else e.relative_regret or 0.0 for name, e in evaluations.items()}
    regrets = dict(sorted(regrets.items(), key=lambda item: item[1]))
    texts = {name: regret_text(evaluations[name]) for name in regrets}
    optimum = "the optimal cost" + (" without the limits" if has_limits(problem) else "")
    optimum += "" if problem.C is None else " of an affine controller"
    conclusion = (
        f"Against the environment's adversary, {optimum} is J* = {comparison.optimal_cost:.6g}. Each agent's "
        f"regret, or cost above J*, is: {', '.join(f'{name} {text}' for name, text in texts.items())}."
    )
    rows = [
        [name, *_scores(s.evaluation), _plain_cost(s.nominal), _plain_cost(s.shifted), f"{s.evaluation.score:.3f}"]
        for name, s in agents.items()
    ]
    episodes = next(iter(evaluations.values())).episodes
    caption = (
        f"Return and regret are against the environment's adversary, over the same {episodes:,} episodes for every "
        "agent. Regret is the far less noisy of the two. Worst case is the cost against the adversary that is worst "
        "for that agent, and >= means a lower bound. Nominal is the cost with no adversary, with disturbances drawn "
        f"from the samples. Shifted is the same with the samples moved by {array_text(comparison.shift)}. The score is "
        "the mean over episodes of J* / (J* + regret), with 0 for one that diverged."
    )
    tables = [Table("Agents", ["agent", *_score_header(problem), "nominal", "shifted", "score"], rows, caption)]
    tables += _worst_case_tables(evaluations) + _breach_tables(problem, evaluations)
    if (differences := _difference_table(comparison)).rows:
        tables.append(differences)
    if validation:
        tables.append(validation_table(validation))
        conclusion += f" Simulation {'confirms' if validation.passed else 'CONTRADICTS'} the state's exact moments."

    def pictures() -> Iterator[Picture]:
        yield Picture(plots.plot_regrets(regrets, texts), "Each agent's cost above the optimum. Lower is better.")
        if curves:
            yield curves_picture(problem, curves, baseline_regrets(problem))
        yield from _robustness_pictures(comparison)
        yield from problem_pictures(problem, validation, table=len(tables) - 1)

    data = {"problem": summary(problem), **plain(comparison), "validation": validation}
    return Report(
        f"Comparison: {heading(problem)}",
        conclusion,
        data,
        tables,
        pictures,
        comparison.notes,
        passed=validation is None or validation.passed,
        _files={
            "agents.csv": to_csv(
                ["agent", *SCORES, *tables[0].header[-3:]], ([row[0], *map(_number, row[1:])] for row in rows)
            )
        },
    )


def _number(cell: str) -> str | float:
    try:
        return float(cell)
    except ValueError:
        return cell


def train_report(agent: TrainedAgent) -> Report:
    """A trained agent's score on 2,000 fresh episodes, and its curve."""
    problem, score = agent.problem, evaluate(agent, agent.problem, 2000)
    outcome = f"a regret of {regret_text(score)}: that is how far its cost is above the optimal cost J*"
    if score.diverged_fraction:
        outcome = f"not learnt to stabilise the plant: {regret_text(score)}"
    label = label_of(agent.learner, agent.recipe)
    curve = [[f"{point.steps:,}", regret_text(point)] for point in agent.curve[::-2][::-1]]
    return Report(
        f"Training: {label} on {heading(problem)}",
        f"After {agent.steps:,} steps in {agent.seconds:.0f} s, {agent.learner} has {outcome}.",
        {**plain(agent), "problem": summary(problem), "evaluation": score},
        [
            Table(
                "Final score, on the original environment",
                [*_score_header(problem), "score"],
                [[*_scores(score), f"{score.score:.3f}"]],
            ),
            *_worst_case_tables({agent.learner: score}),
            Table("During training", ["steps", "regret / J*"], curve),
        ],
        lambda: [curves_picture(problem, {label: [agent.curve]}, baseline_regrets(problem))],
        list(score.notes),
    )
