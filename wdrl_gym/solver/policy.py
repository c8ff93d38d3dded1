"""Affine state feedback."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from ..problem import Problem, checked, checks
from .recursion import Recursion
from .stage_tables import row

PAGE = 128  # gains that are computed together


class AffinePolicy:
    """The control u = K x + k.

    Args:
        K: (m, n) for all stages, or (L, m, n) with one gain for each stage.
        k: (m,) or (L, m). Zero by default.
        horizon: with stage-by-stage gains, L by default. If it is longer, the L pairs are those of the last
            L stages and the first pair also serves all earlier ones.

    `K` and `k` keep these shapes as read-only attributes. `horizon` is None if one pair serves any horizon.
    """

    def __init__(self, K: ArrayLike, k: ArrayLike | None = None, horizon: int | None = None) -> None:
        gain = np.atleast_2d(checks.numeric("K", K))
        if gain.ndim > 3:
            raise InputError(f"K must have shape (m, n) or (N, m, n), got {gain.shape}.")
        m = gain.shape[-2]
        offset = np.zeros(m) if k is None else checks.numeric("k", k)
        if offset.size == m and offset.squeeze().ndim <= 1:
            offset = offset.reshape(m)
        elif offset.shape[1:] == (m, 1) or (m == 1 and offset.ndim == 1):
            offset = offset.reshape(-1, m)
        lengths = {*gain.shape[:-2], *offset.shape[:-1]}
        if offset.ndim > 2 or offset.shape[-1:] != (m,) or len(lengths) > 1:
            raise InputError(
                f"k must have {m} entries for each gain in K, got shapes {gain.shape} for K and "
                f"{offset.shape} for k. Give one pair, or one for each stage."
            )
        length = max(lengths, default=1)
        table = np.empty((length, m, gain.shape[-1] + 1))
        table[..., :-1], table[..., -1] = gain, offset
        if np.abs(table).max() > 1e100:
            raise InputError(f"K and k must be below 1e100, got {np.abs(table).max():g}. Check their units.")
        self._table = frozen(table)
        self._shape = m, gain.shape[-1]
        self.horizon = length if lengths else None
        if horizon is not None:
            self.horizon = checks.whole("horizon", horizon, length)

    @property
    def K(self) -> Array:
        return self._table[0 if self.horizon is None else slice(None), :, :-1]

    @property
    def k(self) -> Array:
        return self._table[0 if self.horizon is None else slice(None), :, -1]

    def gains(self, stage: int) -> tuple[Array, Array]:
        """The pair (K, k) of a stage from 0 to N - 1."""
        gain = self._rows(checks.whole("stage", stage, 0, (self.horizon or 2**53) - 1))
        return gain[:, :-1], gain[:, -1]

    def _rows(self, stages: Any) -> Array:
        """[K k] at a stage, or at each of an array of stages."""
        rows: Array = row(self._table, stages, self.horizon or 2**53)
        return rows

    @property
    def _is_constant(self) -> bool:
        return len(self._table) == 1

    def __call__(self, state: ArrayLike, stage: int | None = None) -> Any:
        """The control for a state, or for each of a batch. The stage is needed unless there is only one gain."""
        if stage is None and not self._is_constant:
            raise InputError("This policy changes with time. Give the stage, counted from 0.")
        (K, k), x = self.gains(stage or 0), checks.numeric("state", state)
        if x.shape[-1:] != K.shape[1:]:
            raise InputError(f"state must hold {K.shape[1]} numbers, without the time, got shape {x.shape}.")
        return x @ K.T + k

    def __repr__(self) -> str:
        length, m, n1 = self._table.shape
        return f"<AffinePolicy: {n1 - 1} states, {m} controls, {length} gains, horizon {self.horizon}>"


class OnDemandPolicy(AffinePolicy):
    """The optimal policy of a long horizon, whose gains are computed when they are asked for.

    `K` and `k` hold all the gains, so they exist only if those fit in memory.
    """

    def __init__(self, recursion: Recursion) -> None:
        self.recursion, self.horizon = recursion, recursion.horizon
        self._shape = recursion.gains.shape[1], recursion.gains.shape[2] - 1
        self._page: tuple[int, Array] = -1, recursion.gains

    @property
    def _table(self) -> Array:  # type: ignore[override]
        return self.recursion.tabulated.gains

    @property
    def _is_constant(self) -> bool:
        return False

    def _rows(self, stages: Any) -> Array:
        if np.ndim(stages):
            distinct, positions = np.unique(stages, return_inverse=True)
            rows: Array = np.array([self._rows(stage) for stage in distinct])[positions]
            return rows
        start, page = int(stages) // PAGE * PAGE, self._page
        if page[0] != start:
            stop = min(start + PAGE, self.recursion.horizon)
            self._page = page = start, self.recursion.window(start, stop, with_corner=False).gains
        return page[1][int(stages) - start]  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        return f"<AffinePolicy: {self._shape[1]} states, {self._shape[0]} controls, horizon {self.horizon}>"


def optimal_policy(recursion: Recursion) -> AffinePolicy:
    """The policy of a recursion."""
    return OnDemandPolicy(recursion) if recursion.early else policy_of(recursion.gains, recursion.horizon)


def policy_of(table: Array, horizon: int) -> AffinePolicy:
    """The policy whose gains [K k] are this table."""
    return AffinePolicy(table[..., :-1], table[..., -1], horizon)


def gain_table(problem: Problem, policy: AffinePolicy) -> Array:
    """The policy's table of [K k], once it is known to fit the problem."""
    return fitting(problem, policy)._table


def fitting(problem: Problem, policy: AffinePolicy) -> AffinePolicy:
    """The policy, once it is known to fit the problem."""
    if not isinstance(policy, AffinePolicy):
        raise InputError(
            f"policy must be an AffinePolicy, got {type(policy).__name__}. Pass AffinePolicy(K, k), or the "
            ".policy of a solution or of an exact agent."
        )
    expected = (checked(problem).n_controls, problem.n_states)
    if policy._shape != expected:
        raise InputError(
            f"The policy's K has shape {policy._shape}, but {problem.name} needs {expected}: "
            "one row for each control and one column for each state."
        )
    if policy.horizon not in (None, problem.horizon):
        raise InputError(
            f"The policy is for horizon {policy.horizon}, but {problem.name} has horizon {problem.horizon}. "
            "Design it again for this horizon."
        )
    return policy
