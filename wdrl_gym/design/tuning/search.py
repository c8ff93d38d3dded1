"""Choosing a controller by backtest, with an honest comparison against baselines."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, unknown
from ...problem import Problem, Samples, by_phase, checked, checks, log_for, require_no_robot, rows_of
from ...simulation import FeedbackAgent
from ...solver import Policy
from ..backtests import Backtest
from .candidates import Candidate, all_candidates, retuned
from .designs import LQG, ROBUST, WITH_MEMORY, Designs, finalists
from .evidence import Rival, change, costs_of, series_warnings, tail_interval
from .result import Tuning, defeat, memory_conclusion, robustness_conclusion, winners_over_chosen

ENOUGH_WINDOWS = 10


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
    """
    require_no_robot(checked(problem), "Tuning on a log")
    log = log_for(problem, series)
    if str(kind).partition(":")[0] not in ("optimal", "stationary", "mpc"):
        raise unknown("kind of controller to tune", kind, ("optimal", "stationary", "mpc"))
    parts = _parts(len(log.values), split, problem.horizon)
    design = rows_of(log, parts[0])
    notes: list[str] = []
    plant = on_first_part(problem, log, split)
    if problem.period and log.times is None:
        notes.append("The log has no times, so its first row is taken for phase 0 of the period. Check that.")
    plain, with_memory = all_candidates(plant, design, penalties, memory, measured, kind != "optimal", notes)
    choosing, reporting = (Backtest(plant, log, part, kind != "optimal") for part in parts[1:])
    own = {str(name): reporting.run(_as_agent(agent, plant), seed) for name, agent in (agents or {}).items()}

    designs = Designs(kind, measured, seed)
    middle = designs.choose_among([*plain, *with_memory, *retuned(plant)], choosing, notes, progress)

    chosen, named = finalists(middle, memory, notes)
    lqg = named[LQG]

    traces = {each: designs.run(each, reporting) for each in {chosen, *named.values()}}
    held_out = {each: costs_of(trace, plant, each) for each, trace in traces.items()}
    needed = middle[named[ROBUST]], held_out[named[ROBUST]], held_out[lqg], held_out[chosen]
    if any(math.isinf(each.mean) for each in needed):
        raise InputError(
            "The replay diverges: later disturbances are thousands of times those of the first part, or beyond "
            "what any limits can hold. Check the series for a change of units or for a sentinel value such as 99999."
        )
    figures = {name: held_out[each] for name, each in named.items()}
    if kind.startswith("mpc"):
        clipped = FeedbackAgent(plant, designs.policies[lqg]._linear)
        figures["LQG, clipped"] = costs_of(reporting.run(clipped, seed), plant, lqg)
    figures |= {
        f"{name} (yours)" if name in figures else name: costs_of(trace, plant, None) for name, trace in own.items()
    }
    rivals = {
        name: Rival(each, change(each, figures[LQG]), change(each, held_out[chosen])) for name, each in figures.items()
    }

    compared = held_out[chosen] if chosen.memory else figures[ROBUST]
    difference = change(compared, figures[LQG])
    verdict = "better" if difference.interval[1] < 0 else "worse" if difference.interval[0] > 0 else "inconclusive"
    verdict = "lqg" if chosen is lqg else verdict
    conclude = memory_conclusion if chosen.memory else robustness_conclusion
    unrobust = figures[WITH_MEMORY if chosen.memory else LQG]
    notes += designs.notes[chosen] + _remarks(chosen, list(middle), min(choosing.window_count, reporting.window_count))
    notes += series_warnings([log.values[part] for part in parts], problem.disturbance_names, chosen.memory > 0)
    if winners := winners_over_chosen(rivals):
        notes.insert(0, f"The chosen controller {defeat(rivals, winners)}")
    return Tuning(
        penalty=chosen.problem.penalty,
        verdict=verdict,
        conclusion=conclude(verdict, compared, figures[LQG], difference.interval) + _memory_forgone(memory, rivals),
        candidates=[middle[each] for each in plain if each in middle],
        robust=figures[ROBUST],
        lqg=figures[LQG],
        difference=difference.mean,
        difference_interval=difference.interval,
        tail_difference_interval=tail_interval(compared.windows, figures[LQG].windows, seed),
        rows=cast(tuple[int, int, int], tuple(part.stop - part.start for part in parts)),
        notes=notes,
        problem=chosen.problem,
        memory=chosen.memory,
        kind=kind,
        chosen=held_out[chosen],
        memory_candidates=[middle[each] for each in with_memory if each in middle],
        rivals=rivals,
        due_to_memory=change(unrobust, figures[LQG]),
        due_to_robustness=change(held_out[chosen], unrobust),
        policy=designs.policies[chosen],
        _backtest=reporting,
        _log=log,
        _traces={"chosen": traces[chosen], LQG: traces[lqg]},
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


def _memory_forgone(memory: int | str | None, rivals: Mapping[str, Rival]) -> str:
    """What a disturbance model would have saved, if none was asked for."""
    if memory or WITH_MEMORY not in rivals:
        return ""
    rival = rivals[WITH_MEMORY]
    opening, saving = (
        f" {WITH_MEMORY}, which predicts the disturbance, costs {rival.costs.mean:.5g}",
        -rival.against_chosen.mean,
    )
    if saving <= 0:
        return f"{opening}, and would have saved nothing."
    doubt = ", though not beyond doubt" if rival.against_chosen.interval[1] >= 0 else ""
    return f"{opening}, and would have saved {saving:.3g}{doubt}: try --memory auto."
