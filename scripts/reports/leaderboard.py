"""The report of `wdrl sweep`."""

import re
import statistics
from collections.abc import Iterator

from wdrl_agents.sweeps.results import Leaderboard, Standing
from wdrl_gym.io import plain, stamp

from .agents import curves_picture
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


def sweep_report(leaderboard: Leaderboard) -> Report:
    """The result of `sweep`. Saving it also writes the leaderboard as leaderboard.md, with its curves."""
    groups = {name: [each for each in leaderboard.standings if each.problem == name] for name in leaderboard.problems}
    stems = {name: f"curves-{i}-{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:40]}" for i, name in enumerate(groups, 1)}
    header = ["learner", "median regret", "interval (confidence)", "each seed", "steps", "seconds (most)"]
    tables = [Table(name, header, list(map(_standing, group))) for name, group in groups.items()]
    winners = (min(group, key=lambda each: each.median) for group in groups.values())
    conclusion = "The lowest median regret is " + "; ".join(
        f"{percent(best.median)} on {best.problem} ({best.learner})" for best in winners
    )
    method = (
        "Regret is a share of J*, for each run's last policy on the unchanged environment. A run with an error or "
        "any diverged episode counts as inf. The interval is for the median, from the ordered seeds. Seconds are "
        "processor time on one core."
    )
    errors = [
        f"{r.learner} on {r.problem}, seed {r.seed}: {r.error}"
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
    for table in tables:
        lines = ("| " + " | ".join(map(text, row)) + " |" for row in (header, ["---"] * len(header), *table.rows))
        page += ["", f"## {text(table.title)}", "", *lines, "", f"![Regret during training]({stems[table.title]}.png)"]
    files = {"leaderboard.md": "\n".join(page) + "\n"}
    return Report(
        "Leaderboard",
        f"{conclusion}.",
        plain(leaderboard),
        tables,
        pictures,
        [*errors, method],
        not leaderboard.failures,
        files,
    )
