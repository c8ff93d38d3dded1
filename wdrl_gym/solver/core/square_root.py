"""The back-up of `bellman`, on a square root S of the value. It loses half as many digits, and is slower.

With G = S channel and M = I - gamma G'G = L L', the value before the adversary's move has the root
St = [S; gamma^1/2 L^-1 G' S]. One QR factorisation then minimises over the control:

    [R^1/2   0       ]      [H^1/2   -H^1/2 gain]
    [St B    St drift]  ->  [0       next S     ]
    [0       cost^1/2]
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...arrays import EPS, Array, covariance_root, triangular_root, unit_diagonal
from ...stage_tables import at_stages
from .breakdowns import Unbounded, require_finite, solved
from .game import Game


@dataclass(frozen=True, eq=False)
class ValueRoot:
    """The value |S (x, 1)|^2 + floor."""

    S: Array
    floor: float

    @classmethod
    def of(cls, value: Array) -> "ValueRoot":
        correlation, scale = unit_diagonal(value[:-1, :-1])
        heights, directions = np.linalg.eigh(correlation)
        is_kept = heights > 4 * len(heights) * EPS
        roots, directions = np.sqrt(heights[is_kept]), directions[:, is_kept].T
        offsets = directions @ (value[:-1, -1] / scale) / roots
        S = np.column_stack([roots[:, None] * directions * scale, offsets])
        return cls(np.pad(S, ((0, len(value) - len(S)), (0, 0))), float(value[-1, -1] - offsets @ offsets))

    def mean(self, game: Game) -> float:
        """Over the game's first state."""
        at_mean, spread = self.S @ np.append(game.start_mean, 1), self.S[:, :-1] @ game.start_root.T
        with np.errstate(over="ignore"):
            return float(at_mean @ at_mean + (spread**2).sum() + self.floor)


def back_up_root(game: Game, root: ValueRoot, done: int, stages: Any) -> ValueRoot:
    """Fill a `Stages` backwards from this value, behind which `done` stages remain, and return the first value."""
    count, (m, k) = len(stages.gains), (len(game.R), game.mean.shape[1])
    run = game._replace(horizon=done + count).window(0, count)
    run = run._replace(cost=covariance_root(run.cost), cov=covariance_root(run.cov))
    control_cost = np.pad(covariance_root(game.R), ((0, 0), (0, game.size)))
    S, floor = root.S, root.floor
    for t in reversed(range(count)):
        drift, B, channel, cost_root, mean, cov_root, noise = (at_stages(each, t) for each in run.tables.values())
        G = S @ channel
        L, has_failed = lapack.dpotrf(np.eye(k) - game.gamma * G.T @ G, lower=True)
        if has_failed:
            raise Unbounded
        pull = lapack.dtrtrs(L, G.T, lower=True)[0] @ S
        stages.responses[t] = game.gamma * lapack.dtrtrs(L, pull, lower=True, trans=True)[0]
        St = np.concatenate([S, math.sqrt(game.gamma) * pull])

        rows = St @ np.concatenate([B, drift], axis=1)
        rows[:, -1] += St @ channel @ mean
        T = triangular_root(control_cost, rows, np.concatenate([np.zeros_like(B), cost_root], axis=1))
        stages.hessians[t] = T[:m, :m].T @ T[:m, :m]
        stages.gains[t] = -solved(T[:m, :m], T[:m, m:]) if m else 0

        # What no state can avoid goes to the floor, so that S stays bounded.
        unavoidable = ((St @ channel @ cov_root.T) ** 2).sum() + ((S @ noise) ** 2).sum() + T[-1, -1] ** 2
        T[-1, -1] = 0
        before, S, floor = S[:, -1] @ S[:, -1], T[m:, m:], floor + unavoidable
        require_finite(np.abs(S).max().clip(max=1e150) ** 2, done + count - t)
        stages.values[t] = S.T @ S
        stages.values[t, -1, -1] += unavoidable - before
    return ValueRoot(S, floor)
