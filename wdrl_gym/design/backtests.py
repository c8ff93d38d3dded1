"""Replaying a recorded series against a controller: in windows, or in one continuous run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, Samples, at_stages, checked, phases_of, rows_for, window_starts
from ..simulation import (
    COST,
    BatchPolicy,
    Episodes,
    FeedbackAgent,
    Replay,
    Scenario,
    UnbatchedPolicy,
    batch_policy,
    checked_action,
    roll_out,
    seeded_keys,
    shown_rows,
)


@dataclass(frozen=True, eq=False)
class Trace:
    """The recorded rows of a run, in time order. `costs` has one sum for each window, and is inf after diverging."""

    costs: Array
    states: Array
    set_points: Array
    controls: Array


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
        self.problem, self.is_continuous, self.first_stage = problem, is_continuous, 0
        self._log, N, period = log.values, problem.horizon, problem.period or 1
        phases, first = phases_of(log, period)[rows], rows.start or 0
        if not is_continuous:
            starts = np.array(window_starts(log, N, problem.period, rows), int)
            self._rows = starts[:, None] + np.arange(N)  # of the log, for each episode and step
            self._is_scored, self.window_count = np.ones(N, bool), len(starts)
            series, played = self._log[self._rows], problem
        else:
            self.window_count, self.first_stage = len(phases) // N, int(phases[0])
            steps = np.append(0, np.cumsum((np.diff(phases[: self.window_count * N]) - 1) % period + 1))
            every, recorded = np.arange(steps[-1] + 1), self._log[first : first + len(steps)]
            self._rows = first + every[None]
            self._is_scored = np.isin(every, steps)
            stages = np.arange(-self.first_stage, len(every))
            series = np.column_stack([np.interp(stages, steps, column) for column in recorded.T])[None]
            self._log = np.vstack([self._log[:first], series[0, self.first_stage :]])
            played = problem.replace(horizon=len(stages), Qf=0, initial_cov=0)
        if self.window_count < 2:
            raise InputError(
                f"A later part of the series has fewer than two windows of {N} stages that begin at phase 0 and have "
                "no gap. Give a longer series, shorten the horizon, or test the stationary controller."
            )
        self.first_row = int(self._rows[0, 0])
        self._scenario = Scenario(played, Replay(series))

    def run(self, agent: Any, seed: int, past: int = 0) -> Trace:
        """With a `past`, the agent is a `FeedbackAgent` that also measures so many earlier rows of the log."""
        count, steps = self._rows.shape
        is_direct = isinstance(agent, FeedbackAgent) and (agent._linear.horizon is None or not self.is_continuous)
        policy = self._direct(agent, past) if is_direct else batch_policy(agent, self.problem)
        # A function of one observation may have a memory, so its windows are played one after another.
        size = 1 if isinstance(policy, UnbatchedPolicy) else count
        runs = [self._play(policy, is_direct, seed, first, size) for first in range(0, count, size)]
        costs, states, controls = (np.concatenate(each)[:, self._is_scored] for each in zip(*runs, strict=True))
        stages = np.tile(self.first_stage + np.arange(steps)[self._is_scored], count)
        return Trace(
            costs.reshape(self.window_count, -1).sum(axis=1),
            states.reshape(len(stages), -1),
            at_stages(rows_for(self.problem, "state_reference"), stages),
            controls.reshape(len(stages), -1),
        )

    def _direct(self, agent: FeedbackAgent, past: int) -> BatchPolicy:
        """One of our policies, which is told the stage itself, and so can run past the problem's horizon."""
        state, step = None, 0

        def policy(seen: Array, is_first: Any) -> Array:
            nonlocal state, step
            earlier = [self._log[np.maximum(self._rows[:, step] - lag, 0)] for lag in range(1, past + 1)]
            y = np.hstack([seen[:, : self.problem.n_outputs], *earlier])
            stages = np.full(len(y), self.first_stage + step)
            controls, state = agent._act(y, stages, state, np.full(len(y), is_first))
            step += 1
            return controls

        return policy

    def _play(
        self, policy: BatchPolicy, is_direct: bool, seed: int, first: int, count: int
    ) -> tuple[Array, Array, Array]:
        """The costs, states and controls of some episodes, by episode and step."""
        problem, steps, episodes = self.problem, len(self._is_scored), Episodes(self._scenario, count)
        batch, n = episodes.batch, problem.n_states
        batch.key[:], episodes.number[:] = seeded_keys(seed, first, count), np.arange(first - count, first)
        episodes.start(stage=np.full(count, self.first_stage))
        costs = np.full((count, steps), np.inf)
        states, controls = np.zeros((count, steps, n)), np.zeros((count, steps, problem.n_controls))
        # Any other agent has a clock of N stages. In a continuous run, that starts again after its last whole period.
        lap = problem.horizon - problem.horizon % (problem.period or 1) or problem.horizon
        for step in range(steps):
            seen, running = batch.observation[shown_rows(batch)], batch.running.copy()
            if self.is_continuous and not is_direct:
                seen[:, -1] = 1 - (self.first_stage + step) % lap / problem.horizon
            states[:, step] = batch.state[:, :n]
            batch.action[:] = checked_action(policy(seen, step == 0), batch.action.shape)
            episodes.step()
            costs[:, step] = np.where(running & ~batch.diverged, batch.scores[COST], np.inf)
            controls[:, step] = episodes.controls()
            if not batch.running.any():
                break
        return costs, states, controls


def backtest(problem: Problem, policy: Any, series: ArrayLike, seed: int = 0) -> Array:
    """The plain cost of each window of N rows of a recorded series, replayed in time order within any limits.

    `policy` is a linear policy or any agent. Each window starts from the problem's initial law. One in which the
    state diverges costs inf.
    """
    scenario = Scenario(checked(problem), Replay(series))
    totals = roll_out(scenario, batch_policy(policy, problem), scenario.window_count, seed)
    return np.where(totals.diverged, np.inf, totals.cost)
