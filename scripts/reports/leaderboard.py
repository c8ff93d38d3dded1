"""The report of `wdrl sweep`."""

import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from wdrl_agents.exact import EXACT_AGENTS
from wdrl_agents.scoring.trial import relative
from wdrl_agents.sweeps.results import Leaderboard, Standing
from wdrl_gym import Problem, plots, solve
from wdrl_gym.io import plain
from wdrl_gym.problem import has_limits

from .agents import baseline_regrets, curves_picture
from .formatting import percent, regret_text
from .report import Picture, Report, Table, markdown

Regrets = Mapping[str, Mapping[str, float]]
HEADER = ["learner", "median regret", "interval (confidence)", "each seed", "worst case", "steps", "seconds (longest)"]
METHOD = (
    "Regret is the cost above the optimal cost J*, as a share of J*. It is measured for each run's last policy, on "
    "the original environment. A run with an error or any diverged episode counts as inf. The interval is a "
    "confidence interval for the median over seeds. The worst case is the highest cost above J* that an attack "
    "caused for any seed. Seconds are processor time on one core. The baselines stationary "
    "and lqg are computed from the true plant. Where the regret of lqg is low, robustness matters little on that "
    "problem. With sensors, lqg has a Kalman filter, and robust-kalman is the robust gain on that filter. With "
    "limits on the controls, J* is the optimum without them, which may be out of any policy's reach."
)


def _standing(standing: Standing, optimum: float) -> list[str]:
    finished = [run for run in standing.runs if run.error is None]
    seconds = [run.seconds for run in finished] or [0]
    seeds = (f"{run.seed}: {'error' if run.error else regret_text(run)}" for run in standing.runs)
    return [
        standing.learner,
        percent(standing.median),
        f"{' to '.join(map(percent, standing.interval))} ({standing.confidence:.0%})" if standing.confidence else "-",
        ", ".join(seeds),
        percent(relative(max(run.worst_case_cost for run in standing.runs) - optimum, optimum)),
        f"{max((run.steps for run in finished), default=0):,}",
        f"{statistics.median(seconds):.0f} ({max(seconds):.0f})",
    ]


def _ranking(group: list[Standing], baselines: Mapping[str, float], problem: Problem) -> list[list[str]]:
    """The learners and the exact baselines of one problem, best first."""
    kind, optimum = "simulated" if has_limits(problem) else "exact", solve(problem).cost
    rows = [(each.median, _standing(each, optimum)) for each in group]
    rows += [(regret, [name, percent(regret), kind, "-", "-", "-", "-"]) for name, regret in baselines.items()]
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]


def _medians(groups: Mapping[str, list[Standing]], baselines: Regrets) -> Regrets:
    """Each learner's median regret on each problem. The random problems count as one, with the median over them."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for name, group in groups.items():
        for learner, regret in {**{each.learner: each.median for each in group}, **baselines[name]}.items():
            found[learner][_column(name)].append(regret)
    return {
        learner: {column: statistics.median(regrets) for column, regrets in found[learner].items()}
        for learner in sorted(found, key=lambda learner: learner in EXACT_AGENTS)
    }


def _column(problem: str) -> str:
    return "random" if problem.startswith("random:") else problem


def _conclusion(winners: list[Standing]) -> str:
    """The best learner on each problem. For many problems that list would be unreadable, so it counts wins."""
    if len(winners) <= 4 or any(best.median == math.inf for best in winners):
        listed = "; ".join(f"{percent(best.median)} on {best.problem} ({best.learner})" for best in winners)
        return f"The lowest median regret is {listed}."
    wins = Counter(best.learner for best in winners)
    listed = ", ".join(f"{learner} on {count}" for learner, count in wins.most_common())
    return f"The learner with the lowest median regret is {listed} of the {len(winners)} problems."


def sweep_report(leaderboard: Leaderboard) -> Report:
    """The result of `sweep`. Saving it also writes the leaderboard as leaderboard.md, with its curves."""
    problems, standings = leaderboard.problems, leaderboard.standings
    groups = {name: [each for each in standings if each.problem == name] for name in problems}
    stems = {name: f"curves-{i}-{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:40]}" for i, name in enumerate(groups, 1)}
    baselines = {name: baseline_regrets(problem) for name, problem in problems.items()}
    medians, columns = _medians(groups, baselines), list(dict.fromkeys(map(_column, groups)))
    rows = [[name, *(percent(own[c]) if c in own else "-" for c in columns)] for name, own in medians.items()]
    tables = [Table("Median regret", ["learner", *columns], rows)]
    tables += [Table(name, HEADER, _ranking(groups[name], baselines[name], problems[name])) for name in problems]
    errors = [f"{s.learner} on {r.problem}, seed {r.seed}: {r.error}" for s in standings for r in s.runs if r.error]

    def pictures() -> Iterator[Picture]:
        yield Picture(plots.plot_median_regrets(medians, columns), "Lower is better. An infinite regret is not drawn.")
        for table, (name, group) in enumerate(groups.items(), 1):
            curves = {each.learner: [run.curve for run in each.runs] for each in group}
            yield curves_picture(problems[name], curves, baselines[name], stems[name], table)

    return Report(
        "Leaderboard",
        _conclusion([min(group, key=lambda each: each.median) for group in groups.values()]),
        plain(leaderboard),
        tables,
        pictures,
        [*errors, METHOD],
        passed=not leaderboard.failures,
        _files={
            "leaderboard.md": markdown("sweep", [METHOD, *errors], tables, {stem: name for name, stem in stems.items()})
        },
    )
