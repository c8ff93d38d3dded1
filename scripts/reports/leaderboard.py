"""The report of `wdrl sweep`."""

import re
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping

from wdrl_agents.exact import EXACT_AGENTS
from wdrl_agents.sweeps.results import Leaderboard, Standing
from wdrl_gym.io import plain, stamp
from wdrl_gym.problem import has_limits

from .agents import baseline_regrets, curves_picture
from .formatting import percent, regret_text
from .report import Picture, Report, Table


def _standing(standing: Standing) -> list[str]:
    finished = [run for run in standing.runs if run.error is None]
    seconds = [run.seconds for run in finished] or [0]
    seeds = (f"{run.seed}: {'error' if run.error else regret_text(run)}" for run in standing.runs)
    return [
        standing.learner,
        percent(standing.median),
        f"{' to '.join(map(percent, standing.interval))} ({standing.confidence:.0%})" if standing.confidence else "-",
        ", ".join(seeds),
        f"{max((run.steps for run in finished), default=0):,}",
        f"{statistics.median(seconds):.0f} ({max(seconds):.0f})",
    ]


def _ranking(group: list[Standing], baselines: Mapping[str, float], kind: str) -> list[list[str]]:
    """The learners and the exact baselines of one problem, best first."""
    rows = [(each.median, _standing(each)) for each in group]
    rows += [(regret, [name, percent(regret), kind, "-", "-", "-"]) for name, regret in baselines.items()]
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]


def _overview(groups: Mapping[str, list[Standing]], baselines: Mapping[str, Mapping[str, float]]) -> Table:
    """Each learner's median on each problem. The random problems share a column, for the median of those."""
    medians: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    columns = {name: "random" if name.startswith("random:") else name for name in groups}
    for name, group in groups.items():
        for learner, regret in ({each.learner: each.median for each in group} | dict(baselines[name])).items():
            medians[learner][columns[name]].append(regret)
    header = list(dict.fromkeys(columns.values()))
    rows = [
        [learner, *(percent(statistics.median(own[column])) if own[column] else "-" for column in header)]
        for learner, own in sorted(medians.items(), key=lambda item: item[0] in EXACT_AGENTS)
    ]
    return Table("Median regret", ["learner", *header], rows)


def sweep_report(leaderboard: Leaderboard) -> Report:
    """The result of `sweep`. Saving it also writes the leaderboard as leaderboard.md, with its curves."""
    groups = {name: [each for each in leaderboard.standings if each.problem == name] for name in leaderboard.problems}
    stems = {name: f"curves-{i}-{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:40]}" for i, name in enumerate(groups, 1)}
    header = ["learner", "median regret", "interval (confidence)", "each seed", "steps", "seconds (most)"]
    baselines = {name: baseline_regrets(problem) for name, problem in leaderboard.problems.items()}
    kinds = {name: "simulated" if has_limits(problem) else "exact" for name, problem in leaderboard.problems.items()}
    tables = [Table(name, header, _ranking(group, baselines[name], kinds[name])) for name, group in groups.items()]
    overview = _overview(groups, baselines)
    winners = (min(group, key=lambda each: each.median) for group in groups.values())
    conclusion = "The lowest median regret is " + "; ".join(
        f"{percent(best.median)} on {best.problem} ({best.learner})" for best in winners
    )
    method = (
        "Regret is a share of J*, for each run's last policy on the unchanged environment. A run with an error or "
        "any diverged episode counts as inf. The interval is for the median, from the ordered seeds. Seconds are "
        "processor time on one core. stationary and lqg are exact policies that know the plant; where lqg is low, "
        "a problem cannot show robustness. With sensors, lqg has a Kalman filter, and robust-kalman is the robust gain "
        "on that filter. With limits, J* is the optimum without them, which no policy need reach."
    )
    errors = [
        f"{s.learner} on {r.problem}, seed {r.seed}: {r.error}"
        for s in leaderboard.standings
        for r in s.runs
        if r.error
    ]

    def pictures() -> Iterator[Picture]:
        for name, group in groups.items():
            curves = {each.learner: [run.curve for run in each.runs] for each in group}
            yield curves_picture(leaderboard.problems[name], curves, stems[name])

    def text(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(words.split()))

    page = [
        "<!-- Written by wdrl sweep: {format} {format_version} -->".format(**stamp("report")),
        "# Leaderboard",
        "",
        method,
        *map(text, errors),
    ]
    for table in (overview, *tables):
        rows = (table.header, ["---"] * len(table.header), *table.rows)
        page += ["", f"## {text(table.title)}", ""]
        if table is not overview:
            page += [f"![Regret during training]({stems[table.title]}.png)", ""]
        page += ("| " + " | ".join(map(text, row)) + " |" for row in rows)
    files = {"leaderboard.md": "\n".join(page) + "\n"}
    return Report(
        "Leaderboard",
        f"{conclusion}.",
        plain(leaderboard),
        [overview, *tables],
        pictures,
        [*errors, method],
        not leaderboard.failures,
        files,
    )
