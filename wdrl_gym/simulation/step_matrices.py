"""One stage of the game, written once: as a matrix from the step's input to its output.

The input is (1, x, u, sample, given). Below, each quantity is the matrix that gives it from that input, or a table
of such matrices over the stages. A cost is given by a vector whose squared length it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array, covariance_root
from ..problem import Problem
from ..solver import Recursion, aligned, stretched
from .kernels.intrinsics import LANES
from .kernels.records import Sizes

# The disturbance is the adversary's answer, or it is given from outside, for free or at the adversary's price.
# "perturbed" is free, and is followed by an error that is added to the next state.
Source = Literal["answer", "free", "paid", "perturbed"]


@dataclass(frozen=True, eq=False)
class Signals:
    """The step's outputs, in the order of `Sizes`. Each is (L, its size, inputs)."""

    next_state: Array
    disturbance: Array
    state_cost: Array
    control_cost: Array
    transport: Array
    regret: Array
    adversary_regret: Array
    next_state_cost: Array


def signals(problem: Problem, best: Recursion, responses: Array, source: Source) -> Signals:
    """A stage against the adversary that has these `responses`, with regret measured from `best`."""
    n, m, k = problem.n_states, problem.n_controls, problem.n_disturbances
    gains, curvatures, best_responses, answering, mean, cov = aligned(
        best.gains,
        best.curvatures,
        best.responses,
        responses,
        problem.sample_mean.reshape(-1, k, 1),
        problem.sample_cov.reshape(-1, k, k),
    )
    widths = [1, n, m, k, 0 if source == "answer" else k, n if source == "perturbed" else 0]
    one, x, u, sample, given, error = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
    drift = problem.A @ x + problem.B @ u

    def move_of(point: Array, response: Array) -> Array:
        """How an adversary moves a point (wstar-affine-xu)."""
        move: Array = response[..., :n] @ (drift + problem.Xi @ point) + response[..., n:] @ one
        return move

    w, transport = given, one[:0]
    if source == "paid":
        transport = given - sample
    elif source == "answer":
        w = sample + move_of(sample, answering)
        # The move is the gradient of a convex function, so W2^2 is its mean square over the samples.
        spread = answering[..., :n] @ problem.Xi
        variance = np.maximum(((spread @ cov) * spread).sum(axis=(1, 2), keepdims=True), 0)
        transport = np.concatenate([move_of(mean @ one, answering), np.sqrt(variance) @ one], axis=1)
    adversary_regret = one[:0]
    if (source == "paid" or responses is not best.responses) and math.isfinite(problem.penalty):
        # penalty I - Xi' P Xi is the penalty times the inverse of the stretch that the best answer gives the sample.
        stretch_root = np.linalg.cholesky(np.eye(k) + best_responses[..., :n] @ problem.Xi)
        stray = w - sample - move_of(sample, best_responses)
        adversary_regret = math.sqrt(problem.penalty) * np.linalg.solve(stretch_root, stray)
    next_state = drift + problem.Xi @ w
    if source == "perturbed":
        next_state = next_state + error
    state_root = covariance_root(problem.Q)
    parts = {
        "next_state": next_state,
        "disturbance": w,
        "state_cost": state_root @ x,
        "control_cost": covariance_root(problem.R) @ u,
        "transport": transport,
        "regret": np.linalg.cholesky(curvatures).mT @ (u - gains @ np.vstack([x, one])),
        "adversary_regret": adversary_regret,
        "next_state_cost": state_root @ next_state,
    }
    return Signals(**{name: np.broadcast_to(part, (len(gains), *part.shape[-2:])) for name, part in parts.items()})


def packed(step: Signals, without: Sequence[str]) -> tuple[Sizes, Array]:
    """The signals side by side, as the compiled step takes them, but for the scores that nobody will read."""
    parts = {name: part[:, :0] if name in without else part for name, part in vars(step).items()}
    n, k, *scores = (part.shape[1] for part in parts.values())
    length, m, width = step.control_cost.shape
    height = n + k + sum(scores)
    matrices = np.zeros((length, width, -(-height // LANES) * LANES))
    np.concatenate([part.mT for part in parts.values()], axis=-1, out=matrices[..., :height])
    return Sizes(n, m, k, width - 1 - n - m - k, *scores), matrices


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """The step with an affine policy put in, as tables over the stages. With xh = (x, 1):

    u = control xh,     w = disturbance xh + stretch sample,     next x = transition xh + channel sample
    """

    control: Array
    disturbance: Array
    stretch: Array
    transition: Array
    channel: Array
    cost: Array  # the stage cost less the adversary's payment, as a form in xh


def under_gains(step: Signals, gains: Array, price: float) -> LinearLoop:
    """The step with u = [K k] (x, 1) put in."""
    length, n, m = max(len(gains), len(step.next_state)), step.next_state.shape[1], gains.shape[1]
    control = stretched(gains, length)

    def closed(signal: Array) -> tuple[Array, Array]:
        one, x, u, sample = np.split(stretched(signal, length), [1, 1 + n, 1 + n + m], axis=-1)
        return np.concatenate([x, one], axis=-1) + u @ control, sample

    def form(signal: Array) -> Array:
        root = closed(signal)[0]
        return root.mT @ root

    cost = form(step.state_cost) + form(step.control_cost) - price * form(step.transport)
    return LinearLoop(control, *closed(step.disturbance), *closed(step.next_state), cost)
