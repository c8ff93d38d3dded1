"""Doubling: many back-ups at once, for a game whose data do not change, or repeat. A period counts as one stage.

About any value V, some stages map V + D to V + H + F' D (I + G D)^-1 F. Two such maps compose into one of the same
form, so 2^j stages take j compositions (doubling). For one stage, H is the change of V and F is the closed loop.
The samples' covariance adds only to the value's constant term, and is left to the caller.

About V = 0, G is the paper's W. About a V near the solution, G stays moderate however cheap the control is.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, composed, is_definite, matvec, symmetric
from ..core.back_ups import back_up_stages
from ..core.breakdowns import Unbounded, require_finite, solved
from ..core.coordinates import NON_NORMAL, Coordinates, whitening_coordinates
from ..core.game import Game


@dataclass(frozen=True, eq=False)
class DoublingStep:
    """The map of some stages, as above."""

    F: Array
    G: Array
    H: Array

    def __call__(self, D: Array) -> Array:
        """The image of a difference from V, or of each of a stack."""
        loop = solved(np.eye(len(self.F)) + self.G @ D, self.F)
        return self.H + symmetric(self.F.T @ D @ loop)

    def doubled(self) -> "DoublingStep":
        size = len(self.F)
        loop, reach = np.hsplit(solved(np.eye(size) + self.G @ self.H, np.hstack([self.F, self.G])), [size])
        F = self.F @ loop
        F[-1] = np.eye(1, size, size - 1)  # The constant stays exactly 1, or its error would grow with the stages.
        return DoublingStep(
            F, symmetric(self.G + self.F @ reach @ self.F.T), self.H + symmetric(self.F.T @ self.H @ loop)
        )

    def crosses_a_pole(self, D: Array) -> bool:
        """Whether the value passes through infinity on the way from D.

        It does when D changes the inertia of these stages' Hessian in the controls and the adversary's moves.
        """
        heights, directions = np.linalg.eigh(D[:-1, :-1])
        root, signs = directions * np.sqrt(np.abs(heights)), np.where(heights < 0, -1.0, 1.0)
        changed = np.linalg.eigvalsh(np.diag(signs) + root.T @ self.G[:-1, :-1] @ root)
        return bool((changed < 0).sum() != (signs < 0).sum())


def one_period(game: Game, value: Array) -> DoublingStep:
    """The game's last period about this value, whose constant term must be zero."""
    stages = back_up_stages(game._replace(cov=0 * game.cov, noise=0 * game.noise), value, game.period)
    B, channel, responses = game.B, game.channel, stages.responses
    drift = game.drift + B @ stages.gains
    drift[..., -1] += matvec(channel, game.mean)
    amplified = B + channel @ (responses @ B)
    stretch = np.eye(responses.shape[1]) + responses @ channel
    G = amplified @ solved(stages.hessians, amplified.mT) - game.gamma * channel @ stretch @ channel.mT
    F, reach = composed(drift + channel @ (responses @ drift), G)
    H = stages.values[0] - value
    H[-1, -1] = stages.values[:-1, -1, -1].sum()
    return DoublingStep(F, symmetric(reach), H)


class Doublings:
    """The table of levels about one value of a balanced game: level j is the step over 2^j stages.

    `game`, `base` and all differences are in the table's own `coordinates`.
    """

    def __init__(self, game: Game, value: Array, whitens: bool = True) -> None:
        value = value.copy()
        value[-1, -1] = 0
        self.coordinates = Coordinates(np.eye(len(value)), np.eye(len(value)))
        self.game, self.base = game, value
        self._levels = [one_period(game, value)]
        if whitens and value[:-1, :-1].any() and np.abs(self._levels[0].F[:-1, :-1]).max() > NON_NORMAL:
            white = whitening_coordinates(value)
            with suppress(Unbounded):  # The same stage has just passed, so only the new coordinates can be at fault.
                self._levels = [one_period(game := white.game(game), value := white.inward(value))]
                self.coordinates, self.game, self.base = white, game, value

    @property
    def height(self) -> int:
        """How many levels have been needed."""
        return len(self._levels)

    def level(self, j: int) -> DoublingStep:
        """The step over 2^j stages."""
        while len(self._levels) <= j:
            with np.errstate(all="ignore"):
                self._levels.append(self._levels[-1].doubled())
            for part in vars(self._levels[-1]).values():
                require_finite(part, 2 ** (len(self._levels) - 1))
        return self._levels[j]

    def spaced(self, first: Array, spacing: int, levels: int) -> Array:
        """The differences at 2^levels stages, each 2^spacing before the last, from `first`."""
        points = first[None]
        for j in range(spacing, spacing + levels):
            points = np.concatenate([points, self.level(j)(points)])
        return points

    def exposures(self, D: Array) -> Array:
        """Xi' P Xi at a difference, or at each of a stack."""
        channel = self.game.channel[-1]
        exposures: Array = channel.T @ (self.base + D) @ channel
        return exposures

    def is_bounded(self, D: Array) -> bool:
        """Whether the adversary's move against these values is bounded."""
        return is_definite(np.eye(self.game.mean.shape[1]) - self.game.gamma * self.exposures(D))

    def is_semidefinite(self, D: Array, slack: float = 1e-6) -> bool:
        """Whether these values' P are semidefinite, as every value of the game is."""
        P = (self.base + D)[..., :-1, :-1]
        size = np.abs(P).max(axis=(-2, -1), keepdims=True) + np.abs(self.base[:-1, :-1]).max() + 1e-300
        return is_definite(P + slack * size * np.eye(P.shape[-1]))
