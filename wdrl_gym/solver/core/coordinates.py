"""The coordinates in which the solver works, so that no tolerance depends on the user's units.

The plain back-up needs none: it has no pivots and no tolerances, so a change of units changes only its rounding.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, gramian_diagonal, symmetric, unit_diagonal
from ...problem import control_weights
from .game import Game, homogeneous

# A closed loop with entries above this, in balanced units, loses digits when it is raised to powers.
NON_NORMAL = 10.0
SETTLED = 16.0  # a growth of a Gramian that changes the units too little to matter


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A change of coordinates, to the state (z, 1) = T (x, 1)."""

    T: Array
    inverse: Array

    def game(self, game: Game) -> Game:
        """The same stages on z, for back-ups. The game's first state, origins and terminal cost are not converted."""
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

    def then(self, inner: "Coordinates") -> "Coordinates":
        """This change, followed by another."""
        return Coordinates(inner.T @ self.T, self.inverse @ inner.inverse)

    def seen_from(self, other: "Coordinates") -> "Coordinates":
        """The change from the other coordinates to these."""
        return Coordinates(self.T @ other.inverse, other.T @ self.inverse)


def balanced_coordinates(game: Game, terminal: Array | None = None) -> Coordinates:
    """Units in which each state is about as easy to move as it is costly. They are powers of two, and so exact."""
    A, B, channel = game.drift[0, :-1, :-1], game.B[0, :-1], game.channel[0, :-1]
    cost = game.cost[0] if terminal is None else game.cost[0] + terminal
    seen = gramian_diagonal(A, cost[:-1, :-1], SETTLED)
    reached = gramian_diagonal(
        A.T, B / control_weights(game.R, B, cost[:-1, :-1]) @ B.T + game.gamma * channel @ channel.T, SETTLED
    )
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
    return Coordinates(np.diag(scale), np.diag(1 / scale))


def whitening_coordinates(value: Array) -> Coordinates:
    """Coordinates in which the value's P is the identity. The optimal loop is then a contraction."""
    correlation, scale = unit_diagonal(value[:-1, :-1])
    heights, directions = np.linalg.eigh(correlation)
    # A wide gap shows that the heights below it are zeros, as with a delay. Magnified, their rounding would be a cost.
    least = heights[heights > 1e-13].min(initial=1)
    roots = np.sqrt(np.maximum(heights, least if least > 1e-8 else 1e-15))
    T, inverse = roots[:, None] * directions.T * scale, directions / roots / scale[:, None]
    return Coordinates(homogeneous(T, 1), homogeneous(inverse, 1))
