"""Affine state feedback."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from ..problem import at_stages, checks
from .recursion import Recursion
from .stage_tables import require_capacity, row

PAGE = 128  # gains that are computed together


class AffinePolicy:
    """The control u = K x + k.

    Args:
        K: (m, n) for all stages, or (L, m, n) with one gain for each stage.
        k: (m,) or (L, m). Zero by default.
        horizon: with stage-by-stage gains, L by default. If it is longer, the L pairs are those of the last
            L stages and the first pair also serves all earlier ones.
        period: with no horizon, the pairs are a cycle, and stage t has pair t % period. With one, it is the first
            `period` pairs that repeat over the earlier stages.

    `K` and `k` keep these shapes as read-only attributes. `horizon` is None if the pairs serve any horizon.
    On a problem with sensors, x is what they show.
    """

    def __init__(
        self, K: ArrayLike, k: ArrayLike | None = None, horizon: int | None = None, period: int | None = None
    ) -> None:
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
        self.period = None if period is None else checks.whole("period", period)
        self.horizon = length if lengths and period is None else None
        if horizon is not None:
            self.horizon = checks.whole("horizon", horizon, length)
        is_whole = length == self.period if self.horizon is None else length >= min(self.period or 1, self.horizon)
        if length > 1 and not is_whole:
            raise InputError(f"There are {length} gains, but period is {period}. Give one for each phase.")

    @property
    def K(self) -> Array:
        return self._table[slice(None) if self.horizon or self.period else 0, :, :-1]

    @property
    def k(self) -> Array:
        return self._table[slice(None) if self.horizon or self.period else 0, :, -1]

    def gains(self, stage: int) -> tuple[Array, Array]:
        """The pair (K, k) of a stage from 0 to N - 1."""
        gain = self._rows(checks.whole("stage", stage, 0, (self.horizon or 2**53) - 1))
        return gain[:, :-1], gain[:, -1]

    def _rows(self, stages: Any) -> Array:
        """[K k] at a stage, or at each of an array of stages."""
        return self._tabulated_rows(stages)

    def _tabulated_rows(self, stages: Any) -> Array:
        table, horizon = self._table, self.horizon
        rows: Array = at_stages(table, stages) if horizon is None else row(table, stages, horizon, self.period or 1)
        return rows

    def _table_for(self, horizon: int, period: int) -> Array:
        """[K k] as a table of a problem with this horizon and period."""
        own, length = self.period or 1, len(self._table)
        if length == 1:
            return self._table
        length = min(length + period - own, horizon) if period % own == 0 else horizon
        require_capacity("The policy's gains", length, self._table[0].size, "Give the problem the policy's period.")
        return self._tabulated_rows(np.arange(horizon - length, horizon))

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
        self.period = recursion.game.period if recursion.game.period > 1 else None
        self._shape = recursion.gains.shape[1], recursion.gains.shape[2] - 1
        self._page: tuple[int, Array] = -1, recursion.gains

    @cached_property
    def _table(self) -> Array:  # type: ignore[override]
        return self.recursion.system.outward(self.recursion.tabulated.gains)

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
            window = self.recursion.window(start, stop, with_corner=False)
            self._page = page = start, window.system.outward(window.gains)
        return page[1][int(stages) - start]  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        return f"<AffinePolicy: {self._shape[1]} states, {self._shape[0]} controls, horizon {self.horizon}>"


def full_state_policy(recursion: Recursion) -> AffinePolicy:
    """The policy of a recursion on the plant's state."""
    if recursion.early:
        return OnDemandPolicy(recursion)
    table, period = recursion.system.outward(recursion.gains), recursion.game.period
    return AffinePolicy(table[..., :-1], table[..., -1], recursion.horizon, period if period > 1 else None)
