"""The report of `wdrl benchmark`."""

import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from wdrl_agents.ranking.card import ReportCard, scores_on
from wdrl_agents.ranking.statistics import Estimate, performance_profile
from wdrl_agents.ranking.suite import Outcome
from wdrl_gym import plots
from wdrl_gym.io import plain

from .formatting import figure, percent
from .report import LEADING, Picture, Report, Table, markdown

TRAINED = {"worst-case": "Trained against the adversary", "nominal": "Trained on the samples alone"}
HEADER = ["score", "each seed", "regret", "episodes lost", "strongest attack", "its worst seed", "diverging push"]
METHOD = (
    "Every agent is scored against the exact adversary, on the same episodes. An episode scores J* / (J* + its "
    "regret), or 0 if it diverged, and a run that failed scores 0. IQM is the mean of the middle half of all runs' "
    "scores. Its interval, and that of a probability, is from a bootstrap of each task's seeds. The strongest attack "
    "is how far the cost was raised above J*, as a lower bound. It and the regret are medians over the seeds. The "
    "diverging push is the smallest single move of a disturbance that was found to lose a run's policy."
)
QUICK = "This was a quick run, with one seed and few steps: it is not comparable with the published results."


def _estimate(estimate: Estimate | None) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(estimate.value, *estimate.interval) if estimate else "-"


def _excess(share: float) -> str:
    return "unbounded" if share == math.inf else "over 10,000%" if share > 100 else percent(share)


def _cells(runs: Sequence[Outcome]) -> list[str]:
    regrets = [math.inf if each.diverged_fraction else each.relative_regret for each in runs]
    worst, pushes = [each.worst_case for each in runs], [each.diverging_push for each in runs]
    found = [push for push in pushes if push is not None]
    return [
        f"{statistics.mean(each.score for each in runs):.3f}",
        " ".join("error" if each.error else f"{each.score:.2f}" for each in runs),
        _excess(statistics.median(regrets)).replace("unbounded", "diverges"),
        percent(statistics.mean(each.diverged_fraction for each in runs)),
        _excess(statistics.median(worst)),
        _excess(max(worst)),
        f"{figure(min(found), 3)}, in {len(found)} of {len(runs)}" if found else "none found",
    ]


def _runs(card: ReportCard, track: str, learner: str, task: str) -> list[Outcome]:
    return [each for each in card.outcomes if (each.track, each.learner, each.task) == (track, learner, task)]


def _tables(card: ReportCard, track: str) -> Iterator[Table]:
    ranks, scores = [rank for rank in card.ranks if rank.track == track], scores_on(card.outcomes, track)
    if card.learner:
        rows = [[task, *_cells(_runs(card, track, card.learner, task))] for task in card.tasks]
        yield Table(f"{TRAINED[track]}: {card.learner}", ["task", *HEADER], rows)
    rows = [
        [rank.learner, card._published.groups.get(rank.learner, "-"), _estimate(rank.iqm)] for rank in ranks if rank.iqm
    ]
    yield Table(f"{TRAINED[track]}: the whole suite", ["learner", "what it knows beforehand", "IQM"], rows)
    means = {name: {task: f"{runs.mean():.2f}" for task, runs in own.items()} for name, own in scores.items()}
    rows = [[rank.learner, *(means[rank.learner].get(task, "-") for task in card.tasks)] for rank in ranks]
    yield Table(f"{TRAINED[track]}: mean scores", ["learner", *(task.replace("-", " ") for task in card.tasks)], rows)


def _details(card: ReportCard, track: str) -> Iterator[Table]:
    for task in card.tasks:
        groups = [
            runs for rank in card.ranks if rank.track == track and (runs := _runs(card, track, rank.learner, task))
        ]
        rows = [
            [runs[0].learner, *_cells(runs), f"{max(r.steps for r in runs):,}", f"{max(r.seconds for r in runs):.0f}"]
            for runs in sorted(groups, key=lambda runs: -statistics.mean(each.score for each in runs))
        ]
        yield Table(f"{TRAINED[track]}: {task}", ["learner", *HEADER, "steps", "seconds"], rows)


def _pictures(card: ReportCard, track: str) -> list[Picture]:
    ranks, thresholds = [rank for rank in card.ranks if rank.track == track], np.linspace(0, 1, 201)
    whole = {rank.learner: (rank.iqm.value, *rank.iqm.interval) for rank in ranks if rank.iqm}
    scores = scores_on(card.outcomes, track)
    profiles = {learner: performance_profile(scores[learner], thresholds) for learner in whole}
    drawn = {
        "iqm": (
            plots.plot_intervals(whole, card.learner, TRAINED[track], "interquartile mean of the scores", None),
            "The interquartile mean over the suite, with its 95% interval. The optimum scores 1.",
        ),
        "profile": (
            plots.plot_profiles(thresholds, profiles, card.learner, TRAINED[track]),
            "The performance profile. A higher curve is better.",
        ),
    }
    if gains := {r.learner: (r.improvement.value, *r.improvement.interval) for r in ranks if r.improvement}:
        drawn["improvement"] = (
            plots.plot_intervals(gains, None, TRAINED[track], "probability of improving on it", 0.5),
            f"The probability that a run of {card.learner} beats one of each baseline, on the tasks that both have.",
        )
    return [Picture(ax, caption, f"{name}-{track}", table=LEADING) for name, (ax, caption) in drawn.items()]


def _conclusion(card: ReportCard, track: str) -> str:
    ranks = [rank for rank in card.ranks if rank.track == track and rank.iqm]
    if card.learner is None:
        learners = [rank for rank in ranks if card._published.groups[rank.learner] != "the true plant"]
        return " ".join(f"{TRAINED[track]}, {best.learner} leads with {_estimate(best.iqm)}." for best in learners[:1])
    place, own = next((i, rank) for i, rank in enumerate(ranks, 1) if rank.learner == card.learner)
    standing = "" if card.is_quick else f", which is place {place} of {len(ranks)}"
    return f"{TRAINED[track]}, {card.learner} scores {_estimate(own.iqm)}{standing}."


def benchmark_report(card: ReportCard) -> Report:
    """The result of `benchmark`. Saving it also writes leaderboard.md, with its pictures."""
    tracks, published = list(dict.fromkeys(rank.track for rank in card.ranks)), card._published
    errors = [
        f"{o.task}, {o.track}, seed {o.seed}: {o.error}" for o in card.outcomes if o.error and o.learner == card.learner
    ]
    versions = ", ".join(f"{name} {version}" for name, version in published.versions.items() if name != "wdrl-gym")
    notes = [*errors[:5], *[f"{len(errors) - 5} more runs failed; report.json has their errors."] * (len(errors) > 5)]
    if card.missing:
        notes.append(f"{', '.join(card.missing)} were not run: they need the extra robots. The IQMs are of the rest.")
    method = f"{METHOD} The baselines are from commit {published.commit}, with {versions}."
    tables = [table for track in tracks for table in _tables(card, track)]
    details = [table for track in tracks for table in _details(card, track)]
    images = {f"{kind}-{track}": TRAINED[track] for kind in ("iqm", "profile") for track in tracks}
    sentences = [QUICK] * card.is_quick + [_conclusion(card, track) for track in tracks]
    return Report(
        f"Benchmark, suite {card.suite}: {card.learner or 'the published results'}",
        " ".join(sentences).strip(),
        plain(card),
        tables if card.learner else tables + details,
        lambda: [each for group in zip(*(_pictures(card, t) for t in tracks), strict=False) for each in group],
        [*notes, method],
        passed=not errors,
        _files={"leaderboard.md": markdown("benchmark", [*sentences, *notes, method], tables + details, images)},
    )
