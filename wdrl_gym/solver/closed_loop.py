"""The closed loop: an affine policy against an affine adversary, as tables over the stages."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..problem import Problem
from .bellman import Game
from .games import game_of
from .stage_tables import aligned, stretched


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """With xh = (x, 1), and e a sample's deviation from its mean, whose covariance is `cov`:

    u = gain xh,     w = disturbance xh + stretch e,     next xh = transition xh + channel stretch e
    """

    gain: Array  # (L, m, n + 1)
    disturbance: Array  # (L, k, n + 1)
    stretch: Array  # (L, k, k)
    transition: Array  # (L, n + 1, n + 1); its linear part is the paper's A_c(P)
    channel: Array  # (n + 1, k)
    cov: Array  # (L, k, k)

    @property
    def noise(self) -> Array:
        """The covariance that a stage adds to the state: the paper's D(P)."""
        spread = self.channel[:-1] @ self.stretch
        noise: Array = spread @ self.cov @ spread.mT
        return noise


def close_loop(problem: Problem, gains: Array, responses: Array) -> ClosedLoop:
    """Close the loop with a table of gains and a table of the adversary's responses (see `bellman`)."""
    game = game_of(problem)
    gains, responses, mean, cov = aligned(gains, responses, game.mean, game.cov)
    channel = game.channel[0]
    stretch = np.eye(problem.n_disturbances) + responses @ channel
    controlled = game.drift + game.B @ gains
    disturbance = responses @ controlled
    disturbance[..., -1:] += stretch @ mean[..., None]
    return ClosedLoop(gains, disturbance, stretch, controlled + channel @ disturbance, channel, cov)


def under_policy(problem: Problem, gains: Array) -> Game:
    """The game that is left to the adversary once the policy is fixed."""
    game = game_of(problem)
    return game._replace(
        drift=game.drift + game.B @ gains,
        cost=game.cost + gains.mT @ game.R @ gains,
        B=np.zeros((len(game.B), 0)),
        R=np.zeros((0, 0)),
    )


def regret_game(problem: Problem, gains: Array, best_gains: Array, curvatures: Array, responses: Array) -> Game:
    """The game whose value is a policy's cost less the optimum.

    By the proof of the paper's last proposition, a stage adds (u - u*)' H (u - u*) to the optimal value, less
    e' (penalty I - Xi' P Xi) e if the adversary strays by e from its optimal response. That matrix is the
    penalty times the inverse of the loop's stretch, so the stretch's root gives e its usual price.
    """
    loop = close_loop(problem, *aligned(gains, responses))
    length = len(loop.gain)
    error = loop.gain - stretched(best_gains, length)
    root = np.linalg.cholesky(loop.stretch)
    return under_policy(problem, gains[:1])._replace(
        drift=loop.transition,
        cost=error.mT @ stretched(curvatures, length) @ error,
        channel=loop.channel @ root,
        mean=np.zeros((1, problem.n_disturbances)),
        cov=root.mT @ loop.cov @ root,
    )
