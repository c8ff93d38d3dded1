"""Choosing the penalty by backtest, with an honest comparison against LQG."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, PenaltyError
from ..intervals import Interval, mean_interval
from ..problem import Problem, checked, checks, log_for
from ..simulation import Replay, Scenario
from ..solver import AffinePolicy, critical_penalty, solve
from .backtests import replay_costs
from .diagnostics import series_warnings

# Multiples of the critical penalty. They crowd towards it, where the policy changes fastest.
MULTIPLES = (1.01, 1.03, 1.1, 1.2, 1.5, 2, 3, 5, 10, 30, 100)
TAIL = 0.1
ENOUGH_WINDOWS = 10


@dataclass(frozen=True, eq=False)
class Costs:
    """A penalty's plain cost over some windows: the mean, and the mean of the worst tenth."""

    penalty: float
    mean: float
    tail: float
    windows: Array = field(repr=False)


@dataclass(frozen=True, eq=False)
class Tuning:
    """The choice, and the evidence from data that took no part in it.

    Attributes:
        penalty: the choice; inf if LQG did best on the middle part.
        verdict: "better", "worse" or "inconclusive" against LQG on the last part, or "lqg" if that was chosen.
        conclusion: the same in one sentence.
        candidates: every admissible penalty on the middle part, LQG last.
        robust, lqg: on the last part, the finite penalty that did best on the middle part, and LQG.
        difference: the mean of robust less LQG, window by window; negative favours robustness.
        rows: the sizes of the three parts.
        notes: warnings of autocorrelation, drift and too little data.
        problem: as tested, with the first part as its samples and the chosen penalty.
    """

    penalty: float
    verdict: str
    conclusion: str
    candidates: list[Costs]
    robust: Costs
    lqg: Costs
    difference: float
    difference_interval: Interval
    tail_difference_interval: Interval
    rows: tuple[int, int, int]
    notes: list[str]
    problem: Problem = field(repr=False)


def _tail(costs: Array) -> Array:
    """The mean of the worst tenth, along the last axis."""
    worst: Array = np.sort(costs)[..., -math.ceil(TAIL * costs.shape[-1]) :].mean(axis=-1)
    return worst


def tune_penalty(
    problem: Problem,
    series: ArrayLike | None = None,
    *,
    penalties: Iterable[float] | None = None,
    split: Sequence[float] = (0.4, 0.3),
    seed: int = 0,
) -> Tuning:
    """Design on the first part of a series, choose the penalty on the next, and report on the last.

    Args:
        series: (T, k) in time order; the problem's samples by default. The problem's penalty plays no part.
        penalties: the candidates besides inf; by default from just above the critical penalty upwards.
        split: the shares of the series for design and for the choice. The rest is for the report.
    """
    N = checked(problem).horizon
    log = log_for(problem, series).values
    shares = checks.numeric("split", split)
    if shares.shape != (2,) or shares.min() <= 0 or shares.sum() >= 1:
        raise InputError(f"split must be two positive shares that add up to less than 1, such as 0.4,0.3; got {split}.")
    parts = design, choice, report = np.split(log, np.rint(np.cumsum(shares) * len(log)).astype(int))
    if len(design) < 2 or min(len(choice), len(report)) < 2 * N:
        needed = math.ceil((2 * N + 1) / min(shares[1], 1 - shares.sum()))
        raise InputError(
            f"The series has {len(log)} rows, too few for two windows of {N} stages in each of its later "
            f"parts. Give at least {needed} rows, or shorten the horizon."
        )
    designed = problem.replace(samples=design)
    policies, notes = _candidates(designed, penalties)

    def costs(scenario: Scenario, penalty: float) -> Costs:
        windows = replay_costs(scenario, policies[penalty], seed)
        return Costs(penalty, float(windows.mean()), float(_tail(windows)), windows)

    choosing, reporting = (Scenario(designed, Replay(part)) for part in (choice, report))
    candidates = [costs(choosing, penalty) for penalty in policies]
    best = min(candidates[-2::-1], key=lambda each: each.mean)
    chosen = best.penalty if best.mean < candidates[-1].mean else math.inf
    robust, lqg = costs(reporting, best.penalty), costs(reporting, math.inf)
    if not all(math.isfinite(each.mean) for each in (best, robust, lqg)):
        raise InputError(
            "The replay diverges: later disturbances are thousands of times those of the first part. "
            "Check the series for a change of units or for marks such as 99999."
        )
    differences = robust.windows - lqg.windows
    interval = mean_interval(differences, lags=round(math.sqrt(len(differences))))
    if (fewest := min(len(choice), len(report)) // N) < ENOUGH_WINDOWS:
        notes.append(
            f"Too little data: a part holds only {fewest} windows of {N} stages, so the choice and its "
            f"uncertainty are rough. Aim for {ENOUGH_WINDOWS} or more: a longer series or a shorter horizon."
        )
    if chosen == candidates[0].penalty:
        notes.append("The lowest candidate won. So close to the critical penalty, the gains are at their highest.")
    verdict = "better" if interval[1] < 0 else "worse" if interval[0] > 0 else "inconclusive"
    verdict = "lqg" if math.isinf(chosen) else verdict
    return Tuning(
        penalty=chosen,
        verdict=verdict,
        conclusion=_conclusion(verdict, robust, lqg, interval),
        candidates=candidates,
        robust=robust,
        lqg=lqg,
        difference=float(differences.mean()),
        difference_interval=interval,
        tail_difference_interval=_tail_interval(robust.windows, lqg.windows, seed),
        rows=(len(design), len(choice), len(report)),
        notes=notes + series_warnings(parts, problem.disturbance_names),
        problem=designed.replace(penalty=chosen),
    )


def _candidates(problem: Problem, penalties: Iterable[float] | None) -> tuple[dict[float, AffinePolicy], list[str]]:
    """The policy of each admissible penalty, in rising order, and a note on any that are not."""
    critical = critical_penalty(problem)
    if penalties is None:
        penalties = (float(f"{(critical or 1) * multiple:.4g}") for multiple in MULTIPLES)
    policies, notes = {}, []
    for penalty in sorted({*map(checks.penalty, penalties), math.inf}):
        try:
            policies[penalty] = solve(problem.replace(penalty=penalty)).policy
        except PenaltyError:
            notes.append(f"Penalty {penalty:g} was left out: it must exceed {critical:.6g}.")
    if len(policies) < 2:
        raise PenaltyError(f"No finite candidate is admissible. Give penalties above {critical:.10g}.")
    return policies, notes


def _tail_interval(robust: Array, lqg: Array, seed: int) -> Interval:
    """A paired bootstrap of the difference in tail cost, in runs of windows to keep their dependence."""
    count, rng = len(lqg), np.random.default_rng(seed)
    run = round(count ** (1 / 3))
    picks = (
        (rng.integers(count, size=(-(-count // run), 1)) + np.arange(run)).ravel()[:count] % count for _ in range(1000)
    )
    low, high = np.quantile([_tail(robust[pick]) - _tail(lqg[pick]) for pick in picks], [0.025, 0.975])
    return float(low), float(high)


def _conclusion(verdict: str, robust: Costs, lqg: Costs, interval: Interval) -> str:
    opening = {
        "better": "Robustness helps",
        "worse": "Robustness does not help, so keep LQG",
        "inconclusive": "There is no clear evidence that robustness helps",
        "lqg": "Keep LQG, which no finite penalty beat when choosing",
    }[verdict]
    return (
        f"{opening}: on {len(lqg.windows)} held-out windows, the mean cost is {robust.mean:.5g} at penalty "
        f"{robust.penalty:g} and {lqg.mean:.5g} for LQG (95% interval of the difference: {interval[0]:.3g} to "
        f"{interval[1]:.3g})."
    )
