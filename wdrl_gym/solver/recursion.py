"""The backward recursion over the horizon: stage by stage near its end, and by jumps before that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..problem import Problem, checks
from .backward_pass import BackwardPass
from .bellman import Game
from .early_stages import EarlyStages
from .games import Stages, joined, observable_part, stages_of_game
from .outcomes import Unbounded, Undecidable
from .stage_tables import WINDOW, ConvergenceMonitor, capacity, require_capacity, row
from .systems import System, plant_system

STORED_WHOLE = 50_000  # the longest horizon that is gone through stage by stage even if it does not settle
BEFORE_JUMPS = 1024  # stages of a longer one
STORED_LAYER = 16_384  # the longest layer that is stored if the jumps find that it settles


@dataclass(frozen=True, eq=False)
class Value:
    """The cost-to-go x'Px + 2s'x + z. Call it on a state or a batch of states."""

    P: Array
    s: Array
    z: float

    def __call__(self, state: ArrayLike) -> Any:
        x = np.asarray(state, dtype=float)
        return ((x @ self.P + 2 * self.s) * x).sum(axis=-1) + self.z


@dataclass(frozen=True, eq=False)
class Recursion:
    """The result of the recursion, as tables over the stages in the system's coordinates.

    If there are `early` stages, the tables' first rows do not stand for those. Use `window` or `tabulated` then.
    """

    system: System
    values: Array  # (L + 1, n + 1, n + 1), with the terminal value last; see `back_up` for the corner
    gains: Array  # (L, m, n + 1)
    curvatures: Array  # (L, m, m)
    responses: Array  # (L, k, n + 1)
    offsets: Array  # (L + 1,): z
    game: Game  # the system's, or one that was made from it
    early: EarlyStages | None = None

    @property
    def horizon(self) -> int:
        return self.system.horizon

    @property
    def full_state(self) -> "Recursion":
        """The optimum for a controller that sees the state."""
        return self

    @property
    def attainable(self) -> Array:
        """The best gains for a controller that sees what the sensors show."""
        return self.gains

    @property
    def distinct_stages(self) -> int:
        """How many stages, counted from the end, differ by more than rounding."""
        return len(self.gains) + (self.early.layer if self.early else 0)

    @cached_property
    def tabulated(self) -> "Recursion":
        """The same recursion with no `early` stages, if its tables fit in memory."""
        if not self.early:
            return self
        remedy = "Shorten the horizon, or use steady_state or hybrid_policy(problem, q=...), which do not depend on it."
        require_capacity("A table of all the gains", self.distinct_stages, _floats_per_stage(self.game), remedy)
        return _recursion([BackwardPass(self.game, self.values[-1]).run(self.distinct_stages)], self.system, self.game)

    def window(self, start: int, stop: int, with_corner: bool = True) -> "Recursion":
        """The stages from `start` up to `stop`, as a horizon of their own."""
        back = self.horizon - len(self.gains) - stop
        if self.early and back > 0 and not with_corner:
            last = self.early.value(back, with_corner=False)
        else:
            last = self.forms(np.array([stop]))[0]
        run = BackwardPass(self.game, last, self.horizon - stop).run(stop - start)
        return _recursion([run], self.system.window(start, stop), stages_of_game(self.game, start, stop, self.horizon))

    def value(self, stage: int) -> Value:
        """The cost-to-go at a stage from 0 to N, in the user's coordinates."""
        stages = np.array([checks.whole("stage", stage, 0, self.horizon)])
        V = frozen(self.system.forms_about(0.0, self.forms(stages), stages)[0])
        return Value(V[:-1, :-1], V[:-1, -1], float(V[-1, -1]))

    def forms(self, stages: Any) -> Array:
        """The cost-to-go at each of these stages, as a form in (x, 1)."""
        skipped = self.horizon - len(self.gains) - stages
        cycles = -(-np.maximum(skipped, 0) // self.game.period)
        index = cycles * self.game.period - skipped
        forms: Array = self.values[index]
        forms[:, -1, -1] = self.offsets[index] + cycles * self.cost_per_period
        for i in np.flatnonzero(skipped > 0) if self.early else ():
            forms[i] = cast(EarlyStages, self.early).value(int(skipped[i]))
            forms[i, -1, -1] += self.offsets[0]
        return forms

    @property
    def cost_per_period(self) -> float:
        """What the tables' cycle adds to the cost-to-go."""
        return float(self.values[: self.game.period, -1, -1].sum())

    def cost(self) -> float:
        """The first value, averaged over the initial state."""
        return self.system.mean_value(self.forms(np.array([0]))[0])

    def adjoints(self, means: Array) -> Array:
        """P m + s along a whole trajectory of means (mean-p-affine)."""
        stages = np.arange(self.horizon + 1)
        V, means = row(self.values, stages, self.horizon + 1, self.game.period), means - self.system.origin(stages)
        adjoints: Array = np.einsum("tij,tj->ti", V[:, :-1, :-1], means) + V[:, :-1, -1]
        return adjoints


def _floats_per_stage(game: Game) -> int:
    (_, n1, m), k = game.B.shape, game.mean.shape[1]
    return int(n1 * (n1 + m + k) + m * m)


def _recursion(runs: list[Stages], system: System, game: Game, early: EarlyStages | None = None) -> Recursion:
    values, gains, curvatures, responses = map(frozen, joined(runs))
    offsets = np.cumsum(values[::-1, -1, -1])[::-1]
    return Recursion(system, values, gains, curvatures, responses, offsets, game, early)


def recurse(game: Game, system: System, verdict_only: bool = False) -> Recursion:
    """Back up from the system's terminal value. Stop once only rounding changes it, or go on by jumps.

    `verdict_only` tells that only `Unbounded` matters, so that the jumps may start sooner and nothing be stored.
    """
    size, horizon, period = _floats_per_stage(game), system.horizon, game.period
    varying = max(period, *map(len, game.tables.values()))
    require_capacity("Stage-by-stage data", min(varying, horizon), size, "Shorten the horizon.")
    stored_whole = min(2 * BEFORE_JUMPS if verdict_only else STORED_WHOLE, capacity(size))
    if period > 1:  # Watching whole periods settle would take many of them. The jumps tell at once.
        plain = min(varying + (horizon - varying) % period, horizon) if horizon > 3 * varying else horizon
    else:
        plain = horizon if horizon <= stored_whole else min(varying + min(BEFORE_JUMPS, stored_whole), horizon)
    monitor, backward, runs = ConvergenceMonitor(), BackwardPass(game, system.terminal), []
    while (done := backward.done) < plain:
        runs.append(backward.run(min(plain - done, max(varying - done, 0) + max(2 * WINDOW, done // 8))))
        if backward.done == horizon or (period == 1 and monitor.reached(backward.recent[2 * WINDOW :: -1])):
            return _recursion(runs, system, game)
    cycle = stages_of_game(game, horizon - done - period, horizon - done, horizon)
    early = _early_stages(cycle, runs[-1].values[0], done, horizon - done)
    layer = early.layer
    if not verdict_only and (horizon <= stored_whole or layer <= min(STORED_LAYER + 2 * period, capacity(size) - done)):
        return _recursion([*runs, backward.run(layer)], system, game)
    return _recursion(runs, system, game, early)


def _early_stages(game: Game, last: Array, done: int, length: int) -> EarlyStages:
    """With no adversary, only rounding can make the jumps break down."""
    try:
        return EarlyStages(game, last, done, length)
    except Unbounded:
        if game.gamma:
            raise
    raise Undecidable(
        "Over this horizon, rounding in the weights outgrows the cost of a mode that they all but ignore. Give each "
        "slow mode some weight in Q, or shorten the horizon."
    )


def recurse_problem(problem: Problem, horizon: int | None = None) -> Recursion:
    """The problem's recursion with its state in view, or its last `horizon` stages."""
    system = replace(plant_system(problem), horizon=horizon or problem.horizon)
    return recurse(observable_part(problem, system.game), system)
