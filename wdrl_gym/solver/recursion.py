"""The backward recursion over the horizon, stopped where it settles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import LimitError
from ..problem import Problem, checks
from .bellman import DONE, UNBOUNDED, Game, back_up
from .observability import without_unobservable
from .stage_tables import WINDOW, ConvergenceMonitor, require_capacity, row


class Unbounded(Exception):
    """At some stage, penalty * I - Xi' P Xi is not positive definite."""


class Singular(LimitError):
    """Rounding has swamped R in the control's curvature."""


class Overflow(LimitError):
    """The values pass the largest floating-point number."""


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
    """The result of the recursion, as tables over the stages."""

    horizon: int
    values: Array  # (L + 1, n + 1, n + 1), with the terminal value last; see `back_up` for the corner
    gains: Array  # (L, m, n + 1)
    curvatures: Array  # (L, m, m)
    responses: Array  # (L, k, n + 1)
    offsets: Array  # (L + 1,): z

    def value(self, stage: int) -> Value:
        """The cost-to-go at a stage from 0 to N."""
        V = frozen(self.forms(np.array([checks.whole("stage", stage, 0, self.horizon)]))[0])
        return Value(V[:-1, :-1], V[:-1, -1], float(V[-1, -1]))

    def forms(self, stages: Any) -> Array:
        """The cost-to-go at each of these stages, as a form in (x, 1)."""
        skipped = self.horizon - len(self.gains) - stages
        index = np.maximum(-skipped, 0)
        forms: Array = self.values[index]
        forms[:, -1, -1] = self.offsets[index] + np.maximum(skipped, 0) * self.values[0, -1, -1]
        return forms

    def cost(self, problem: Problem) -> float:
        """The first value, averaged over the initial state."""
        first = self.value(0)
        with np.errstate(over="ignore"):
            return float(first(problem.initial_mean) + np.vdot(first.P, problem.initial_cov))

    def adjoints(self, means: Array) -> Array:
        """P m + s along a whole trajectory of means (mean-p-affine)."""
        V = row(self.values, np.arange(self.horizon + 1), self.horizon + 1)
        adjoints: Array = np.einsum("tij,tj->ti", V[:, :-1, :-1], means) + V[:, :-1, -1]
        return adjoints


def homogeneous(matrix: Array, corner: float = 0.0) -> Array:
    """A square matrix, or each of a stack, in homogeneous coordinates."""
    n = matrix.shape[-1]
    result = np.zeros((*matrix.shape[:-2], n + 1, n + 1))
    result[..., :n, :n], result[..., n, n] = matrix, corner
    return result


def game_of(problem: Problem) -> Game:
    """The problem as the kernel takes it. The copies are writable, so that one compilation serves all."""
    k = problem.n_disturbances
    return Game(
        drift=homogeneous(problem.A, 1)[None],
        B=np.vstack([problem.B, np.zeros(problem.n_controls)]),
        channel=np.vstack([problem.Xi, np.zeros(k)])[None],
        cost=homogeneous(problem.Q)[None],
        R=problem.R.copy(),
        mean=problem.sample_mean.reshape(-1, k).copy(),
        cov=problem.sample_cov.reshape(-1, k, k).copy(),
        gamma=1 / problem.penalty,
    )


def observable_part(problem: Problem, game: Game, gains: Array | None = None) -> Game:
    """The game without the directions that neither the problem's weights nor a fixed policy's gains see."""
    weight = problem.Q + problem.Qf
    if gains is not None:
        K = gains[..., :-1].reshape(-1, problem.n_controls, problem.n_states)
        weight = weight + (K.mT @ problem.R @ K).mean(axis=0)
    if not np.isfinite(weight).all():
        raise Overflow("The weights overflow. Change their units.")
    return game._replace(drift=without_unobservable(problem.A, weight, game.drift))


def recurse(game: Game, terminal: Array, horizon: int, shortcut: bool = True) -> Recursion:
    """Back up from the terminal value to stage 0 or, with the shortcut, until only rounding changes it."""
    (n1, m), k = game.B.shape, game.mean.shape[1]
    shapes = (m, n1), (m, m), (k, n1)
    size = n1 * n1 + sum(a * b for a, b in shapes)
    varying = max(map(len, (game.drift, game.channel, game.cost, game.mean, game.cov))) if shortcut else horizon
    require_capacity("Stage-by-stage data", varying, size, "Shorten the horizon.")
    settling = ConvergenceMonitor("The backward recursion", horizon, size)
    pieces: list[list[Array]] = []
    done, last = 0, terminal
    while done < horizon:
        count = min(horizon - done, max(varying - done, 0) + max(2 * WINDOW, done // 8))
        values: Array = np.empty((count + 1, n1, n1))
        tables = [np.empty((count, *shape)) for shape in shapes]
        values[-1] = last
        status, reached = back_up(game, done, values, *tables)
        last = values[reached if status == DONE else reached + 1]
        if not np.abs(last).max() < 1e290:
            raise Overflow(
                f"The cost-to-go overflows within {done + count - reached:,} stages of the end: a mode that "
                "costs is growing unchecked. Check that B can stabilise A, or shorten the horizon."
            )
        if status == UNBOUNDED:
            raise Unbounded
        if status != DONE:
            raise Singular(
                f"R + B'PB is singular to working precision {done + count - reached:,} stages from the end. "
                "Check that B can stabilise A, raise R, or remove controls that duplicate others."
            )
        pieces.append([values[:-1] if done else values, *tables])
        done += count
        if done < horizon and settling.reached(values[2 * WINDOW :: -1], done):
            break
    values, gains, curvatures, responses = (
        frozen(np.concatenate(parts[::-1]) if len(parts) > 1 else parts[0]) for parts in zip(*pieces, strict=True)
    )
    offsets = np.cumsum(values[::-1, -1, -1])[::-1]
    return Recursion(horizon, values, gains, curvatures, responses, offsets)


def recurse_problem(problem: Problem, horizon: int | None = None) -> Recursion:
    """The problem's own recursion, or its last `horizon` stages."""
    return recurse(observable_part(problem, game_of(problem)), homogeneous(problem.Qf), horizon or problem.horizon)
