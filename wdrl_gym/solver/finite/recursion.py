"""The backward recursion over the horizon: stage by stage near its end, and by doubling before that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, frozen, unit_diagonal
from ...problem import Problem, checks, has_singular_R
from ...stage_tables import at_stages, capacity, require_capacity, row_index
from ..core.back_ups import BackwardPass, Stages, joined, singular_hessian
from ..core.breakdowns import Unbounded, Undecidable
from ..core.game import Game, game_of
from ..core.observability import observable_part
from ..core.orbits import WINDOW, ConvergenceMonitor
from ..core.square_root import ValueRoot
from .long_horizon import EarlyStages

STORED_WHOLE = 50_000  # the longest horizon that is gone through stage by stage even if it does not settle
BEFORE_DOUBLING = 1024  # stages of a longer one
AVERAGED = 1024  # stages
STORED_LAYER = 16_384  # the longest layer that is stored if doubling finds that it settles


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
    """The result of the recursion, as tables over the stages in the game's coordinates.

    If there are `early` stages, the tables' first rows do not stand for those. Use `window` or `tabulated` then.
    """

    game: Game  # as it is played
    solved: Game  # as it was backed up, for instance without the directions that no cost sees
    values: Array  # (L + 1, n + 1, n + 1), with the terminal value last; see `back_up` for the constant term
    gains: Array  # (L, m, n + 1)
    hessians: Array  # (L, m, m)
    responses: Array  # (L, k, n + 1)
    offsets: Array  # (L + 1,): z
    early: EarlyStages | None = None
    first_root: ValueRoot | None = None  # of the first value, if that needs one to keep its digits

    @property
    def horizon(self) -> int:
        return self.game.horizon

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
        require_capacity("A table of all the gains", self.distinct_stages, _floats_per_stage(self.solved), remedy)
        return _recursion(
            [BackwardPass(self.solved, self.values[-1]).run(self.distinct_stages)], self.game, self.solved
        )

    def window(self, start: int, stop: int, with_constant: bool = True) -> "Recursion":
        """The stages from `start` up to `stop`, as a horizon of their own."""
        back = self.horizon - len(self.gains) - stop
        if self.early and back > 0 and not with_constant:
            last = self.early.value(back, with_constant=False)
        else:
            last = self.forms(np.array([stop]))[0]
        run = BackwardPass(self.solved, last, self.horizon - stop).run(stop - start)
        return _recursion([run], self.game.window(start, stop), self.solved.window(start, stop))

    def value(self, stage: int) -> Value:
        """The cost-to-go at a stage from 0 to N, in the user's coordinates."""
        stages = np.array([checks.whole("stage", stage, 0, self.horizon)])
        V = frozen(self.game.forms_about(0.0, self.forms(stages), stages)[0])
        return Value(V[:-1, :-1], V[:-1, -1], float(V[-1, -1]))

    def forms(self, stages: Any) -> Array:
        """The cost-to-go at each of these stages, as a form in (x, 1)."""
        skipped = self.horizon - len(self.gains) - stages
        index = row_index(-skipped, self.solved.period)
        cycles = (index + skipped) // self.solved.period
        forms: Array = self.values[index]
        forms[:, -1, -1] = self.offsets[index] + cycles * self.cost_per_period
        for i in np.flatnonzero(skipped > 0) if self.early else ():
            forms[i] = cast(EarlyStages, self.early).value(int(skipped[i]))
            forms[i, -1, -1] += self.offsets[0]
        return forms

    @property
    def cost_per_period(self) -> float:
        """What the tables' cycle adds to the cost-to-go."""
        return float(self.values[: self.solved.period, -1, -1].sum())

    def cost(self) -> float:
        """The first value, averaged over the initial state."""
        if self.first_root:
            return self.first_root.mean(self.game)
        return self.game.mean_value(self.forms(np.array([0]))[0])

    def adjoints(self, means: Array) -> Array:
        """P m + s along a whole trajectory of means (mean-p-affine)."""
        stages = np.arange(self.horizon + 1)
        V, means = (
            at_stages(self.values, stages, self.horizon + 1, self.solved.period),
            means - self.game.origin(stages),
        )
        adjoints: Array = np.einsum("tij,tj->ti", V[:, :-1, :-1], means) + V[:, :-1, -1]
        return adjoints


def _floats_per_stage(game: Game) -> int:
    (_, n1, m), k = game.B.shape, game.mean.shape[1]
    return int(n1 * (n1 + m + k) + m * m)


def _recursion(runs: list[Stages], game: Game, solved: Game, early: EarlyStages | None = None) -> Recursion:
    values, gains, hessians, responses = map(frozen, joined(runs))
    offsets = np.cumsum(values[::-1, -1, -1])[::-1]
    return Recursion(game, solved, values, gains, hessians, responses, offsets, early)


def recurse(game: Game, played: Game | None = None, stores_little: bool = False) -> Recursion:
    """Back up from the terminal value, one stage at a time. Stop once only rounding changes it, or go on by doubling.

    Args:
        played: the game that `game` was made from, if that differs.
        stores_little: few stages will be looked at, so doubling starts sooner and its stages are not stored.
    """
    played, size = played or game, _floats_per_stage(game)
    varying = max(game.period, *map(len, game.tables.values()))  # the last stages, whose data may all differ
    require_capacity("Stage-by-stage data", min(varying, game.horizon), size, "Shorten the horizon.")
    stored_whole = min(2 * BEFORE_DOUBLING if stores_little else STORED_WHOLE, capacity(size))

    one_by_one = _stages_before_doubling(game, varying, stored_whole)
    monitor, backward, runs = ConvergenceMonitor(), BackwardPass(game, game.terminal), []
    while backward.done < one_by_one:
        until_next_check = max(varying - backward.done, 0) + max(2 * WINDOW, backward.done // 8)
        runs.append(backward.run(min(until_next_check, one_by_one - backward.done)))
        if backward.done == game.horizon:
            return replace(_recursion(runs, played, game), first_root=backward.root)
        if game.period == 1 and monitor.reached(runs[-1].values[2 * WINDOW :: -1]):
            return _recursion(runs, played, game)

    remaining = game.horizon - backward.done
    early = _early_stages(game.window(remaining - game.period, remaining), runs[-1].values[0], backward.done, remaining)
    settles_soon = early.layer <= min(STORED_LAYER + 2 * game.period, capacity(size) - backward.done)
    if not stores_little and (settles_soon or game.horizon <= stored_whole):
        runs.append(backward.run(early.layer))
        if game.horizon - backward.done > AVERAGED + game.period and (backward.root or game.period == 1):
            # Rounding has kept the value from settling. All earlier stages repeat a constant, so that is averaged.
            periods = -(-AVERAGED // game.period)
            mean = backward.run(periods * game.period).values[:-1, -1, -1].sum() / periods
            constants = runs[-1].values[: game.period, -1, -1]
            constants[0] += mean - constants.sum()
        return replace(
            _recursion(runs, played, game), first_root=backward.root if backward.done == game.horizon else None
        )
    return _recursion(runs, played, game, early)


def _stages_before_doubling(game: Game, varying: int, stored_whole: int) -> int:
    """How many stages are backed up one by one. The stages that remain are a whole number of periods."""
    if game.period > 1:  # Watching whole periods settle would take many of them, and doubling tells at once.
        return game.horizon if game.horizon <= 3 * varying else varying + (game.horizon - varying) % game.period
    if game.horizon <= stored_whole:
        return game.horizon
    return min(varying + min(BEFORE_DOUBLING, stored_whole), game.horizon)


def _early_stages(game: Game, last: Array, done: int, length: int) -> EarlyStages:
    """With no adversary, only rounding can make doubling break down."""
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
    """The problem's recursion for a controller that sees the state, or its last `horizon` stages."""
    game = game_of(problem)._replace(horizon=horizon or problem.horizon)
    if not has_singular_R(problem):
        return recurse(observable_part(problem, game), game)
    _require_definite(game, game.terminal[None], game.R + game.B.mT @ game.terminal @ game.B)
    last = BackwardPass(observable_part(problem, game), game.terminal).run(min(game.horizon, game.size))
    _require_definite(game, last.values[1:], last.hessians)  # Doubling would fail on these with no word of the cause.
    recursion = recurse(observable_part(problem, game), game)
    _require_definite(game, recursion.values[1:], recursion.hessians)
    return recursion


def _require_definite(game: Game, values: Array, hessians: Array) -> None:
    """With a singular R, a pivot that is positive only by rounding would give a meaningless gain."""
    terms = game.R + np.abs(game.B).mT @ np.abs(values) @ np.abs(game.B)
    margins = np.linalg.eigvalsh(unit_diagonal(hessians, terms)[0])[:, 0]
    for row in np.flatnonzero(margins < 1e-13)[-1:]:
        raise singular_hessian(len(margins) - row)
