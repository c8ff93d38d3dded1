"""The coordinates in which the solver works, so that no tolerance depends on the user's units.

The plain back-up needs none: it has no pivots and no tolerances, so a change of units changes only its rounding.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, symmetric, unit_diagonal
from .bellman import Game
from .games import homogeneous

# A closed loop with entries above this, in balanced units, loses digits when it is raised to powers.
NON_NORMAL = 10.0


@dataclass(frozen=True, eq=False)
class Frame:
    """The state (z, 1) = T (x, 1)."""

    T: Array
    inverse: Array

    def game(self, game: Game) -> Game:
        """The same game, on z."""
        return game._replace(
            drift=self.T @ game.drift @ self.inverse,
            B=self.T @ game.B,
            channel=self.T @ game.channel,
            cost=self.inward(game.cost),
            noise=self.T @ game.noise,
        )

    def inward(self, value: Array) -> Array:
        """A form in (x, 1) as one in (z, 1)."""
        return symmetric(self.inverse.T @ value @ self.inverse)

    def outward(self, value: Array) -> Array:
        """A form in (z, 1) as one in (x, 1)."""
        return symmetric(self.T.T @ value @ self.T)

    def then(self, inner: "Frame") -> "Frame":
        """A further change of this frame's coordinates."""
        return Frame(inner.T @ self.T, self.inverse @ inner.inverse)

    def seen_from(self, other: "Frame") -> "Frame":
        """This frame, for states that are given in the other one."""
        return Frame(self.T @ other.inverse, other.T @ self.inverse)


def balanced_frame(game: Game, terminal: Array | None = None) -> Frame:
    """Units in which each state is about as easy to move as it is costly. They are powers of two, and so exact."""
    A, B, channel = game.drift[0, :-1, :-1], game.B[0, :-1], game.channel[0, :-1]
    cost = game.cost[0] if terminal is None else game.cost[0] + terminal
    seen = gramian_diagonal(A, cost[:-1, :-1])
    reached = gramian_diagonal(A.T, B / game.R.diagonal() @ B.T + game.gamma * channel @ channel.T)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_seen, log_reached = np.log2(seen) / 2, np.log2(reached) / 2
        both = (seen > 0) & (reached > 0)
        typical = float(np.mean((log_seen + log_reached)[both]) / 2) if both.any() else 0.0
        exponent = np.select(
            [both, seen > 0, reached > 0],
            [(log_seen - log_reached) / 2, log_seen - typical, typical - log_reached],
            np.nan,
        )
        # A state that is neither seen nor moved takes its unit from the states that it drives.
        for i in np.flatnonzero(np.isnan(exponent)):
            driven = np.nan_to_num(np.log2(np.abs(A[:, i])) + exponent, nan=-np.inf, neginf=-np.inf).max()
            exponent[i] = driven if np.isfinite(driven) else 0
    scale = np.append(2.0 ** np.round(exponent), 1)
    return Frame(np.diag(scale), np.diag(1 / scale))


def gramian_diagonal(A: Array, weight: Array) -> Array:
    """How much each state matters to the weight, over enough stages for every coupling to show."""
    gramian, power = weight, A
    for _ in range(len(A).bit_length()):
        with np.errstate(over="ignore", invalid="ignore"):
            longer = gramian + power.T @ gramian @ power
            power = power @ power
        if not np.abs(longer).max() < 1e250:
            break
        before, gramian = np.abs(gramian.diagonal()), longer
        if (np.abs(gramian.diagonal()) <= 16 * before).all():
            break
    return np.abs(gramian.diagonal())


def whitening_frame(value: Array) -> Frame:
    """Coordinates in which the value's P is the identity. The optimal loop is then a contraction."""
    correlation, scale = unit_diagonal(value[:-1, :-1])
    heights, directions = np.linalg.eigh(correlation)
    roots = np.sqrt(np.maximum(heights, 1e-15))
    T, inverse = roots[:, None] * directions.T * scale, directions / roots / scale[:, None]
    return Frame(homogeneous(T, 1), homogeneous(inverse, 1))
