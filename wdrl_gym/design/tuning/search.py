"""Choosing a controller by backtest, with an honest comparison against baselines."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, unknown
from ...problem import Problem, Samples, by_phase, checked, checks, log_for, require_no_robot, rows_of
from ...simulation import FeedbackAgent
from ...solver import Integral, Policy, integral_weights, wants_integral
from ..backtests import Backtest
from .baselines import tuned_pi
from .candidates import Candidate, all_candidates, over_penalties
from .designs import LQG, PI, ROBUST, Designs, choice, finalists
from .evidence import Costs, change, costs_of, series_warnings, tail_interval
from .findings import Findings
from .result import Tuning, defeat, winners_over_chosen

ENOUGH_WINDOWS = 10
CRITERIA = {"mean": "mean", "worst": "tail"}  # and the field of `Costs` that each is


def tune_penalty(
    problem: Problem,
    series: ArrayLike | None = None,
    *,
    penalties: Iterable[float] | None = None,
    split: Sequence[float] = (0.4, 0.3),
    seed: int = 0,
    memory: int | str | None = None,
    measured: bool = False,
    kind: str = "optimal",
    agents: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
    retune: bool = False,
    choose_by: str = "mean",
    integral: Integral = False,
) -> Tuning:
    """Design on the first part of a series, choose the penalty on the next, and report on the last.

    Args:
        series: (T, k) in time order; the problem's samples by default. The problem's penalty plays no part.
        penalties: the candidates besides inf; by default from just above the critical penalty upwards.
        split: the shares of the series for design and for the choice. The rest is for the report.
        memory: the autoregressive order: how many past disturbances predict the next. "auto" chooses from 0 to 4.
        measured: whether the controller measures those. Otherwise it estimates them.
        kind: "optimal" is tested in windows of N stages. "stationary" and "mpc[:H[:MARGIN]]" run continuously.
        agents: further baselines, by name: linear policies, or any agents.
        progress: called with the candidates tested and their total.
        retune: whether a design for another R than the problem's may be chosen. It is always among the baselines.
        choose_by: "mean", or "worst" for the mean of the worst tenth of the windows. The verdict goes by it too.
        integral: integral action for every candidate, as for `StationaryAgent`. It needs a kind that runs on.
    """
    require_no_robot(checked(problem), "Tuning on a log")
    log = log_for(problem, series)
    if str(kind).partition(":")[0] not in ("optimal", "stationary", "mpc"):
        raise unknown("kind of controller to tune", kind, ("optimal", "stationary", "mpc"))
    if choose_by not in CRITERIA:
        raise unknown("choose_by", choose_by, CRITERIA)
    criterion, given = CRITERIA[choose_by], None if penalties is None else list(penalties)
    parts, plant = _parts(len(log.values), split, problem.horizon), on_first_part(problem, log, split)
    notes: list[str] = []
    if problem.period and log.times is None:
        notes.append("The log has no times, so its first row is taken for phase 0 of the period. Check that.")
    choosing, reporting = (Backtest(plant, log, part, kind != "optimal") for part in parts[1:])
    own = {str(name): reporting.run(_as_agent(agent, plant), seed) for name, agent in (agents or {}).items()}
    if wants_integral(integral):  # They are named now, since a disturbance model may add outputs.
        integral = integral_weights(plant, integral)

    designs = Designs(kind, measured, integral, seed, choosing, notes)
    plain, with_memory = all_candidates(
        plant, rows_of(log, parts[0]), given, memory, measured, designs.threshold, notes
    )
    for done, candidate in enumerate([*plain, *with_memory]):
        if progress:
            progress(done, len(plain) + len(with_memory))
        designs.test(candidate)
    orders = {0, choice(designs.ranked(criterion), memory, False, notes).memory}
    for lqg in [
        each for each in designs.costs if not each.is_robust and (each.memory in orders or (retune and memory))
    ]:
        if (retuned := designs.retune(lqg, criterion)) is not lqg and retune:
            for candidate in over_penalties(retuned, given, designs.threshold, notes)[:-1]:
                designs.test(candidate)
    chosen = choice(designs.ranked(criterion), memory, retune, notes)
    named = finalists(designs.ranked(criterion), chosen)

    traces = {each: designs.run(each, reporting) for each in {chosen, *named.values()}}
    held_out = {each: costs_of(trace, plant, each) for each, trace in traces.items()}
    figures = {name: held_out[each] for name, each in named.items()}
    if any(
        math.isinf(each.mean)
        for each in (designs.costs[named[ROBUST]], figures[ROBUST], figures[LQG], held_out[chosen])
    ):
        raise InputError(
            "The replay diverges: later disturbances are thousands of times those of the first part, or beyond "
            "what any limits can hold. Check the series for a change of units or for a sentinel value such as 99999."
        )

    def costs_on(backtest: Backtest, policy: Policy, candidate: Candidate | None = None) -> Costs:
        return costs_of(backtest.run(FeedbackAgent(plant, policy), seed), plant, candidate)

    if kind.startswith("mpc"):
        figures["LQG, clipped"] = costs_on(reporting, designs.policies[named[LQG]]._linear, named[LQG])
    if pi := tuned_pi(plant, lambda policy: getattr(costs_on(choosing, policy), criterion)):
        figures[PI] = costs_on(reporting, pi)
    figures |= {
        f"{name} (yours)" if name in figures else name: costs_of(trace, plant, None) for name, trace in own.items()
    }
    findings = Findings(figures, held_out[chosen], criterion)
    notes += designs.warnings[chosen]
    notes += _remarks(chosen, list(designs.costs), min(choosing.window_count, reporting.window_count))
    notes += series_warnings([log.values[part] for part in parts], problem.disturbance_names, chosen.memory > 0)
    if winners := winners_over_chosen(findings.rivals):
        notes.insert(0, f"The chosen controller {defeat(findings.rivals, winners)}")
    difference, listed = change(findings.compared, figures[LQG]), {*plain, *with_memory}
    return Tuning(
        penalty=chosen.problem.penalty,
        verdict=findings.verdict,
        conclusion=findings.conclusion(asked_for_memory=bool(memory)),
        candidates=[designs.costs[each] for each in plain if each in designs.costs],
        robust=figures[ROBUST],
        lqg=figures[LQG],
        difference=difference.mean,
        difference_interval=difference.interval,
        tail_difference_interval=tail_interval(findings.compared.windows, figures[LQG].windows, seed),
        rows=cast(tuple[int, int, int], tuple(part.stop - part.start for part in parts)),
        notes=notes,
        problem=chosen.problem,
        memory=chosen.memory,
        kind=kind,
        chosen=held_out[chosen],
        memory_candidates=[designs.costs[each] for each in with_memory if each in designs.costs],
        rivals=findings.rivals,
        due_to_memory=findings.due_to_memory,
        due_to_robustness=findings.due_to_robustness,
        policy=designs.policies[chosen],
        due_to_retuning=findings.due_to_retuning,
        retuned_candidates=[costs for each, costs in designs.costs.items() if each not in listed],
        choose_by=choose_by,
        _backtest=reporting,
        _log=log,
        _traces={"chosen": traces[chosen], LQG: traces[named[LQG]]},
    )


def on_first_part(problem: Problem, series: ArrayLike | None, split: Sequence[float]) -> Problem:
    """The problem with only the rows for the design as its samples."""
    log = series if isinstance(series, Samples) else log_for(problem, series)
    design = rows_of(log, _parts(len(log.values), split, problem.horizon)[0])
    return problem.replace(samples=by_phase(design, problem.period, needs_times=False))


def _parts(count: int, split: Sequence[float], N: int) -> list[slice]:
    """The rows for the design, the choice and the report."""
    shares = checks.numeric("split", split)
    if shares.shape != (2,) or shares.min() <= 0 or shares.sum() >= 1:
        raise InputError(f"split must be two positive shares that add up to less than 1, such as 0.4,0.3; got {split}.")
    first, second = np.rint(np.cumsum(shares) * count).astype(int).tolist()
    if first < 2 or min(second - first, count - second) < 2 * N:
        needed = math.ceil((2 * N + 1) / min(shares[1], 1 - shares.sum()))
        raise InputError(
            f"The series has {count} rows, too few for two windows of {N} stages in each of its later "
            f"parts. Give at least {needed} rows, or shorten the horizon."
        )
    return [slice(0, first), slice(first, second), slice(second, count)]


def _as_agent(agent: Any, problem: Problem) -> Any:
    """A linear policy as an agent that knows this problem's limits."""
    policy = agent.policy if isinstance(agent, FeedbackAgent) else agent
    return FeedbackAgent(problem, policy) if isinstance(policy, Policy) else agent


def _remarks(chosen: Candidate, tested: Sequence[Candidate], windows: int) -> list[str]:
    remarks = []
    if windows < ENOUGH_WINDOWS:
        remarks.append(
            f"Too little data: a part holds only {windows} windows of {chosen.problem.horizon} stages, so the choice "
            f"and its uncertainty are rough. Aim for {ENOUGH_WINDOWS} or more: a longer series or a shorter horizon."
        )
    if chosen.is_robust and chosen is next(each for each in tested if each.memory == chosen.memory):
        remarks.append("The lowest candidate won. So close to the critical penalty, the gains are at their highest.")
    return remarks
