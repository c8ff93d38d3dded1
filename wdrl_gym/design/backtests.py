"""Replaying a recorded series against a controller: in windows, or in one continuous run."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array
from ..errors import InputError
from ..problem import TRACE, Problem, Samples, checked, has_singular_R, phases_of, rows_for, window_starts
from ..simulation import (
    Episodes,
    FeedbackAgent,
    Replay,
    Scenario,
    actor_for,
    record,
    roll_out,
)
from ..stage_tables import at_stages


@dataclass(frozen=True, eq=False)
class Trace:
    """The recorded rows of a run, in time order. `costs` has one sum for each window, and is inf after diverging."""

    costs: Array
    states: Array
    set_points: Array
    controls: Array


class _Plan(NamedTuple):
    """What is played: one episode over `stages` from each of the rows `starts` of `values`."""

    values: Array
    starts: NDArray[np.int64]
    stages: range
    scored: NDArray[np.int64]  # the steps of an episode that count
    window_count: int


def _in_windows(problem: Problem, log: Samples, rows: slice) -> _Plan:
    starts = np.array(window_starts(log, problem.horizon, problem.period, rows), int)
    return _Plan(log.values, starts, range(problem.horizon), np.arange(problem.horizon), len(starts))


def _continuous(problem: Problem, log: Samples, rows: slice) -> _Plan:
    first, period = rows.start or 0, problem.period or 1
    phases = phases_of(log, period)[rows]
    window_count = len(phases) // problem.horizon
    strides = (np.diff(phases[: window_count * problem.horizon]) - 1) % period + 1  # more than 1 across a gap
    scored = np.append(0, np.cumsum(strides))
    steps, recorded = np.arange(scored[-1] + 1), log.values[first : first + len(scored)]
    filled = np.column_stack([np.interp(steps, scored, column) for column in recorded.T])
    stages = range(phases[0], phases[0] + len(steps))
    return _Plan(np.vstack([log.values[:first], filled]), np.array([first]), stages, scored, window_count)


class Backtest:
    """Some rows of a log, ready to be replayed with the problem's limits, set points and sensors.

    In windows, each has N rows, starts from the problem's initial law, and pays the terminal cost. A continuous run
    starts from the initial mean, and is cut into windows only for the statistics. It keeps the phase across a gap by
    playing interpolated rows, which are not scored.

    Attributes:
        first_row: the first of the log's rows that is played, counted from 0.
        first_stage: that of a continuous run, which is its first row's phase.
    """

    def __init__(self, problem: Problem, log: Samples, rows: slice, is_continuous: bool = False) -> None:
        self.problem, self.is_continuous = problem, is_continuous
        self._plan = plan = (_continuous if is_continuous else _in_windows)(problem, log, rows)
        if plan.window_count < 2:
            raise InputError(
                f"A later part of the series has fewer than two windows of {problem.horizon} stages that begin at "
                "phase 0 and have no gap. Give a longer series, shorten the horizon, or test the stationary controller."
            )
        self.window_count, self.first_row, self.first_stage = plan.window_count, int(plan.starts[0]), plan.stages.start
        Qf = TRACE * problem.Qf * has_singular_R(problem)  # With none at all, a free control would have no optimum.
        played = problem.replace(horizon=plan.stages.stop, Qf=Qf, initial_cov=0) if is_continuous else problem
        # The stages before the first are never played, so any row serves for them.
        offsets = np.maximum(np.arange(plan.stages.stop) - plan.stages.start, 0)
        self._scenario = Scenario(played, Replay(plan.values[plan.starts[:, None] + offsets]))

    def run(self, agent: Any, seed: int, past: int = 0) -> Trace:
        """With a `past`, the agent is a `FeedbackAgent` that also measures so many earlier rows of the log."""
        problem, plan = self.problem, self._plan
        is_ours = isinstance(agent, FeedbackAgent) and (agent.policy.horizon is None or not self.is_continuous)
        actor = agent._actor(plan.stages.start) if is_ours else actor_for(agent, problem)
        observe = None if is_ours and not past else partial(self._observe, past, self.is_continuous and not is_ours)
        run = record(self._scenario, actor, len(plan.starts), seed, plan.stages, observe)
        stages = np.tile(plan.stages.start + plan.scored, len(plan.starts))
        return Trace(
            run.costs[:, plan.scored].reshape(self.window_count, -1).sum(axis=1),
            run.states[:, plan.scored, : problem.n_states].reshape(len(stages), -1),
            at_stages(rows_for(problem, "state_reference"), stages),
            run.controls[:, plan.scored].reshape(len(stages), -1),
        )

    def _observe(self, past: int, restarts_clock: bool, episodes: Episodes) -> Array:
        problem, plan, stages = self.problem, self._plan, episodes.batch.stage
        seen, p = episodes.observations, problem.n_outputs
        rows = plan.starts[episodes.number] + stages - plan.stages.start
        earlier = [plan.values[np.maximum(rows - lag, 0)] for lag in range(1, past + 1)]
        seen = np.concatenate([seen[:, :p], *earlier, seen[:, p:]], axis=1)
        if restarts_clock:  # The agent knows only N stages, so its clock starts again after its last whole period.
            lap = problem.horizon - problem.horizon % (problem.period or 1) or problem.horizon
            seen[:, -1] = 1 - stages % lap / problem.horizon
        return seen


def backtest(problem: Problem, policy: Any, series: ArrayLike, seed: int = 0) -> Array:
    """The plain cost of each window of N rows of a recorded series, replayed in time order within any limits.

    `policy` is a linear policy or any agent. Each window starts from the problem's initial law. One in which the
    state diverges costs inf.
    """
    scenario = Scenario(checked(problem), Replay(series))
    totals = roll_out(scenario, actor_for(policy, problem), scenario.window_count, seed)
    return np.where(totals.diverged, np.inf, totals.cost)
