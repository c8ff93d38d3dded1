"""The report of `wdrl benchmark`."""

import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from wdrl_agents.learners.task import OVERRUN
from wdrl_agents.ranking.card import ReportCard, scores_on
from wdrl_agents.ranking.statistics import Estimate, performance_profile
from wdrl_agents.ranking.suite import QUICK_STEPS, Outcome
from wdrl_gym import plots
from wdrl_gym.io import plain

from .formatting import figure, percent
from .report import LEADING, Picture, Report, Table, markdown

TRAINED = {"worst-case": "Trained against the adversary", "nominal": "Trained on the samples alone"}
HEADER = [
    "score",
    "each seed",
    "regret",
    "episodes lost",
    "strongest attack",
    "its worst seed",
    "diverging push",
    "steps",
]
METHOD = (
    "Every agent is scored against the exact adversary, on the same episodes. An episode scores J* / (J* + its "
    "regret), or 0 if it diverged, and a run that failed scores 0. IQM is the mean of the middle half of all runs' "
    "scores. Its interval, and that of a probability, is from a bootstrap of each task's seeds. The strongest attack "
    "is how far the cost was raised above J*, as a lower bound; unbounded means that it can be raised without limit. "
    "It and the regret are medians over the seeds, and the worst seed is the one that this attack hurt most. The "
    "diverging push is the smallest single move of a disturbance, in its own units, that was found to make a policy "
    "diverge, with the number of seeds that have one. None is needed if the policy drifts away even without "
    "one. Under attack, a run scores J* over its cost in the strongest attack. No attack is tailored to an agent "
    "that keeps a state of its own, unless it is a linear controller or keeps that state in wrappers."
)
QUICK = "This was a quick run, with one seed and few steps: it is not comparable with the published results."


def _estimate(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    low, high = estimate.interval
    return f"{estimate.value:.2f}" + (f" ({low:.2f} to {high:.2f})" if low < high else "")


def _excess(share: float) -> str:
    return "unbounded" if share == math.inf else "over 10,000%" if share > 100 else percent(share)


def _cells(seeds: Sequence[Outcome]) -> list[str]:
    """Only the scores count the runs that failed."""
    each_seed = " ".join("failed" if each.error else f"{each.score:.2f}" for each in seeds)
    scores = [f"{statistics.mean(each.score for each in seeds):.3f}", each_seed]
    if not (runs := [each for each in seeds if not each.error]):
        return scores + ["-"] * (len(HEADER) - len(scores))
    regrets = [math.inf if each.diverged_fraction else each.relative_regret for each in runs]
    worst = [each.worst_case for each in runs]
    pushes = [each.diverging_push for each in runs if each.diverging_push is not None]
    smallest = min(pushes, default=0.0)
    least = figure(smallest, 3) if smallest else "none needed"
    return [
        *scores,
        _excess(statistics.median(regrets)).replace("unbounded", "diverges"),
        percent(statistics.mean(each.diverged_fraction for each in runs)),
        _excess(statistics.median(worst)),
        _excess(max(worst)),
        f"{least}, in {len(pushes)} of {len(runs)}" if pushes else "none found",
        f"{max(each.steps for each in runs):,}",
    ]


def _runs(card: ReportCard, track: str, learner: str, task: str) -> list[Outcome]:
    return [each for each in card.outcomes if (each.track, each.learner, each.task) == (track, learner, task)]


def _tables(card: ReportCard, track: str) -> Iterator[Table]:
    ranks, scores = [rank for rank in card.ranks if rank.track == track], scores_on(card.outcomes, track)
    if card.learner:
        rows = [[task, *_cells(_runs(card, track, card.learner, task))] for task in card.tasks]
        yield Table(f"{TRAINED[track]}: {card.learner}", ["task", *HEADER], rows)
    groups, whole = card._published.groups, [rank for rank in ranks if rank.iqm]
    rows = [[r.learner, groups.get(r.learner, "-"), _estimate(r.iqm), _estimate(r.attacked_iqm)] for r in whole]
    header = ["learner", "what it knows beforehand", "IQM", "IQM under attack"]
    yield Table(f"{TRAINED[track]}: the whole suite", header, rows, "Only those that have run every task.")
    means = {name: {task: f"{runs.mean():.2f}" for task, runs in own.items()} for name, own in scores.items()}
    rows = [[rank.learner, *(means[rank.learner].get(task, "-") for task in card.tasks)] for rank in ranks]
    yield Table(f"{TRAINED[track]}: mean scores", ["learner", *(task.replace("-", " ") for task in card.tasks)], rows)


def _details(card: ReportCard, track: str) -> Iterator[Table]:
    for task in card.tasks:
        groups = [
            runs for rank in card.ranks if rank.track == track and (runs := _runs(card, track, rank.learner, task))
        ]
        rows = [
            [runs[0].learner, *_cells(runs), f"{max(r.seconds for r in runs):.0f}"]
            for runs in sorted(groups, key=lambda runs: -statistics.mean(each.score for each in runs))
        ]
        yield Table(f"{TRAINED[track]}: {task}", ["learner", *HEADER, "seconds"], rows)


def _pictures(card: ReportCard, track: str) -> list[Picture]:
    ranks, thresholds = [rank for rank in card.ranks if rank.track == track], np.linspace(0, 1, 201)
    whole = {rank.learner: (rank.iqm.value, *rank.iqm.interval) for rank in ranks if rank.iqm}
    attacked = {r.learner: (r.attacked_iqm.value, *r.attacked_iqm.interval) for r in ranks if r.attacked_iqm}
    scores = scores_on(card.outcomes, track)
    profiles = {learner: performance_profile(scores[learner], thresholds) for learner in whole}
    drawn = {
        "iqm": (
            plots.plot_intervals(whole, card.learner, TRAINED[track], "interquartile mean of the scores", None),
            "The interquartile mean over the suite, with its 95% interval. The optimum scores 1.",
        ),
        "attacked": (
            plots.plot_intervals(
                attacked, card.learner, TRAINED[track], "interquartile mean under the strongest attack", None
            ),
            "The interquartile mean when each run meets the strongest attack that was found for it.",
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
    learners = [rank for rank in ranks if card._published.groups.get(rank.learner) != "the true plant"]
    place, rank = next((i, each) for i, each in enumerate(learners, 1) if card.learner in (None, each.learner))
    runs = [each for each in card.outcomes if (each.learner, each.track) == (rank.learner, track)]
    failed, broken = (
        sum(bool(each.error) for each in runs),
        sum(each.worst_case > 100 for each in runs if not each.error),
    )
    standing = "" if card.is_quick else f", which is place {place} of {len(learners)} learners"
    standing = standing if card.learner else ", and leads the learners"
    return (
        f"{TRAINED[track]}, {rank.learner} scores {_estimate(rank.iqm)}{standing}."
        + f" {failed} of its {len(runs)} runs failed." * bool(failed)
        + f" An attack raised the cost over 100-fold in {broken} of its {len(runs)} runs." * bool(broken)
    )


def _notes(card: ReportCard) -> list[str]:
    """On the learner's runs or, with none, on the baselines'."""
    runs = [each for each in card.outcomes if card.learner in (None, each.learner)]
    failures: dict[str, list[Outcome]] = {}
    for each in runs:
        if each.error:
            failures.setdefault(each.error, []).append(each)
    notes = [
        f"{len(same)} run(s) failed, first {same[0].learner} on {same[0].task}. {error}"
        for error, same in failures.items()
    ][:5]
    if card.learner and any(not (each.steps or each.error) for each in runs):
        notes.append(
            "Some runs took no step in the task's environments. If they trained elsewhere, they are not comparable."
        )
    if card.is_quick and any(each.steps > OVERRUN * QUICK_STEPS for each in runs):
        notes.append("Some runs went beyond their budget. A quick run allows that, but a full one does not.")
    if card.missing:
        notes.append(f'{", ".join(card.missing)} were not run. For those, pip install "wdrl-gym[robots]".')
    return notes


def benchmark_report(card: ReportCard) -> Report:
    """The result of `benchmark`. Saving it also writes leaderboard.md, with its pictures."""
    tracks, published = list(dict.fromkeys(rank.track for rank in card.ranks)), card._published
    versions = ", ".join(f"{name} {version}" for name, version in published.versions.items() if name != "wdrl-gym")
    notes = _notes(card)
    method = f"{METHOD} The baselines are from commit {published.commit}, with {versions}."
    tables = [table for track in tracks for table in _tables(card, track)]
    details = [table for track in tracks for table in _details(card, track)]
    images = {f"{kind}-{track}": TRAINED[track] for kind in ("iqm", "attacked", "profile") for track in tracks}
    sentences = [QUICK] * card.is_quick + [_conclusion(card, track) for track in tracks]
    sentences += [f"That is on {len(card.tasks)} of the tasks, without the robots."] * bool(card.missing)
    return Report(
        f"Benchmark, suite {card.suite}: {card.learner or 'the published results'}",
        " ".join(sentences).strip(),
        plain(card),
        tables if card.learner else tables + details,
        lambda: [picture for track in tracks for picture in _pictures(card, track)],
        [*notes, method],
        passed=not any(each.error for each in card.outcomes if each.learner == card.learner),
        _files={"leaderboard.md": markdown("benchmark", [*sentences, *notes, method], tables + details, images)},
    )
