"""The closed loop: an affine policy against an affine adversary, as tables over the stages."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...stage_tables import aligned
from .game import Game, widened


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """With xh = (x, 1), and e a sample's deviation from its mean, whose covariance is `cov`:

    u = gain xh,     w = disturbance xh + stretch e,     next xh = transition xh + channel stretch e
    """

    gain: Array  # (L, m, n + 1)
    disturbance: Array  # (L, k, n + 1)
    stretch: Array  # (L, k, k)
    transition: Array  # (L, n + 1, n + 1); its linear part is the paper's A_c(P)
    channel: Array  # (L, n + 1, k)
    cov: Array  # (L, k, k)
    sensor_noise: Array  # (L, n + 1, p)

    @property
    def noise(self) -> Array:
        """The covariance that a stage adds to the state: the paper's D(P)."""
        spread, unmoved = self.channel[:, :-1] @ self.stretch, self.sensor_noise[:, :-1]
        noise: Array = spread @ self.cov @ spread.mT
        noise += unmoved @ unmoved.mT
        return noise


def close_loop(game: Game, gains: Array, responses: Array) -> ClosedLoop:
    """Close the loop with a table of gains and a table of the adversary's responses (see `bellman`)."""
    tables = gains, widened(responses, game.size), game.drift, game.B, game.channel, game.mean, game.cov, game.noise
    gains, responses, drift, B, channel, mean, cov, noise = aligned(*tables, period=game.period)
    stretch = np.eye(mean.shape[1]) + responses @ channel
    transition = B @ gains
    transition += drift
    disturbance = responses @ transition
    disturbance[..., -1:] += stretch @ mean[..., None]
    moved = slice(None) if responses.any() else slice(-1, None)  # With no response, only the mean acts.
    transition[..., moved] += channel @ disturbance[..., moved]
    return ClosedLoop(gains, disturbance, stretch, transition, channel, cov, noise)


def under_policy(game: Game, gains: Array) -> Game:
    """The game that is left to the adversary once the policy is fixed."""
    gains, drift, B = aligned(gains, game.drift, game.B, period=game.period)
    return without_controls(game)._replace(drift=drift + B @ gains, cost=game.cost + gains.mT @ game.R @ gains)


def without_controls(game: Game) -> Game:
    """The game in which only the adversary moves."""
    return game._replace(B=np.zeros((1, game.size, 0)), R=np.zeros((0, 0)))
