"""The values at the early stages of a horizon that is too long to go through one stage at a time.

Stages are counted backwards here, from the first of those that are stored. They are covered by segments of growing
length, each with a table of doublings about its own first value, so that rounding does not carry over. A segment
counts whole periods, and calls them stages.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ..core.back_ups import back_up_stages
from ..core.breakdowns import Unbounded, require_finite, solved
from ..core.coordinates import balanced_coordinates
from ..core.game import Game
from .doubling import Doublings, DoublingStep

GROWTH = 8  # of the stages from the end, over one segment
CHECKS = 7  # the adversary's margin is checked at up to 2^7 evenly spaced stages of a segment
FORGOTTEN = 1e-16  # a closed loop this small has forgotten where it started
SUM_TOLERANCE = 1e-11


@dataclass(eq=False)
class _Segment:
    start: int
    length: int
    doublings: Doublings
    stride: int = 1
    checked: Array = field(default_factory=lambda: np.zeros(0))  # the differences, `stride` stages apart
    end: Array = field(default_factory=lambda: np.zeros(0))

    def check(self, reaches_start: bool) -> None:
        """Raise `Unbounded` if the adversary is so within the segment."""
        doublings, bits = self.doublings, (self.length - 1).bit_length()
        spacing = max(bits - CHECKS, 0)
        self.stride = 2**spacing
        for j in range(self.length.bit_length() - 1):
            self._require(doublings.level(j), doublings.level(j).H)
        self.checked = doublings.spaced(0 * doublings.base, spacing, bits - spacing)[: -(-self.length // self.stride)]
        if not doublings.is_bounded(self.checked):
            raise Unbounded
        if len(doublings.game.R) and not doublings.is_semidefinite(self.checked):
            raise Unbounded
        if not reaches_start:
            self.end = doublings.level(bits).H
            return
        # The adversary never moves against the first stage's value, so that one need not leave it bounded.
        D = 0 * doublings.base
        for j in _bits(self.length - 1):
            self._require(doublings.level(j), D)
            D = doublings.level(j)(D)
        if not doublings.is_bounded(D):
            raise Unbounded
        back_up_stages(doublings.game, doublings.base + D, doublings.game.period)  # It checks the first period.
        self.end = doublings.level(0)(D)

    def _require(self, step: DoublingStep, D: Array) -> None:
        if not self.doublings.is_bounded(D) or step.crosses_a_pole(D):
            raise Unbounded

    def walk(self, stages: int) -> tuple[Array, float, float]:
        """The difference after so many stages, the noise's cost over them, and a bound on the error of that."""
        D, noise, error = 0 * self.doublings.base, 0.0, 0.0
        for j in _bits(stages):
            part, part_error = _noise_sum(self.doublings, D, j)
            D, noise, error = self.doublings.level(j)(D), noise + part, error + part_error
        return D, noise, error

    @cached_property
    def whole(self) -> tuple[Array, float, float]:
        return self.walk(self.length)

    def value(self, D: Array) -> Array:
        return self.doublings.coordinates.outward(self.doublings.base + D)


class EarlyStages:
    """The `length` stages before the value `last`, which is `done` stages from the end.

    Attributes:
        layer: the stages after which the value's P and s only repeat; at most `length`.
    """

    def __init__(self, game: Game, last: Array, done: int, length: int) -> None:
        """`game` is one period, and `length` a whole number of them."""
        self._own_game, self._period = game, game.period
        done, length = max(done // game.period, 1), length // game.period
        self._coordinates = balanced_coordinates(game, last)
        self._game = self._coordinates.game(game)
        self._segments: list[_Segment] = []
        value, reached = self._coordinates.inward(last), 0
        settled = length
        while reached < settled:
            doublings = Doublings(self._game, value)
            levels = ((GROWTH - 1) * (done + reached)).bit_length()
            for j in range(min(levels, (length - reached).bit_length() - 1) + 1):
                # The adversary never moves against the first stage's value.
                if reached + 2**j < length and not doublings.is_bounded(doublings.level(j).H):
                    raise Unbounded
                if np.abs(doublings.level(j).F[:-1, :-1]).max() < FORGOTTEN:
                    settled, levels = reached + 2**j, j
                    break
            segment = _Segment(reached, min(2**levels, length - reached), doublings)
            segment.check(reaches_start=reached + segment.length == length)
            self._segments.append(segment)
            value, reached = segment.value(segment.end), reached + segment.length
            require_finite(value, (done + reached) * game.period)
        self._limit, self._periods = value, settled
        # The gains of a cycle follow from the values after it, so one more period shows the settled cycle.
        self.layer = min(settled + (game.period > 1), length) * game.period

    @cached_property
    def _steady(self) -> tuple[Array, float]:
        """The settled value, with no constant term, and what each further stage adds to that term."""
        doublings = Doublings(self._game, self._limit)
        limit = doublings.base + doublings.level(self._segments[-1].length.bit_length() - 1).H
        limit[-1, -1] = 0
        per_stage = float(back_up_stages(doublings.game, limit, self._period).values[:-1, -1, -1].sum())
        return doublings.coordinates.outward(limit), per_stage

    def value(self, back: int, with_constant: bool = True) -> Array:
        """The value so many stages before `last`. Its constant term holds what has been added since."""
        periods, rest = divmod(back, self._period)
        value = self._period_value(periods, with_constant)
        if rest:
            values = back_up_stages(self._own_game, value, rest).values
            value = values[0]
            value[-1, -1] = values[:, -1, -1].sum()
        return value

    def _period_value(self, back: int, with_constant: bool) -> Array:
        constant, value = 0.0, self._limit
        for segment in self._segments:
            stages = min(back - segment.start, segment.length)
            if stages <= 0:
                break
            if not with_constant:
                D = segment.end if stages == segment.length else _after(segment.doublings, stages)
                value = segment.value(D)
                continue
            D, noise, _ = segment.whole if stages == segment.length else segment.walk(stages)
            value, constant = segment.value(D), constant + D[-1, -1] + noise
        if back > self._periods:
            value, per_stage = self._steady
            constant += (back - self._periods) * per_stage
        value = self._coordinates.outward(value)
        value[-1, -1] = constant
        return value

    @property
    def constant_error(self) -> float:
        """An estimate of the error of the first stage's constant term."""
        return sum(segment.whole[2] for segment in self._segments)

    def samples(self) -> tuple[list[int], Array]:
        """The stages at which the margin was checked, and the values there, with no meaningful constant term."""
        backs = [each.start + i * each.stride for each in self._segments for i in range(len(each.checked))]
        values = np.concatenate([*(each.value(each.checked) for each in self._segments), self._limit[None]])
        return [*backs, self._periods], self._coordinates.outward(values)


def _bits(number: int) -> list[int]:
    """The positions of its binary ones, highest first."""
    return [j for j in reversed(range(number.bit_length())) if number >> j & 1]


def _after(doublings: Doublings, stages: int) -> Array:
    D = 0 * doublings.base
    for j in _bits(stages):
        D = doublings.level(j)(D)
    return D


def _noise_sum(doublings: Doublings, first: Array, j: int) -> tuple[float, float]:
    """What the samples' and the sensors' noise costs over the 2^j stages before `first`, and the error of that.

    That sum has no closed form. Its terms are smooth in the stage, so trapezoid sums with wide spacings are
    extrapolated to a spacing of one stage, as in Romberg's method.
    """
    game, identity = doublings.game, np.eye(doublings.game.mean.shape[1])

    def noise(D: Array) -> Array:
        values = (doublings.base + D).reshape(-1, *doublings.base.shape)
        if game.period > 1:
            values = np.array([back_up_stages(game, value, game.period).values[1:] for value in values])
        exposures = game.channel.mT @ values @ game.channel
        moved = solved(identity - game.gamma * exposures, exposures) * game.cov
        unmoved = values @ game.noise * game.noise
        costs: Array = moved.reshape(len(values), -1).sum(axis=1) + unmoved.reshape(len(values), -1).sum(axis=1)
        return costs

    total = error = 0.0
    for levels in (6, 10) if game.cov.any() or game.noise.any() else ():
        if j <= levels:
            return float(noise(doublings.spaced(first, 0, j)).sum()), 0.0
        terms = np.append(noise(doublings.spaced(first, j - levels, levels)), noise(doublings.level(j)(first)))
        spacings = 2.0 ** (j - levels + np.arange(5))
        sums = [np.trapezoid(terms[:: 2**i], dx=spacing) for i, spacing in enumerate(spacings)]
        rougher, total = (_at_one(spacings[:count] ** 2, sums[:count]) for count in (4, 5))
        error = abs(total - rougher)
        if error > 1e-3 * abs(sums[0] - sums[1]):  # The terms oscillate, and extrapolation does not help.
            total, error = sums[0], abs(sums[0] - sums[1])
        total += (terms[0] - terms[-1]) / 2
        if error <= SUM_TOLERANCE * abs(total):
            break
    return float(total), float(error)


def _at_one(points: Array, values: list[Any]) -> float:
    """The value at 1 of the polynomial through these points."""
    weights = [math.prod((1 - b) / (a - b) for b in points if b != a) for a in points]
    return float(np.dot(weights, values))
