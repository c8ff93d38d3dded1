"""Affine state feedback."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, frozen, matvec
from ...errors import InputError
from ...problem import checks
from ...stage_tables import Pages, at_stages, require_capacity
from ..finite.recursion import Recursion
from .protocol import Limiter, LinearPolicy

PAGE = 128  # gains that are computed together


class AffinePolicy(LinearPolicy):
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
        gain = np.atleast_2d(checks.numeric("K", K, copy=False))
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
        if (largest := max(table.max(), -table.min())) > 1e100:
            raise InputError(f"K and k must be below 1e100, got {largest:g}. Check their units.")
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
        rows: Array = at_stages(self._table, stages, self.horizon, self.period or 1)
        return rows

    def _advance(self, state: Array, measurement: Array, stages: Any, limit: Limiter) -> tuple[Array, Array]:
        if np.ndim(stages) and stages.min() < stages.max():
            gains = self._rows(stages)
            return limit(matvec(gains[..., :-1], measurement) + gains[..., -1]), state
        gain = self._rows(stages.flat[0])
        return limit(measurement @ gain[:, :-1].T + gain[:, -1]), state

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {}, {"K": self._table[..., :-1], "k": self._table[..., -1]}

    def _table_for(self, horizon: int, period: int) -> Array:
        own, length = self.period or 1, len(self._table)
        if length == 1:
            return self._table
        length = min(length + period - own, horizon) if period % own == 0 else horizon
        require_capacity("The policy's gains", length, self._table[0].size, "Give the problem the policy's period.")
        return AffinePolicy._rows(self, np.arange(horizon - length, horizon))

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
        self._pages = Pages(self._page)

    @cached_property
    def _table(self) -> Array:  # type: ignore[override]
        return self.recursion.game.outward(self.recursion.tabulated.gains)

    @property
    def _is_constant(self) -> bool:
        return False

    def _rows(self, stages: Any) -> Array:
        numbers, places = np.divmod(stages, PAGE)
        needed, positions = np.unique(numbers, return_inverse=True)
        pages = self._pages.get(*needed.tolist())
        rows = [pages[i][place] for i, place in zip(positions.flat, places.flat, strict=True)]
        return np.reshape(rows, (*np.shape(stages), *rows[0].shape))

    def _page(self, number: int) -> Array:
        stop = min((number + 1) * PAGE, self.recursion.horizon)
        window = self.recursion.window(number * PAGE, stop, with_constant=False)
        return window.game.outward(window.gains)

    def __repr__(self) -> str:
        return f"<AffinePolicy: {self._shape[1]} states, {self._shape[0]} controls, horizon {self.horizon}>"


def full_state_policy(recursion: Recursion) -> AffinePolicy:
    """The policy of a recursion on the plant's state."""
    if recursion.early:
        return OnDemandPolicy(recursion)
    table, period = recursion.game.outward(recursion.gains), recursion.game.period
    return AffinePolicy(table[..., :-1], table[..., -1], recursion.horizon, period if period > 1 else None)
